import json
from datetime import datetime, timezone

import numpy as np
import pmt
import pytest
from car.drives import FREQUENCY, RING, SQUARE, along, bearing, heard, wave, write_scenario
from commands import directloc, refusal
from flowgraphs import DEADLINE
from gnuradio import blocks, gr
from gnuradio import directloc as library
from gnuradio.directloc.blocks.shared.messages import fix_from_pmt
from radio_field import Command

TRUTH, START, RATE = (420, 250), 1_780_000_000, 256
# Metres in a degree at 48 degrees north, on WGS84.
NORTH, EAST = 111_190.3, 74_625.4
POSES = list(along(SQUARE[:4], 30))


def degrees(place):
    return 48 + place[1] / NORTH, 11 + place[0] / EAST


def utc(seconds):
    return f"{datetime.fromtimestamp(seconds, timezone.utc):%Y-%m-%dT%H:%M:%S}Z"


def write_recording(folder, located):
    """A second at each pose, each with its place in a capture if `located`."""
    rng, samples, captures = np.random.default_rng(0), [], []
    for second, (place, heading) in enumerate(POSES):
        noise = rng.standard_normal((RATE, 12)).view(complex)
        samples.append(noise[:, :1] * wave(bearing(place, TRUTH) - heading) + 0.1 * noise[:, 1:])
        point = {"type": "Point", "coordinates": degrees(place - along_step(heading) / 2)[::-1]}
        capture = {"core:sample_start": second * RATE, "core:datetime": utc(START + second)}
        captures.append(capture | {"core:frequency": FREQUENCY, "core:geolocation": point})
    if not located:
        captures = [{"core:sample_start": 0, "core:datetime": utc(START)}]
    np.vstack(samples).astype("<c8").tofile(folder / "car.sigmf-data")
    overall = {"core:datatype": "cf32_le", "core:num_channels": 5, "core:sample_rate": RATE}
    meta = {"global": overall | {"core:version": "1.2.0"}, "captures": captures}
    (folder / "car.sigmf-meta").write_text(json.dumps(meta))
    return folder / "car.sigmf-meta"


def along_step(heading):
    return 30 * np.array([np.sin(np.radians(heading)), np.cos(np.radians(heading))])


def write_gpx(folder, late=0):
    points = "".join(
        '<trkpt lat="{}" lon="{}"><time>{}</time></trkpt>'.format(
            *degrees(place - along_step(heading) / 2), utc(START + second + late)
        )
        for second, (place, heading) in enumerate(POSES)
    )
    (folder / "way.gpx").write_text(f"<gpx><trk><trkseg>{points}</trkseg></trk></gpx>")


def metres_off(output):
    (source,) = json.loads(output.splitlines()[-1])["sources"]
    return np.hypot(*(np.subtract((source["lat"], source["lon"]), degrees(TRUTH)) * (NORTH, EAST)))


@pytest.mark.parametrize("car", [{"route": "way.gpx"}, {}], ids=["gpx", "captures"])
def test_locate_follows_a_route(tmp_path, car):
    write_gpx(tmp_path)
    files = write_scenario(tmp_path, car=car), write_recording(tmp_path, located=not car)
    ran = directloc("locate", *files, "--window", 1, "--format", "jsonl")
    assert not ran.status and "warning" not in ran.err, ran.err
    assert metres_off(ran.out) < 15


def test_a_route_in_local_time_is_named(tmp_path):
    write_gpx(tmp_path, late=7200)
    files = write_scenario(tmp_path, car={"route": "way.gpx"}), write_recording(tmp_path, False)
    assert "UTC+02:00" in refusal("locate", *files)


def test_what_cannot_work_is_refused(tmp_path):
    recording = write_recording(tmp_path, located=False)
    assert "has no route" in refusal("locate", write_scenario(tmp_path), recording)
    assert "stand still" in refusal("plan", write_scenario(tmp_path))
    both = write_scenario(tmp_path, car={"gpsd": {}, "position": [0, 0]})
    assert "both position and gpsd" in refusal("check", both, "--no-plot")


def test_a_car_sends_its_place_to_the_centre(tmp_path):
    scenario = write_scenario(tmp_path, sync="none")
    recording = write_recording(tmp_path, located=True)
    arguments = "fuse", scenario, "--listen", "127.0.0.1:0", "--format", "jsonl"
    with Command(tmp_path / "fuse", *arguments) as fuse:
        ran = directloc("site", scenario, "car", recording, "--window", 1, "--to", fuse.address())
        assert not ran.status, ran.err
        assert fuse.process.wait(DEADLINE) == 0, fuse.err
    assert metres_off(fuse.out) < 15


def test_a_locator_takes_poses_from_its_port(tmp_path):
    rng = np.random.default_rng(0)
    (tmp_path / "none.csv").write_text("time,east,north\n0,0,0\n1,0,0\n")
    locator = library.locator(write_scenario(tmp_path, car={"route": "none.csv"}), snapshots=1024)
    vectors, tags = [], []
    for second, (place, heading) in enumerate(POSES):
        pose = {"time": START + second + 0.5, "east": float(place[0]), "north": float(place[1])}
        locator.to_basic_block()._post(pmt.intern("pose"), pmt.to_pmt(pose | {"heading": heading}))
        vectors += heard(place, heading, [TRUTH], rng).T.ravel().tolist()
        stamp = pmt.make_tuple(pmt.from_uint64(START + second), pmt.from_double(0))
        for key, value in (("rx_time", stamp), ("rx_rate", pmt.from_double(1024))):
            tags.append(gr.tag_utils.python_to_tag([second, pmt.intern(key), value, pmt.PMT_F]))
    top, fixes = gr.top_block(), blocks.message_debug()
    top.connect(blocks.vector_source_c(vectors, False, 25, tags), locator)
    top.msg_connect(locator, "fixes", fixes, "store")
    top.run()
    last = fix_from_pmt(fixes.get_message(fixes.num_messages() - 1))
    assert last.sources[0].position[:2] == pytest.approx(TRUTH, abs=25)


def test_evaluate_scores_drives_against_summed_music(tmp_path):
    scenario = write_scenario(tmp_path, simulation={"environment": "rural"})
    ran = directloc("evaluate", scenario, "--streets", 100, "--trials", 1, "--jobs", 1)
    errors = {row.split()[0]: float(row.split()[1]) for row in ran.out.splitlines()[2:4]}
    assert errors.keys() == {"ml", "summed-music"} and max(errors.values()) < 60
    mast = {"position": [0, 0], "heading": 0, "array": RING}
    assert "a site that moves" in refusal(
        "evaluate", write_scenario(tmp_path, car=mast), "--streets", 9
    )
