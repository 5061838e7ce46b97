"""Tells from the names of recordings which site each belongs to."""

import re
from collections.abc import Sequence
from pathlib import Path

from ..model.errors import warn
from ..model.names import name_key
from ..model.scenario import Scenario
from ..model.site import Site
from .recording import Recording


def is_named_after(recording: Recording, site: Site) -> bool:
    return _contains_name(Path(recording.name).stem, site)


def _contains_name(text: str, site: Site) -> bool:
    words = r"[\W_]+".join(map(re.escape, re.split(r"[\s_]+", name_key(site.name))))
    return bool(re.search(rf"(?<![^\W_]){words}(?![^\W_])", name_key(text)))


def _named_site(text: str, scenario: Scenario) -> Site | None:
    named = [site for site in scenario.sites if _contains_name(text, site)]
    return named[0] if len(named) == 1 else None


def in_order_of_sites(recordings: Sequence[Recording], scenario: Scenario) -> list[Recording]:
    """Sorts by site, if the user gave no order and each file or its folder names a site."""
    paths = {recording: Path(recording.name) for recording in recordings}
    owners = {
        recording: _named_site(path.stem, scenario) or _named_site(path.parent.name, scenario)
        for recording, path in paths.items()
    }
    if set(owners.values()) != set(scenario.sites) or any(r.has_given_order for r in recordings):
        return list(recordings)
    return [
        recording for site in scenario.sites for recording in owners if owners[recording] is site
    ]


def warn_of_other_sites(
    recordings: Sequence[Recording], sites: Sequence[Site], scenario: Scenario
) -> None:
    """Warns if a recording meant for one of `sites` is named after another site."""
    for at, recording in enumerate(recordings):
        owner = _named_site(Path(recording.name).stem, scenario)
        meant = sites[at : at + 1] if len(sites) == len(recordings) else sites
        if owner and owner not in meant:
            warn(
                f"{recording.name} is named after site {owner.name}, but is taken for "
                f"{', '.join(site.name for site in meant)}; check that it is the right recording"
            )
            return


def recording_paths(scenario: Scenario, folder: Path) -> list[Path]:
    """A path for each site, numbered so that a shell pattern lists them in the sites' order."""
    digits = len(str(len(scenario.sites) - 1))
    names = [re.sub(r"[^\w-]+", "_", site.name)[:50] for site in scenario.sites]
    return [folder / f"{n:0{digits}}-{name}.sigmf-meta" for n, name in enumerate(names)]
