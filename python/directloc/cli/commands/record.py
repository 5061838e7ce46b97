"""`directloc record`: a scenario's Krakens to SigMF."""

import shlex
import time
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import click

from ...chain.choices import Tuning
from ...model.errors import DirectlocError, warn
from ...text.quantities import SECONDS
from ..krakens import connect_channels, describe_frames, gain_option, kraken_chain, radio_tuning
from ..options import Quantity, scenario_argument, tuning_options
from ..running import until_signal
from ..stopping import stop

_CONNECTING_SECONDS = 6.0
"""If no Kraken has connected within this time, the command gives up."""
_STALLED_SECONDS = 10.0
"""Once one site is fully recorded, the command ends if no samples come for this long. A Kraken's
own calibration is a shorter silence."""
_ALL_STALLED_SECONDS = 60.0
"""With --duration, the command ends if no Kraken sends samples for this long."""


@click.command("record")
@scenario_argument
@click.argument("folder", type=click.Path(file_okay=False, path_type=Path))
@click.option(
    "--duration",
    type=Quantity(SECONDS),
    metavar="SECONDS",
    help="Record this many seconds at each site.  [default: until Ctrl-C]",
)
@click.option(
    "--site",
    "names",
    metavar="NAME",
    multiple=True,
    help="Record only this site; may be repeated.  [default: all]",
)
@tuning_options()
@gain_option
@click.option("--overwrite", is_flag=True, help="Replace each recording once new samples come.")
def command(
    scenario_path: Path,
    folder: Path,
    duration: float | None,
    names: tuple[str, ...],
    overwrite: bool,
    tuning: Tuning,
    gain: float | None,
) -> None:
    """Record the scenario's KrakenSDRs.

    FOLDER gets one SigMF recording for each site, with its times, gaps and geometry. A whole band
    takes 96 MB a second for each Kraken; --bandwidth takes far less, and tunes the Kraken
    aside, clear of its DC spike. A site with gpsd also gets its route.
    """
    from gnuradio import gr

    from ...blocks.sigmf_sink import sigmf_sink
    from ...model.scenario import site_named
    from ...radios.gpsd import Gpsd
    from ...recordings.naming import recording_paths
    from ...recordings.route_log import RouteLog, route_path
    from ...recordings.sigmf_writer import sigmf_paths
    from ...scenario.loading import load_scenario
    from ...transport.notices import Notices

    scenario = load_scenario(scenario_path, calibrated=False)
    tuning = radio_tuning(tuning, scenario)
    sites = [site_named(scenario, name) for name in names] or list(scenario.sites)
    paths = dict(zip(scenario.sites, recording_paths(scenario, folder), strict=True))
    chains = {site: kraken_chain(site, tuning, gain) for site in sites}
    for path in (path for site in chains for path in sigmf_paths(paths[site])):
        if path.exists() and not overwrite:
            raise DirectlocError(f"{path} exists; choose another folder, or give --overwrite")

    folder.mkdir(parents=True, exist_ok=True)
    top = gr.top_block()
    settings: dict[str, Any] = {
        "duration": duration or 0,
        "overwrite": overwrite,
        "scenario": scenario,
    }
    with stop.deferred(), ExitStack() as stack:
        for site, chain in chains.items():
            files = sigmf_paths(paths[site])
            if not any(path.exists() for path in files):
                stack.callback(_remove_if_empty, *files)
            chain.append(sigmf_sink(paths[site], site.channels, site=site.name, **settings))
            connect_channels(top, chain, site.channels)
        monitor, routes = _ProgressMonitor(list(chains.values()), duration), {}
        for site, chain in chains.items():
            if site.gpsd:
                routes[site] = log = RouteLog(route_path(paths[site]))
                notices = Notices(lambda text: click.echo(text, err=True), f"site {site.name}: ")
                gpsd = Gpsd(site.gpsd, notices, log.add)
                monitor.routes.append((log, chain[-1]))
                stack.callback(monitor.save_routes)
                stack.callback(gpsd.stop)
                gpsd.start()
        runner = stack.enter_context(until_signal(may_abandon=False))
        click.echo(f"recording to {folder}; Ctrl-C ends it", err=True)
        runner.run(top, monitor.is_over)

    for site, (source, *_, sink) in chains.items():
        frames = describe_frames(source.counts())
        click.echo(f"{site.name}: {sink.seconds:.2f} s with {sink.gaps} gap(s); {frames}", err=True)
        if not sink.seconds and sigmf_paths(paths[site])[1].exists():
            warn(f"the old recording of {site.name} is kept")
    for site in (site for site, log in routes.items() if log.fixes < 2):
        warn(f"gpsd gave no route for {site.name}; name another logger's under route: to locate")
    _check_outcome({site.name: chain[-1] for site, chain in chains.items()})
    if duration:
        _warn_of_late_starts({site.name: paths[site] for site in chains}, duration)
    if len(chains) == len(scenario.sites):
        arguments = shlex.join([str(scenario_path), str(folder)])
        click.echo(f"Next: directloc locate {arguments}", err=True)


def _remove_if_empty(meta: Path, data: Path) -> None:
    if data.exists() and not data.stat().st_size:
        data.unlink()
        meta.unlink(missing_ok=True)


class _ProgressMonitor:
    """Decides when the recording is over: it is complete, has failed, or has stalled."""

    def __init__(self, chains: list[list[Any]], duration: float | None) -> None:
        self._sources, self._sinks = [c[0] for c in chains], [c[-1] for c in chains]
        self._duration, self._seconds_recorded = duration, 0.0
        self._last_progress_time = time.monotonic()
        self.routes: list[tuple[Any, Any]] = []
        """The route log of each site that has gpsd, with that site's SigMF sink."""

    def save_routes(self) -> None:
        """Saves the route of each site that has samples. Until then, an old route file is kept."""
        for log, sink in self.routes:
            if sink.seconds:
                log.save()

    def is_over(self) -> bool:
        self.save_routes()
        now, recorded = time.monotonic(), sum(sink.seconds for sink in self._sinks)
        if recorded > self._seconds_recorded:
            self._seconds_recorded, self._last_progress_time = recorded, now
        if any(sink.fault for sink in self._sinks) or all(sink.full for sink in self._sinks):
            return True
        stalled = now - self._last_progress_time
        if not any(source.counts()["connections"] for source in self._sources):
            return stalled > _CONNECTING_SECONDS
        if any(sink.full for sink in self._sinks):
            return stalled > _STALLED_SECONDS
        return bool(self._duration) and stalled > _ALL_STALLED_SECONDS


def _check_outcome(sinks: dict[str, Any]) -> None:
    """Raises if a site's recording failed or is empty, and warns if it is short."""
    if fault := next((sink.fault for sink in sinks.values() if sink.fault), None):
        raise DirectlocError(fault)
    if empty := [name for name, sink in sinks.items() if not sink.seconds]:
        raise DirectlocError(
            f"nothing was recorded of {', '.join(empty)}; mend what is said above, and record again"
        )
    if any(sink.full for sink in sinks.values()):
        for name in (name for name, sink in sinks.items() if not sink.full):
            warn(f"the recording of {name} is shorter than the others")


def _warn_of_late_starts(paths: dict[str, Path], duration: float) -> None:
    """Warns if the recordings overlap for less than half of `duration`.

    Each Kraken begins when its own calibration is over, which may be seconds after another's.
    """
    from ...recordings.sigmf_reader import read_sigmf
    from ...recordings.sigmf_writer import sigmf_paths

    starts = {
        name: stamp.seconds
        for name, path in paths.items()
        if (stamp := read_sigmf(sigmf_paths(path)[0])[0].captures[0].stamp)
    }
    if len(starts) < 2:
        return
    first, *_, last = sorted(starts, key=lambda name: starts[name])
    if (late := float(starts[last] - starts[first])) > duration / 2:
        warn(
            f"the recording of {last} begins {late:.3g} s after that of {first}, so they share "
            f"{max(duration - late, 0):.3g} s; give a longer --duration, or check their clocks"
        )
