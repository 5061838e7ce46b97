"""Where to look for transmitters."""

from dataclasses import dataclass

POSITION_AXES = ("east", "north", "up")
DIRECTION_AXES = ("azimuth", "elevation")


@dataclass(frozen=True)
class Search:
    """A box of positions in metres, or of directions in degrees.

    A *point* has one coordinate for each axis: (east, north, up) or (azimuth, elevation).
    """

    axes: tuple[str, ...]
    """POSITION_AXES or DIRECTION_AXES."""
    low: tuple[float, ...]
    high: tuple[float, ...]
    """Each axis's upper end, which equals `low` on a fixed axis.

    An azimuth range through north goes past 360 or below 0.
    """
    step: float | None = None
    """The grid's spacing. None chooses one that is fine enough for the narrowest beam."""
    follows: bool = False
    """Whether the search area follows the estimate from a moving site.

    The box is then only the first search area.
    """

    @property
    def finds_direction(self) -> bool:
        return self.axes == DIRECTION_AXES

    @property
    def free(self) -> list[int]:
        """The indices of the axes that are searched."""
        return [axis for axis, low in enumerate(self.low) if self.high[axis] > low]

    @property
    def wraps(self) -> bool:
        """Whether the first axis is a whole circle of azimuth."""
        return self.finds_direction and self.high[0] - self.low[0] >= 360

    @property
    def centre(self) -> tuple[float, ...]:
        return tuple((low + high) / 2 for low, high in zip(self.low, self.high, strict=True))
