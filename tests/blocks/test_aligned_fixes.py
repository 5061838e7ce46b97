import numpy as np
from gnuradio import directloc, gr
from scenes import complex_noise, mixing_matrix, reference_scene
from tagged_streams import connect_windows, matrices_in, radio_tags, sources_of, tag

RATE, SNAPSHOTS, SNR_DB = 25e3, 1024, 5
TRUTH = np.array([(113, -71, 0), (-220, 310, 0), (-150, -260, 0)], float)
STARTS = (0, 1000, 412, 777)
LOST = slice(9000, 9777)


def recorded(samples, site):
    """What one site's radio gives. The third overflows once."""
    start = STARTS[site]
    own, tags = samples[5 * site : 5 * site + 5], radio_tags(start / RATE, RATE)
    if site == 2:
        own = np.delete(own, LOST, axis=1)
        tags.append(tag(LOST.start - start, "rx_time", LOST.stop / RATE))
    return sources_of(own[:, start:], tags)


def test_ragged_sites_locate_three_sources_within_one_and_a_half_bounds():
    rng, scenario, count = np.random.default_rng(0), reference_scene(sync="time"), 23000
    samples = mixing_matrix(scenario, TRUTH, SNR_DB, rng) @ complex_noise(rng, 3, count)
    samples += complex_noise(rng, 20, count)

    graph, align = gr.top_block(), directloc.align([5] * 4)
    for port, source in enumerate(s for site in range(4) for s in recorded(samples, site)):
        graph.connect(source, (align, port))
    aligned = [(align, port) for port in range(20)]
    sink = connect_windows(graph, aligned, directloc.covariance(20, SNAPSHOTS))
    graph.run()

    estimator, squared_errors = directloc.Estimator(scenario, sources=3), []
    for matrix in matrices_in(sink, 20, 20):
        found = np.array(
            [source.position for source in estimator.locate(matrix, SNAPSHOTS).sources]
        )
        squared_errors.append(((found - TRUTH[:, None]) ** 2).sum(axis=2).min(axis=1))
    bound = directloc.cramer_rao_bound(scenario, TRUTH, SNR_DB, SNAPSHOTS)
    ratio = np.sqrt(np.mean(squared_errors / np.trace(bound, axis1=1, axis2=2)))
    assert len(squared_errors) == 8000 // SNAPSHOTS + (count - LOST.stop) // SNAPSHOTS
    assert ratio < 1.5
    assert align.dropped() == [1777, 777, 588, 1000]
