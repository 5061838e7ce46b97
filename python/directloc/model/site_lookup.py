"""Finding the site that a user names."""

from .errors import DirectlocError
from .scenario import Scenario
from .site import Site


def site_named(scenario: Scenario, name: str) -> Site:
    for site in scenario.sites:
        if site.name == name:
            return site
    names = ", ".join(site.name for site in scenario.sites)
    raise DirectlocError(f"the scenario has no site {name!r}; give one of {names}")
