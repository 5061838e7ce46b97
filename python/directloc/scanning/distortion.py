"""Tells real signals from the harmonics and intermodulation of a site whose samples clip.

The site doubts every signal that is weak enough to be such a product. The centre keeps those that
another site hears without clipping, or that clearly come from a place of their own.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .choices import TUNING_ERROR
from .detections import CLOCK_ERROR, Detection
from .matching import Transmission
from .plane_waves import PlaneWaves

_DISTORTED = "its samples clip, so products of a louder signal may cover this one"
# Even the hardest clipping leaves each product 9.5 dB below its source. This power ratio is 8 dB.
_STRONGEST_PRODUCT = 0.16
# A doubted signal is real if this share of it comes from one place: at one site, at two, and at
# more. On rings of five, products of two senders reach 0.85 at three sites.
_LEAST_FIT = (0.97, 0.95, 0.9)
# Clipping I and Q turns two waves of phases a and b into a sum of exp(j (m a + n b)), for these
# (m, n) and higher ones.
_ORDERS = np.array([(m, n) for m in range(-19, 20) for n in range(-7, 8) if (m + n) % 4 == 1])
# A signal is taken for a product if this share of it has that product's phases.
_PRODUCT_FIT = 0.9
# A faint product seems to last longer than its source, by up to this factor.
_TIME_BLUR = 3
# The strongest signals, whose third-order products are looked for.
_MOST_SOURCES = 8


def with_products_marked(detections: list[Detection]) -> list[Detection]:
    """For a site that clips: marks all that are far weaker than a loud signal, and on with it."""
    limit = _STRONGEST_PRODUCT * max((each.power for each in detections), default=0)
    loud = [each for each in detections if each.power >= limit]
    start = min((each.start for each in loud), default=0)
    stop = max((each.stop for each in loud), default=0)
    return [
        replace(each, may_be_distortion=True)
        if each.power < limit and _is_mostly_within(each, start, stop)
        else each
        for each in detections
    ]


def _is_mostly_within(detection: Detection, start: float, stop: float) -> bool:
    shared = min(detection.stop, stop) - max(detection.start, start) + CLOCK_ERROR / 4
    return _TIME_BLUR * shared > detection.stop - detection.start


def without_products(found: list[Transmission], waves: PlaneWaves) -> list[Transmission]:
    if not any(each.may_be_distortion for each in found):
        return found
    real = [each for each in found if not each.may_be_distortion]
    doubted = [each for each in found if each.may_be_distortion]
    # Products of products are the higher orders, so all that has a place counts as a source.
    placed = list(real)
    for each in sorted(doubted, key=lambda each: -each.energy):
        signatures = {site: own.principal_vector for site, own in each.detections.items()}
        least = _LEAST_FIT[min(len(signatures), len(_LEAST_FIT)) - 1]
        if waves.fit(signatures, each.frequency).together > least:
            sources = sorted(placed, key=lambda other: -other.energy)[:_MOST_SOURCES]
            if not (
                _is_third_order_product(each, sources)
                or any(
                    _has_phases_of_product(each, sources[0], one) for one in sources if one in real
                )
            ):
                real.append(each)
            placed.append(each)
    return real


def distorted_sites(heard: Transmission) -> dict[str, str]:
    """The sites to leave out of a real signal's fix, each with the reason.

    Products that fall on a weak signal bend its bearing, so two sites without them do better.
    """
    doubted = [site for site, each in heard.detections.items() if each.may_be_distortion]
    return dict.fromkeys(doubted if len(heard.detections) - len(doubted) > 1 else (), _DISTORTED)


def _has_phases_of_product(weak: Transmission, loudest: Transmission, other: Transmission) -> bool:
    """Whether its phases are m times the one's plus n times the other's, at every site.

    On a line array such phases are those of a plane wave.
    """
    shares = np.ones(len(_ORDERS))
    for site, each in weak.detections.items():
        if site not in loudest.detections or site not in other.detections:
            return False
        phases = np.angle([source.detections[site].principal_vector for source in (loudest, other)])
        own = abs(np.exp(-1j * _ORDERS @ phases) @ each.principal_vector) ** 2
        shares = np.minimum(shares, own / phases.shape[1])
    return bool(shares.max() > _PRODUCT_FIT)


def _is_third_order_product(weak: Transmission, sources: list[Transmission]) -> bool:
    """Whether it lies at f1 + f2 - f3. If those senders are near each other, it has a place too."""
    hertz = np.array([each.frequency for each in sources if each.energy > weak.energy])
    first, second, third = np.meshgrid(hertz, hertz, hertz, sparse=True)
    is_near = abs(first + second - third - weak.frequency) < weak.bandwidth / 4 + TUNING_ERROR
    return bool(np.any(is_near & (first != third) & (second != third)))
