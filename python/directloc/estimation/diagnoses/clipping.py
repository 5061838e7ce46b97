"""Names the sites whose samples clip."""

from ...windows.window import Window

# A site is named for this many windows after it clipped, so that bursts give one lasting warning.
_NAMED_FOR = 50


class ClippingWarnings:
    """Keeps the number of the last window in which each site clipped."""

    def __init__(self) -> None:
        self._last: dict[str, int] = {}

    def after(self, window: Window) -> list[str]:
        if not (self._last or window.clipped):
            return []
        self._last |= dict.fromkeys(window.clipped, window.number)
        self._last = {n: at for n, at in self._last.items() if 0 <= window.number - at < _NAMED_FOR}
        return [
            f"the samples of site {name} clip, which makes false signals and can bend bearings; "
            "lower its gain, or at the lowest gain fit attenuators"
            for name in sorted(self._last)
        ]
