import numpy as np
from car.drives import drive, estimator
from gnuradio.directloc.views.position_map import position_map


def test_a_car_that_loses_its_gps_is_drawn_where_it_was_last_seen(tmp_path):
    locator = estimator(tmp_path)
    fixes = drive(locator, [((300, 100), 0), ((300, 120), 0)], [(420, 250)])
    fixes = [*fixes, locator.locate(np.eye(5), 1024)]
    panel = position_map(locator._localizer.scenario, fixes, [], None, np.empty((0, 3)))
    assert panel.marks[0].points.tolist() == [[300, 120]]
    assert fixes[-1].sites[0].position is None
