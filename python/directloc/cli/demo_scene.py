"""The demo's sites and transmitters, its flowgraph, and its table."""

import numpy as np
from gnuradio import analog, blocks, gr
from scipy.optimize import linear_sum_assignment

from ..blocks.array_channel import array_channel
from ..blocks.direct_locator import direct_locator
from ..blocks.fix_callback import FixCallback
from ..model.fix import CONFIDENT_SQUARED_RADIUS, Fix
from ..model.scenario import Scenario
from ..model.search import POSITION_AXES, Search
from ..model.site import Site, ring
from ..model.surface import Surface
from .running import FlowgraphRunner
from .stopping import stop

_SNR_DB, _SNAPSHOTS, _WINDOWS = 0.0, 4096, 8
# Each site's name, position (east, north and up in metres) and heading in degrees.
_SITES = [
    ("roof", (-500, -480, 12), 90),
    ("mast", (520, -500, 20), 0),
    ("tower", (480, 510, 30), 225),
    ("van", (-510, 460, 2), 140),
]
SCENARIO = Scenario(
    tuple(Site(name, np.array(at, float), heading, ring(5, 0.28)) for name, at, heading in _SITES),
    Search(POSITION_AXES, (-450, -450, 0), (450, 450, 0)),
    frequency=433.92e6,
    sample_rate=10e3,
)
TRUTH = np.array([(-240.0, 40.0, 0.0), (113.0, -71.0, 0.0)])
INTRODUCTION = (
    f"{len(_SITES)} sites of 5 antennas, 1 km apart, hear {len(TRUTH)} transmitters on one "
    f"frequency at an SNR of {_SNR_DB:g} dB.\nNothing is known of the phases between sites. "
    f"Each window of {_SNAPSHOTS} samples gives a fix, in metres.\n"
)


def run(method: str, seed: int) -> tuple[list[Fix], Surface | None]:
    """Runs the simulated flowgraph. Returns its fixes, and the last one's cost surface."""
    fixes: list[Fix] = []
    top, sink = gr.top_block("directloc demo"), FixCallback(fixes.append)
    channel = array_channel(SCENARIO, TRUTH.tolist(), _SNR_DB, seed=seed)
    locator = direct_locator(SCENARIO, method, len(TRUTH), snapshots=_SNAPSHOTS)
    for index in range(len(TRUTH)):
        # With equal seeds the transmitters would send the same signal, and be coherent.
        signal = analog.noise_source_c(analog.GR_GAUSSIAN, 1.0, len(TRUTH) * seed + index + 1)
        head = blocks.head(gr.sizeof_gr_complex, _WINDOWS * _SNAPSHOTS)
        top.connect(signal, head, (channel, index))
    for index in range(SCENARIO.channels):
        top.connect((channel, index), (locator, index))
    for port in ("fixes", "surface"):
        top.msg_connect(locator, port, sink, port)
    runner = FlowgraphRunner()
    runner.run(top)
    runner.wait_for_blocks()
    stop.check()
    return fixes, sink.surface()


def error_table(fixes: list[Fix]) -> str:
    """Each located source beside the true transmitter that it is matched to."""
    rows = ["window      east    north   true east  true north   error   95% ellipse"]
    errors, covered = [], 0
    for fix in fixes:
        if not fix.sources:
            rows.append(f"{fix.window:6}  {fix.status}")
            continue
        offsets = TRUTH[:, None, :2] - [source.point[:2] for source in fix.sources]
        distances = np.linalg.norm(offsets, axis=-1)
        for true, found in zip(*linear_sum_assignment(distances), strict=True):
            source, offset = fix.sources[found], offsets[true, found]
            squared_sigmas = offset @ np.linalg.solve(source.covariance[:2, :2], offset)
            covered += squared_sigmas <= CONFIDENT_SQUARED_RADIUS[2]
            errors.append(distances[true, found])
            row = f"{fix.window:6}  {source.point[0]:8.1f} {source.point[1]:8.1f}"
            row += f"  {TRUTH[true, 0]:10.1f}  {TRUTH[true, 1]:10.1f}  {errors[-1]:6.1f}"
            if ellipse := source.ellipse:
                row += f"  {ellipse.semi_major:6.1f} x {ellipse.semi_minor:.1f}"
            rows.append(row)
    if errors:
        rows.append(
            f"\nRMS error {np.sqrt(np.mean(np.square(errors))):.1f} m; "
            f"the ellipse holds the truth in {covered} of {len(errors)}."
        )
    return "\n".join(rows)
