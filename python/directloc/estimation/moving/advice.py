"""Which way to drive."""

import numpy as np

_COURSES = np.arange(0.0, 360, 10)
_STEPS = np.arange(1, 5)[:, None] / 4 * np.exp(1j * np.radians(90 - _COURSES))
# It looks ahead by this share of the range, over which bearings are good to so many radians.
_AHEAD, _BEARING_ERROR = 0.3, np.radians(3)


def best_course(
    here: np.ndarray, heading: float, point: np.ndarray, covariance: np.ndarray
) -> float:
    """The straight course whose bearings would leave the least squared error of a source."""
    towards = complex(*(point - here)[:2])
    # As complex numbers, a 2 x 2 information is its trace and a part that turns twice as fast.
    slopes = 1 / (_BEARING_ERROR * (towards - _AHEAD * abs(towards) * _STEPS + 1e-6).conj())
    (east, cross), (_, north) = covariance[:2, :2].tolist()
    size = east * north - cross**2
    trace = (east + north) / size + (abs(slopes) ** 2).sum(axis=0)
    uneven = complex(north - east, -2 * cross) / size - (slopes**2).sum(axis=0)
    left = 4 * trace / (trace**2 - abs(uneven) ** 2)
    # Left and right are often as good as each other, and then the lesser turn is better.
    gain = (east + north - left) * (1 + 0.02 * np.cos(np.radians(_COURSES - heading)))
    return float(_COURSES[gain.argmax()])


def course_across(bearing: float, heading: float) -> float:
    """With no range yet: square to the bearing, on the side that needs the lesser turn."""
    return (bearing + (90 if (heading - bearing) % 360 < 180 else -90)) % 360
