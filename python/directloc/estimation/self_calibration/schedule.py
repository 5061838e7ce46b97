"""When a learner looks at a window and when it fits: often at first, then ever more rarely."""

# A fit is due when the observations have grown by a share, or by this many. The share is larger
# if the fit can only refine a model that is in use.
_GROWTH, _GROWTH_TO_REFINE, _MOST_BETWEEN_FITS = 0.4, 1.0, 64
# Windows are skipped between looks: the square of the observations in units of so many, and one
# for so many looks in a row that showed nothing new.
_OBSERVATIONS_A_SKIP, _REPEATS_A_SKIP, _MOST_SKIPPED = 56, 8, 15


class Schedule:
    def __init__(self, first_fit: int) -> None:
        self._first_fit, self._last_fit = first_fit, 0
        self._observations = self._repeats = self._skipped = 0

    def takes_window(self) -> bool:
        """Call it once for each window."""
        gap = (self._observations // _OBSERVATIONS_A_SKIP) ** 2
        gap += self._repeats // _REPEATS_A_SKIP
        self._skipped = self._skipped + 1 if self._skipped < min(gap, _MOST_SKIPPED) else 0
        return not self._skipped

    def pass_over(self) -> None:
        """The window showed nothing new."""
        self._repeats += 1

    def count_new(self, is_refining: bool = False) -> bool:
        """Whether a fit is due, now that there is another observation."""
        self._observations, self._repeats = self._observations + 1, 0
        growth = _GROWTH_TO_REFINE if is_refining else _GROWTH
        due = self._last_fit + min(int(growth * self._last_fit + 0.5), _MOST_BETWEEN_FITS)
        if is_due := self._observations >= max(due, self._first_fit):
            self._last_fit = self._observations
        return is_due
