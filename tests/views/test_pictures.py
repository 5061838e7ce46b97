from dataclasses import replace

import numpy as np
import pytest
from fixes import fix_of
from gnuradio.directloc import DirectlocError
from gnuradio.directloc.model.geodesy import Origin
from gnuradio.directloc.model.search import DIRECTION_AXES, POSITION_AXES, Search
from gnuradio.directloc.model.site import line
from gnuradio.directloc.model.surface import Surface
from gnuradio.directloc.views.composition import compose, readout
from gnuradio.directloc.views.pictures import save_map, save_sites
from gnuradio.directloc.views.shapes import FAULT, SOURCE_COLOURS
from gnuradio.directloc.views.site_plans import site_plan
from matplotlib.colors import to_rgb
from matplotlib.image import imread
from scenes import reference_scene, ring_sites

SEARCHES = {
    "plane": (Search(POSITION_AXES, (-450, -450, 0), (450, 450, 0)), (200, -100, 0)),
    "space": (Search(POSITION_AXES, (-450, -450, 0), (450, 450, 90)), (200, -100, 30)),
    "wall": (Search(POSITION_AXES, (0, -450, 0), (0, 450, 300)), (0, -100, 200)),
    "road": (Search(POSITION_AXES, (7, -450, 0), (7, 450, 0)), (7, -100, 0)),
    "azimuth": (Search(DIRECTION_AXES, (0, 0), (360, 0)), (120, 0)),
    "sector": (Search(DIRECTION_AXES, (-32, 0), (32, 0)), (-20, 0)),
    "sky": (Search(DIRECTION_AXES, (-60, 0), (120, 80)), (-30, 45)),
}


def surface_peaking_at(search, point):
    axes = search.free[:2]
    coordinates = [np.linspace(search.low[axis], search.high[axis], 181) for axis in axes]
    grid = np.meshgrid(*coordinates, indexing="ij")
    distance = sum(
        ((at - point[axis]) / np.ptp(at)) ** 2 for at, axis in zip(grid, axes, strict=True)
    )
    values = (-100 * np.sqrt(distance)).astype(np.float32)
    return Surface(tuple(search.axes[axis] for axis in axes), tuple(coordinates), values)


def darkest_place(heat):
    shade = np.where(heat.pixels[..., 3], heat.pixels[..., 0], 255)
    row, column = np.argwhere(shade == shade.min()).mean(axis=0) + 0.5
    left, right, bottom, top = heat.bounds
    rows, columns = shade.shape
    return left + (right - left) * column / columns, bottom + (top - bottom) * row / rows


def fix_marks(panel):
    return [marks.points[0] for marks in panel.marks if marks.colour in SOURCE_COLOURS]


@pytest.mark.parametrize(
    ("name", "place"),
    [
        ("plane", (200, -100)),
        ("space", (200, -100)),
        ("wall", (-100, 200)),
        ("road", (7, -100)),
        ("sky", (-0.25, 0.433)),
    ],
)
def test_the_fix_the_truth_and_the_peak_are_drawn_where_they_are(name, place):
    search, point = SEARCHES[name]
    scenario = reference_scene(search=search)
    surface = surface_peaking_at(search, point)
    panel = compose(scenario, [fix_of([point], scenario)], surface, [point]).main
    tolerance = 0.01 * (panel.bounds[1] - panel.bounds[0])
    (truth,) = [marks.points[0] for marks in panel.marks if marks.shape == "ring"]
    for drawn in (fix_marks(panel)[0], truth, darkest_place(panel.heat)):
        assert drawn == pytest.approx(place, abs=tolerance)


def test_the_compass_runs_clockwise_from_north():
    search, point = SEARCHES["azimuth"]
    scenario = reference_scene(search=search)
    panel = compose(scenario, [fix_of([point])], surface_peaking_at(search, point)).main
    lobes = next(line.points for line in panel.lines if len(line.points) == 182)
    for drawn in (fix_marks(panel)[0], max(lobes, key=np.linalg.norm)):
        assert drawn == pytest.approx((0.866, -0.5), abs=0.01)
    assert readout(scenario, 0.866, -0.5) == "azimuth 120.0°"


def test_a_bearing_is_turned_clockwise_by_its_residual_and_a_dead_site_is_named():
    scenario = reference_scene(ring_sites([(0, -400, 0), (400, 0, 0)]))
    fix = fix_of([(0, 0, 0)], scenario)
    fix.sites[0].bearing_residuals = [45.0]
    fix.sites[1].used, fix.sites[1].reason = False, "it sends only zeros"
    picture = compose(scenario, [fix])
    start, end, _ = next(line.points for line in picture.main.lines if len(line.points) == 3)
    assert start.tolist() == [0, -400]
    assert end[0] == pytest.approx(end[1] + 400) and end[0] > 0
    assert [label.text for label in picture.main.labels[:2]] == [
        "site0\n10 dB, +45° off",
        "site1\nleft out",
    ]
    assert (picture.notes[-1].text, picture.notes[-1].colour) == (
        "site1 is left out: it sends only zeros",
        FAULT,
    )


def test_a_silent_fix_shows_no_source_but_keeps_the_trail():
    scenario = reference_scene()
    picture = compose(scenario, [fix_of([(1, 2, 0)]), fix_of([])])
    assert picture.headline.text.startswith("No signal")
    assert not fix_marks(picture.main) and not picture.close_ups
    assert picture.main.marks[-1].points.tolist() == [[1, 2]]


@pytest.mark.parametrize(("ids", "name"), [((None, None), "B"), ((7, 3), "#7")])
def test_a_warning_calls_a_source_what_the_map_does(ids, name):
    fix = fix_of([(300, 0, 0), (-300, 0, 0)], warnings=["source 1 may be an echo, 2 dB down"])
    for source, identity in zip(fix.sources, ids, strict=True):
        source.id = identity
    picture = compose(reference_scene(), [fix])
    assert picture.notes[-1].text == f"source {name} may be an echo, 2 dB down"
    assert [label.point[0] for label in picture.main.labels if label.text == name] == [300]


@pytest.mark.parametrize("search", ["plane", "azimuth"])
def test_silence_is_not_given_a_level(search):
    scenario = reference_scene(search=SEARCHES[search][0])
    fix = fix_of([], scenario)
    for report in fix.sites:
        report.snr_db = -60.0
    picture = compose(scenario, [fix])
    words = " ".join(each.text for each in (*picture.main.labels, *picture.notes))
    assert words.count("no signal") == len(fix.sites) and "-60 dB" not in words


def test_a_track_of_a_moment_leaves_no_trail_and_an_ended_one_no_line():
    def tracked(**east_by_id):
        fix = fix_of([(east, 0, 0) for east in east_by_id.values()])
        for source, name in zip(fix.sources, east_by_id, strict=True):
            source.id = ord(name)
        return fix

    fixes = [*[tracked(a=-300)] * 5, tracked(b=-100, c=0), tracked(b=50, d=300), tracked(d=300)]
    panel = compose(reference_scene(), fixes).main
    (trail,) = [line.points for line in panel.lines if line.opacity == 0.5]
    (dots,) = [marks.points for marks in panel.marks if marks.size == 5]
    assert (trail.tolist(), dots.tolist()) == ([[300, 0]] * 2, [[-300, 0]] * 5)


def test_the_cursor_reads_latitude_and_longitude():
    # At the equator a degree is 111319.5 m of longitude and 110574.3 m of latitude.
    text = readout(reference_scene(origin=Origin(0, 0)), -111.3195, 221.1486)
    assert text.startswith("0.002000° N, 0.001000° W")


def test_antennas_are_numbered_left_to_right_as_seen_along_the_heading():
    site = replace(ring_sites()[0], heading=180.0, elements=line(3, 1.0))
    places = {label.text: label.point for label in site_plan(site, slice(5, 8)).labels}
    assert places["0"] == pytest.approx([1, 0]) and places["2"] == pytest.approx([-1, 0])


@pytest.mark.parametrize("name", ["plane", "sector", "sky"])
def test_a_saved_map_shows_the_fix(name, tmp_path):
    search, point = SEARCHES[name]
    scenario = reference_scene(search=search)
    fixes = [fix_of([point], scenario)] * 2
    save_map(tmp_path / "map.png", scenario, fixes, surface_peaking_at(search, point), [point])
    main_panel = imread(tmp_path / "map.png")[50:680, 75:705, :3]
    assert (np.abs(main_panel - to_rgb(SOURCE_COLOURS[0])).max(axis=-1) < 0.01).sum() > 20


def test_a_name_that_looks_like_a_formula_stays_text(tmp_path):
    name = r"$\nonsense{$ 屋上"
    scenario = reference_scene((replace(ring_sites()[0], name=name),))
    save_sites(tmp_path / "sites.svg", scenario)
    save_map(tmp_path / "map.svg", scenario, [fix_of([], scenario, warnings=[name])])
    assert all(name in (tmp_path / file).read_text() for file in ("sites.svg", "map.svg"))


def test_mistakes_are_named(tmp_path):
    with pytest.raises(DirectlocError, match=r"\.png"):
        save_map(tmp_path / "map.txt", reference_scene(), [])
    with pytest.raises(DirectlocError, match="the locator's scenario"):
        compose(reference_scene(), [fix_of([(10, 0)])])
