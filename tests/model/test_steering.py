import numpy as np
from gnuradio.directloc.model.site import Site, line, ring
from gnuradio.directloc.model.steering import site_response


def test_a_ring_facing_north_runs_clockwise_through_east():
    site = Site("ring", np.zeros(3), 0.0, ring(4, 2.0))
    np.testing.assert_allclose(
        site.offsets, [[0, 2, 0], [2, 0, 0], [0, -2, 0], [-2, 0, 0]], atol=1e-12
    )


def test_a_line_facing_north_runs_from_west_to_east():
    site = Site("line", np.zeros(3), 0.0, line(3, 0.5))
    np.testing.assert_allclose(site.offsets, [[-0.5, 0, 0], [0, 0, 0], [0.5, 0, 0]], atol=1e-12)


def test_the_nearer_element_leads_in_phase():
    site = Site("line", np.zeros(3), 0.0, line(3, 0.25))
    for due_east in ([100.0, 0, 0], [90.0, 0]):
        np.testing.assert_allclose(site_response(site, due_east, 1.0), [-1j, 1, 1j], atol=1e-9)
