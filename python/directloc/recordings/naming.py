"""What the names of recordings say of which site each belongs to."""

import re
from collections.abc import Sequence
from pathlib import Path

from ..model.errors import warn
from ..model.scenario import Scenario
from ..model.site import Site
from .recording import Recording


def is_named_after(recording: Recording, site: Site) -> bool:
    words = r"[\W_]+".join(map(re.escape, re.split(r"[\s_]+", site.name.lower())))
    return bool(re.search(rf"(?<![^\W_]){words}(?![^\W_])", Path(recording.name).stem.lower()))


def _named_site(recording: Recording, scenario: Scenario) -> Site | None:
    named = [site for site in scenario.sites if is_named_after(recording, site)]
    return named[0] if len(named) == 1 else None


def in_order_of_sites(recordings: Sequence[Recording], scenario: Scenario) -> list[Recording]:
    """Files that nobody has put in order follow the sites, if each is named after one."""
    owners = {recording: _named_site(recording, scenario) for recording in recordings}
    if set(owners.values()) != set(scenario.sites) or any(r.is_placed for r in recordings):
        return list(recordings)
    return [
        recording for site in scenario.sites for recording in owners if owners[recording] is site
    ]


def warn_of_other_sites(
    recordings: Sequence[Recording], sites: Sequence[Site], scenario: Scenario
) -> None:
    """For recordings that are to be those of only these sites."""
    for at, recording in enumerate(recordings):
        owner = _named_site(recording, scenario)
        meant = sites[at : at + 1] if len(sites) == len(recordings) else sites
        if owner and owner not in meant:
            warn(
                f"{recording.name} is named after site {owner.name}, but is taken for "
                f"{', '.join(site.name for site in meant)}; check that it is the right recording"
            )
            return


def recording_paths(scenario: Scenario, folder: Path) -> list[Path]:
    """Numbered, so that a shell's pattern gives them in the order of the sites."""
    digits = len(str(len(scenario.sites) - 1))
    names = [re.sub(r"[^\w-]+", "_", site.name)[:50] for site in scenario.sites]
    return [folder / f"{n:0{digits}}-{name}.sigmf-meta" for n, name in enumerate(names)]
