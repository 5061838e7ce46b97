"""Made-up fixes, for tests of what consumes them."""

import numpy as np
from gnuradio.directloc.model.fix import Ellipse, Fix, SiteReport, Source


def source_at(point, sigma=2.0, snr_db=10.0):
    """At east, north and up, or at azimuth and elevation. The last axis is not searched."""
    if len(point) == 2:
        return Source(
            azimuth=float(point[0] % 360),
            elevation=float(point[1]),
            snr_db=snr_db,
            covariance=np.diag([sigma**2, 0.0]),
            azimuth_error=1.96 * sigma,
        )
    covariance = np.diag([sigma**2, sigma**2, 0.0])
    position = np.array(point, float)
    return Source(
        position=position, snr_db=snr_db, covariance=covariance, ellipse=Ellipse.of(covariance)
    )


def fix_of(points, scenario=None, sigma=2.0, **fields):
    sites = [
        SiteReport(name=site.name, snr_db=10.0, bearing_residuals=[0.0] * len(points))
        for site in (scenario.sites if scenario else ())
    ]
    return Fix(
        snapshots=4096,
        method="ml",
        sync="time",
        status="ok" if len(points) else "no-signal",
        sources=[source_at(point, sigma) for point in points],
        sites=sites,
        **fields,
    )
