"""Keeps a recording's past states, so that the web page can play them and jump between them."""

from __future__ import annotations

from bisect import bisect_right

from ..model.fix import Fix
from ..model.scenario import Scenario
from ..model.surface import Spectrum
from .situation import Situation, Snapshot, SurfaceMaker

# The page asks for a state about this often.
_FIRST_STEP_SECONDS = 0.25
# When there are this many frames, or this many states of signals in them, every other frame goes.
MAX_FRAMES, _MAX_SIGNAL_STATES = 4000, 12_000
# A longer pause in a recording is cut to this many seconds, or to two windows.
_LONGEST_PAUSE_SECONDS = 1.0


class Replay(Situation):
    """A Situation whose clock counts the seconds of the recording that have been located.

    `interval` is the seconds from one window to the next, which times the fixes that have no time.
    """

    def __init__(self, scenario: Scenario, interval: float) -> None:
        super().__init__(scenario, clock=lambda: self.length)
        self.length = 0.0
        self._interval, self._step = interval, _FIRST_STEP_SECONDS
        self._latest: float | None = None
        self._frames: list[tuple[float, Snapshot]] = []
        self._signal_states = 0

    def add(self, fix: Fix, surface: SurfaceMaker | None = None) -> None:
        self._advance(fix.window * self._interval if fix.time is None else fix.time)
        super().add(fix, surface)

    def add_spectrum(self, spectrum: Spectrum) -> None:
        if spectrum.time is not None:
            self._advance(spectrum.time)
        super().add_spectrum(spectrum)

    def snapshot_at(self, seconds: float) -> Snapshot:
        """The state that many seconds into the recording, or the newest if that is past its end."""
        frames = self._frames
        if seconds >= self.length or not frames:
            return self.snapshot()
        return frames[max(bisect_right(frames, seconds, key=lambda frame: frame[0]) - 1, 0)][1]

    def _wants_evidence(self, number: int) -> bool:
        # A surface for each frame would cost far more than the fixes. The run's end has one.
        return False

    def _advance(self, time: float) -> None:
        longest = max(_LONGEST_PAUSE_SECONDS, 2 * self._interval)
        if self._latest is None or time < self._latest - longest:
            self._latest = time
        if time <= self._latest:
            return
        if not self._frames or self.length - self._frames[-1][0] > 0.99 * self._step:
            self._keep(self.snapshot())
        self.length, self._latest = self.length + min(time - self._latest, longest), time

    def _keep(self, snapshot: Snapshot) -> None:
        self._frames.append((self.length, snapshot))
        self._signal_states += len(snapshot.signals)
        if len(self._frames) >= MAX_FRAMES or self._signal_states >= _MAX_SIGNAL_STATES:
            self._frames = self._frames[::2]
            self._step = self.length / len(self._frames)
            self._signal_states = sum(len(frame.signals) for _, frame in self._frames)
