"""Made-up messages from sites."""

from fractions import Fraction

import numpy as np
from gnuradio.directloc.link.site_message import SiteMessage

FIRST_WINDOW = 18_000_000_000


def site_message(site=0, window=0, **fields):
    """Site number `site`'s covariance for a tenth of a second, `window` after the first."""
    usual = {
        "site": f"site{site}",
        "kind": "covariance",
        "live": True,
        "session": 7,
        "sequence": max(window, 0),
        "channels": 5,
        "snapshots": 1000,
        "time": Fraction(FIRST_WINDOW + window, 10),
        "duration": 0.1,
        "sample_rate": 10_000.0,
        "frequency": 433.92e6,
        "oversampling": 1.0,
        "values": (site + 1) * np.eye(5) + 1j * np.tri(5, k=-1) - 1j * np.tri(5, k=-1).T,
    }
    return SiteMessage(**usual | fields)
