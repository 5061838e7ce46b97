"""Learns how far the sites' tuners are apart, from the signals that they share.

Every two detections at two sites, of about the same time and width, vote for the difference of
their frequencies. The true difference gets a vote from each shared signal, and one that pairs
neighbouring channels gets fewer.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from itertools import combinations
from statistics import median

import numpy as np

from .choices import TUNING_ERROR
from .detections import CLOCK_ERROR, BySite, Detection
from .matching import overlap

# The differences that are tried, in parts per million. Plain crystals are off by up to about 50.
_STEP = 0.5
_PPM = np.arange(-100, 100 + _STEP, _STEP)
# The votes that a difference must make up for, since most tuners agree. It stays under one vote.
_HANDICAP = 0.6 * (1 - np.exp(-abs(_PPM) / 15))
# One steady signal at each site may as well be two transmitters on neighbouring channels. So a
# difference of more than this many Hz needs the votes of a second signal, or of a burst.
_NEIGHBOUR_HERTZ, _VOTES_FOR_MORE = 10e3, 1.25
# Under this score a difference rests on a steady signal or two, which neighbouring channels mimic.
_SURE_SCORE = 2.0
# Two sites measure one signal's centre alike to this many Hz, plus this share of its width.
_CENTRE_SIGMA, _WIDTH_SHARE = 400.0, 0.1
# Bursts that coincide are better evidence than steady signals, by this factor.
_BURST_WEIGHT = 1.5
# At each count, the earlier votes keep these weights, so the estimate follows a crystal that warms.
_STEADY_DECAY, _BURST_DECAY = 0.998, 0.95
# After this many counts for two sites, only one window in _COUNTED_EVERY is counted, to save time.
_FIRST_COUNTS, _COUNTED_EVERY = 10, 7
# A named error is named anew when it has changed by this many Hz.
_RENAMING_HERTZ = 1500.0


@dataclass(eq=False)
class _Votes:
    """For each of _PPM, the evidence that one site shows signals so much higher than another."""

    steady: np.ndarray = field(default_factory=lambda: np.zeros(len(_PPM)))
    """The most of any window, since a steady signal gives the same evidence each time."""
    bursts: np.ndarray = field(default_factory=lambda: np.zeros(len(_PPM)))
    """A sum over windows."""
    windows: int = 0
    score: float = 0.0
    ppm: float = 0.0
    """The best difference, which has that `score`."""

    def count(self, high: np.ndarray, low: np.ndarray, seconds: float) -> bool:
        """Takes the two sites' `_extents`. Returns whether there were any votes."""
        hertz = float(low[0].mean())
        apart = (high[0][:, None] - low[0]) / low[0] * 1e6
        rows, columns = np.nonzero(abs(apart) < _PPM[-1])
        _, widths, starts, stops = np.stack([high[:, rows], low[:, columns]], axis=1)
        weights = overlap(starts, stops, CLOCK_ERROR) ** 2
        weights *= np.sqrt(widths.min(axis=0) / widths.max(axis=0))
        if not weights.any():
            return False
        sigmas = np.maximum(
            (_CENTRE_SIGMA + _WIDTH_SHARE * widths.max(axis=0)) / hertz * 1e6, _STEP
        )
        votes = np.exp(-0.5 * ((_PPM - apart[rows, columns, None]) / sigmas[:, None]) ** 2)
        is_burst = (starts.min(axis=0) > CLOCK_ERROR / 2) & (
            stops.max(axis=0) < seconds - CLOCK_ERROR / 2
        )
        self.steady = np.maximum(_STEADY_DECAY * self.steady, (weights * ~is_burst) @ votes)
        self.bursts = _BURST_DECAY * self.bursts + _BURST_WEIGHT * (weights * is_burst) @ votes
        total = self.steady + self.bursts
        is_credible = (abs(_PPM) * hertz / 1e6 < _NEIGHBOUR_HERTZ) | (total > _VOTES_FOR_MORE)
        scores = np.where(is_credible, total - _HANDICAP, -1)
        best = int(scores.argmax())
        # The end of the credible range is no peak, but only the flank of one that is not credible.
        is_peak = 0 < best < len(_PPM) - 1 and is_credible[best - 1] and is_credible[best + 1]
        self.score, self.ppm = (float(scores[best]), float(_PPM[best])) if is_peak else (0.0, 0.0)
        return True


class TuningErrors:
    """Moves each site's detections to where the median site shows them."""

    def __init__(self) -> None:
        self._votes: dict[tuple[str, str], _Votes] = {}
        self.ppm: dict[str, float] = {}
        """By how much each site shows signals too high, if it has shared any."""
        self._named: dict[str, float] = {}

    def corrected(self, by_site: BySite, seconds: float) -> BySite:
        """Learns from this window of `seconds`, and then corrects it."""
        self._learn(by_site, seconds)
        return {
            site: [replace(each, frequency=each.frequency / (1 + ppm / 1e6)) for each in own]
            if (ppm := self.ppm.get(site))
            else own
            for site, own in by_site.items()
        }

    def warnings(self) -> list[str]:
        return [
            f"the tuner of site {site} shows signals {abs(ppm):.0f} ppm "
            f"{'higher' if ppm > 0 else 'lower'} than the median of the sites, which the scan "
            "allows for; correct that radio's ppm, or give it a better oscillator"
            if self._is_sure(site)
            else f"site {site} hears signals {abs(ppm):.0f} ppm "
            f"{'higher' if ppm > 0 else 'lower'} than the median of the sites; that is taken for "
            "an error of its tuner, so check its ppm: if it is right, the sites hear different "
            "transmitters, and the position may be false"
            for site, ppm in sorted(self._named.items())
        ]

    def _is_sure(self, site: str) -> bool:
        return any(v.score > _SURE_SCORE for pair, v in self._votes.items() if site in pair)

    def _learn(self, by_site: BySite, seconds: float) -> None:
        sure = {
            site: [each for each in own if not each.is_doubtful] for site, own in by_site.items()
        }
        hertz = 0.0
        for high, low in combinations(sorted(site for site, own in sure.items() if own), 2):
            votes = self._votes.setdefault((high, low), _Votes())
            if votes.windows >= _FIRST_COUNTS and votes.windows % _COUNTED_EVERY:
                votes.windows += 1
            elif votes.count(_extents(sure[high]), _extents(sure[low]), seconds):
                votes.windows, hertz = votes.windows + 1, sure[low][0].frequency
        if hertz:
            self.ppm = self._solved()
            self._rename(hertz)

    def _solved(self) -> dict[str, float]:
        """Joins the sites by their best supported differences first: a maximum spanning tree."""
        groups: dict[str, dict[str, float]] = {}
        for (high, low), votes in sorted(self._votes.items(), key=lambda each: -each[1].score):
            if votes.score <= 0:
                break
            kept, moved = (groups.setdefault(site, {site: 0.0}) for site in (low, high))
            if kept is not moved:
                shift = kept[low] + votes.ppm - moved[high]
                kept |= {site: ppm + shift for site, ppm in moved.items()}
                groups |= dict.fromkeys(moved, kept)
        return {site: group[site] - median(group.values()) for site, group in groups.items()}

    def _rename(self, hertz: float) -> None:
        """Names the errors that would part a signal, and keeps a name while it is about right."""
        for site, ppm in self.ppm.items():
            error, named = ppm * hertz / 1e6, self._named.get(site, 0.0) * hertz / 1e6
            if abs(error - named) > _RENAMING_HERTZ:
                self._named.pop(site, None)
                if abs(error) > TUNING_ERROR:
                    self._named[site] = ppm


def _extents(detections: list[Detection]) -> np.ndarray:
    return np.array([(d.frequency, d.bandwidth, d.start, d.stop) for d in detections]).T
