import numpy as np
import pytest
from car.drives import estimator, wave, write_scenario
from commands import refusal
from scenes import complex_noise


@pytest.mark.parametrize("mounted_at", [0, 90])
@pytest.mark.parametrize("poses", [None, {"car": ((0, 0), 200.0)}])
def test_the_bearing_from_the_front_needs_no_gps(tmp_path, mounted_at, poses):
    locator = estimator(tmp_path, car={"moves": True, "heading": mounted_at})
    for bearing in (10, 125, 290):
        response = wave(bearing - mounted_at)
        covariance = 10 * np.outer(response, response.conj()) + np.eye(5)
        (car,) = locator.locate(covariance, 1024, poses=poses).sites
        assert car.used == bool(poses)
        assert (car.relative_bearing, car.snr_db) == pytest.approx((bearing, 10), abs=1)
    noise = complex_noise(np.random.default_rng(0), 5, 1024)
    (car,) = locator.locate(noise @ noise.conj().T / 1024, 1024, poses=poses).sites
    assert car.relative_bearing is None


def test_a_site_cannot_both_move_and_stand(tmp_path):
    for car, words in [
        ({"moves": True, "position": [0, 0]}, "both position and moves"),
        ({"moves": False, "gpsd": {}}, "has gpsd, so remove moves"),
    ]:
        assert words in refusal("check", write_scenario(tmp_path, car=car), "--no-plot")
