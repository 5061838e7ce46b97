import sys
from pathlib import Path

import numpy as np
import pyproj
import pytest
from gnuradio.directloc.model.geodesy import Origin


@pytest.mark.parametrize(
    "origin", [(48.1, 11.5, 520), (-33.9, 179.99, 0), (0, -70, 4000), (89.99, 30, -20)]
)
def test_both_ways_agree_with_proj(origin):
    # Debian's pyproj looks for its database inside the virtual environment.
    pyproj.datadir.set_data_dir(Path(sys.base_prefix, "share", "proj"))
    proj = pyproj.Transformer.from_pipeline(
        "+proj=pipeline +step +proj=cart +ellps=WGS84 +step +proj=topocentric +ellps=WGS84 "
        "+lat_0={} +lon_0={} +h_0={}".format(*origin)
    )
    for position in np.random.default_rng(0).uniform(-1, 1, (20, 3)) * [1e5, 1e5, 1e4]:
        lat, lon, alt = Origin(*origin).to_geodetic(position)
        np.testing.assert_allclose(proj.transform(lon, lat, alt), position, atol=1e-4)
        np.testing.assert_allclose(Origin(*origin).to_local(lat, lon, alt), position, atol=1e-4)
