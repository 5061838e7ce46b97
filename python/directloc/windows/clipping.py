"""From the channels that clip to their sites."""

from collections.abc import Collection

from ..model.scenario import Scenario


def clipped_sites(scenario: Scenario, channels: Collection[float]) -> frozenset[str]:
    """The names of the sites that have any of these channels, counted over all sites."""
    if not channels:
        return frozenset()
    sites = zip(scenario.sites, scenario.site_slices, strict=True)
    return frozenset(
        site.name for site, own in sites if any(own.start <= each < own.stop for each in channels)
    )
