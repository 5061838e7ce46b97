"""What earlier windows have shown of one signal.

It holds measurements only, so it outlives a change of the estimator's settings.
"""

import math

from ..model.frequencies import same_frequency
from ..model.scenario import Scenario
from ..windows.window import Window
from .averaging import CovarianceAverage
from .memory import Memory
from .moving.drive import Drive


class History:
    """The averaged covariances of sites that stand still, or the drive if one moves.

    `recent` covers the seconds of memory that the user chose. With `keeps_run`, `whole_run` covers
    every window.
    """

    def __init__(self, scenario: Scenario, keeps_run: bool = False) -> None:
        self.now = -math.inf
        """The latest window's time. Windows with no time are timed by adding up their lengths."""
        self.route_time: float | None = None
        """The same, or None if it is a guess, as for a window with no time among those with one."""
        self.recent = Memory(scenario)
        self.whole_run = CovarianceAverage(scenario) if keeps_run and not scenario.moves else None
        self.drive = Drive(scenario) if scenario.moves else None
        self._frequency, self._last_stamp = 0.0, -math.inf
        self._format: tuple[int, float | None] | None = None

    def advance(self, window: Window, seconds: float) -> None:
        """Moves on to the next window, and drops what is more than `seconds` old.

        A retune forgets everything, and a clock that is set back forgets the recent past.
        """
        assert window.frequency
        stamp = window.time
        time = max(self.now + window.seconds, window.seconds / 2) if stamp is None else stamp
        self.route_time = time if stamp is not None or self._last_stamp == -math.inf else None
        if not same_frequency(self._frequency, window.frequency):
            self.forget()
        elif stamp is not None and stamp < self._last_stamp:
            self._forget_recent()
        if self._format != (len(window.bands), window.sample_rate):
            # Covariances of other sub-bands cannot be averaged. A drive keeps no sub-bands.
            for average in self._averages():
                average.forget()
        self._last_stamp = self._last_stamp if stamp is None else stamp
        self.now, self._frequency = time, window.frequency
        self._format = len(window.bands), window.sample_rate
        oldest = time - max(seconds - window.seconds / 2, 0)
        self.recent.forget_before(oldest)
        if self.drive:
            self.drive.forget_before(oldest)

    def forget(self) -> None:
        self._forget_recent()
        if self.whole_run:
            self.whole_run.forget()

    def forget_site(self, site: int) -> None:
        for part in (*self._averages(), self.drive):
            if part:
                part.forget_site(site)

    def _forget_recent(self) -> None:
        self.recent.forget()
        if self.drive:
            self.drive.forget()

    def _averages(self) -> list[Memory | CovarianceAverage]:
        return [self.recent, self.whole_run] if self.whole_run else [self.recent]
