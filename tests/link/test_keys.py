"""The link's keys: their files, and every pairing of right and wrong ones, on loopback."""

import json
import os
import shutil
import socket
import time
from contextlib import ExitStack
from itertools import count

import numpy as np
import pytest
import zmq
from calibration_scenes import SCENARIO
from commands import directloc, refusal
from flowgraphs import DEADLINE, wait_until
from gnuradio.directloc.link import endpoint, key_files
from gnuradio.directloc.link.centre import Centre
from gnuradio.directloc.link.site_message import encode_message
from gnuradio.directloc.link.uplink import Uplink
from gnuradio.directloc.model.errors import DirectlocError
from gnuradio.directloc.recordings.sigmf_writer import SigmfWriter
from gnuradio.directloc.transport.notices import Notices
from radio_field import (
    FREQUENCY,
    RATE,
    ROOFS,
    TRANSMITTER,
    Command,
    miss,
    phases_at,
    write_scenario,
)
from radio_messages import site_message
from scenes import CORNERS, complex_noise, reference_scene, ring_sites

PAIR = reference_scene(ring_sites(CORNERS[:2]))
NAMES = ["site0", "site1"]


@pytest.fixture
def keys(tmp_path):
    key_files.make_keys(tmp_path / "keys", NAMES)
    return tmp_path / "keys"


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def mast_folder(keys, site):
    folder = keys.with_name(f"mast-{site}")
    folder.mkdir()
    shutil.copy(keys / f"site-site{site}.secret", folder)
    return folder


class Link(ExitStack):
    """A centre, and live sites that send whenever something is waited for."""

    def __init__(self, keys):
        super().__init__()
        self.centre_said, self.sites_said, self.uplinks, self.windows = [], [], {}, count()
        self.centre = Centre(PAIR, "127.0.0.1:0", "covariance", 2, self.centre_said.append, 0, keys)
        self.counts = self.centre.counts
        self.centre.start()
        self.callback(self.centre.stop)

    def join(self, site, keys):
        notices = Notices(self.sites_said.append)
        self.uplinks[site] = Uplink(self.centre.endpoint, True, 0.1, notices, keys, f"site{site}")
        self.callback(self.uplinks[site].close, None)

    def until(self, condition):
        def send_and_look():
            window = next(self.windows)
            for site, uplink in self.uplinks.items():
                uplink.post(encode_message(site_message(site, window)))
            time.sleep(0.1)
            return condition()

        wait_until(send_and_look)

    def until_said(self, at_centre, at_site=""):
        self.until(
            lambda: at_centre in "\n".join(self.centre_said)
            and at_site in "\n".join(self.sites_said)
        )

    def until_paired(self, sites):
        self.until(lambda: (w := self.centre.next_window()) and sorted(w.messages) == sites)


def test_masts_with_only_their_own_secrets_are_heard(keys):
    masts = [mast_folder(keys, site) for site in range(2)]
    for secret in list(keys.glob("site-*.secret")):
        secret.unlink()
    with Link(keys) as link:
        for site, folder in enumerate(masts):
            link.join(site, folder)
        link.until_paired(NAMES)
    assert "key" not in "".join(link.centre_said + link.sites_said)


@pytest.mark.parametrize(
    ("centre_has", "site_has", "at_centre", "at_site"),
    [
        ("keys", None, "a site that has no key", "asks for a key, and this site has none"),
        (None, "keys", "this centre has none", "has no keys, and this site has one"),
        ("keys", "other", "made for another centre", "is not the one that"),
        ("revoked", "keys", "(is it site0?): its key is revoked", "refuses the key"),
    ],
)
def test_a_wrong_or_missing_key_is_named_at_both_ends(
    keys, centre_has, site_has, at_centre, at_site
):
    key_files.make_keys(keys.with_name("other"), NAMES)
    (shutil.copytree(keys, keys.with_name("revoked")) / "site-site0.public").unlink()
    with Link(centre_has and keys.with_name(centre_has)) as link:
        link.join(0, site_has and keys.with_name(site_has))
        link.until_said(at_centre, at_site)
    assert (link.counts.received, link.uplinks[0].sent) == (0, 0)


@pytest.mark.parametrize("renamed", [False, True])
def test_another_sites_key_is_named_at_both_ends(keys, renamed):
    if renamed:
        shutil.copy(keys / "site-site0.secret", keys / "site-site1.secret")
    folder = keys if renamed else mast_folder(keys, 0)

    def is_named():
        with pytest.raises(DirectlocError, match="key of site site0, and cannot speak for site1"):
            link.join(1, folder)
        return "calls itself 'site1' but has the key of site site0" in "".join(link.centre_said)

    with Link(keys) as link:
        link.until(is_named)


def test_the_centre_itself_holds_a_key_to_its_site(keys):
    file = json.loads((keys / "site-site0.secret").read_text())
    with Link(keys) as link, zmq.Context() as context, context.socket(zmq.PUSH) as plain:
        plain.linger = 0
        plain.curve_serverkey = file["centre"].encode()
        plain.curve_secretkey = file["secret"].encode()
        plain.curve_publickey = zmq.curve_public(file["secret"].encode())
        plain.connect(link.centre.endpoint)
        for site in (1, 0):
            plain.send(encode_message(site_message(site)))
        link.until_paired(["site0"])
    assert (link.counts.received, link.counts.refused) == (2, 1)


def test_a_site_is_revoked_and_let_in_again_while_all_run(keys):
    public = keys / "site-site1.public"
    with Link(keys) as link:
        link.join(0, keys)
        link.join(1, keys)
        link.until_paired(NAMES)
        aside = public.rename(keys.with_name("aside"))
        link.until_said("site site1 at 127.0.0.1: its key is revoked", "refuses the key")
        before = link.uplinks[0].sent, link.uplinks[1].sent
        link.until(lambda: link.uplinks[0].sent > before[0] + 2)
        assert link.uplinks[1].sent == before[1]
        aside.rename(public)
        link.until_said("site site1 has a key now", "takes its windows")
        link.until(lambda: link.uplinks[1].sent > before[1])


def test_a_site_that_left_the_scenario_is_refused(keys):
    key_files.make_keys(keys, ["site2"])
    with Link(keys) as link:
        link.join(2, keys)
        link.until_said("site2 at 127.0.0.1: it has a key, but is not in the", "refuses the key")


def test_a_tunnel_with_no_centre_behind_it_is_not_blamed_on_keys(keys):
    said = []
    with socket.create_server(("127.0.0.1", 0)) as tunnel:
        tunnel.settimeout(DEADLINE)
        uplink = Uplink(
            str(tunnel.getsockname()[1]), True, 0.1, Notices(said.append), keys, "site0"
        )
        uplink.post(b"window")
        for _ in range(6):
            tunnel.accept()[0].close()
        uplink.close(None)
    assert "key" not in "".join(said)


def test_only_a_link_off_loopback_without_keys_is_warned_of(keys, monkeypatch):
    hosts = {"127.0.0.2": True, "[::1]": True, "localhost": True, "127.a.test": False, "*": False}
    assert {host: endpoint.is_local(f"tcp://{host}:1") for host in hosts} == hosts
    monkeypatch.setattr(endpoint, "is_local", lambda _: False)
    for folder in (None, keys):
        with Link(folder) as link:
            link.join(0, folder)
        for said in (link.centre_said, link.sites_said):
            assert ("not authenticated" in "".join(said)) == (folder is None)


def test_the_command_makes_private_keys_and_changes_none(tmp_path):
    scenario, folder = tmp_path / "sites.yaml", tmp_path / "keys"
    scenario.write_text(SCENARIO)
    umask = os.umask(0)
    try:
        first = directloc("keys", scenario, folder)
    finally:
        os.umask(umask)
    assert first.status == 0
    assert {path.stat().st_mode & 0o777 for path in folder.iterdir()} == {0o600}
    assert folder.stat().st_mode & 0o777 == 0o700
    before = contents(folder)
    assert directloc("keys", scenario, folder).out == first.out.replace("made", "kept")
    assert contents(folder) == before
    (folder / "centre.secret").unlink()
    assert "no centre.secret" in refusal("keys", scenario, folder)


def test_adding_a_site_keeps_moved_and_revoked_keys_as_they_are(keys):
    (keys / "site-site0.secret").unlink()
    (keys / "site-site1.public").unlink()
    before = contents(keys)
    lines = key_files.make_keys(keys, [*NAMES, "van"])
    assert "site site1: revoked" in lines[2]
    assert contents(keys).items() > before.items()
    assert set(contents(keys)) - set(before) == {"site-van.secret", "site-van.public"}


def test_any_name_gets_its_own_key_inside_the_folder(tmp_path):
    names = ["centre", "../up", "a/b", "a b", "Süd", "塔" * 200, "塔" * 201, "."]
    key_files.make_keys(tmp_path, names)
    admitted = key_files.admitted_sites(tmp_path, pytest.fail)
    secrets = [key_files.site_key(tmp_path, name.upper()).secret for name in names]
    assert [admitted[zmq.curve_public(each.encode()).decode()] for each in secrets] == names


def test_faults_in_the_folder_are_named(keys):
    with pytest.raises(DirectlocError, match=r"no key for site van; copy site-van\.secret"):
        key_files.site_key(keys, "van")
    with pytest.raises(DirectlocError, match="cannot read keys from"):
        key_files.centre_secret(keys / "absent")
    (keys / "site-site0.secret").chmod(0o640)
    with pytest.raises(DirectlocError, match="chmod 600"):
        key_files.site_key(keys, "site0")
    shutil.copy(keys / "site-site1.secret", keys / "centre.secret")
    with pytest.raises(DirectlocError, match="another kind of file"):
        key_files.centre_secret(keys)
    (keys / "centre.secret").write_text('{"version": 2}')
    with pytest.raises(DirectlocError, match="newer release"):
        key_files.centre_secret(keys)


def test_a_damaged_key_is_refused_or_is_one_that_zeromq_takes(keys):
    rng, path = np.random.default_rng(1), mast_folder(keys, 0) / "site-site0.secret"
    whole, refused = path.read_bytes(), 0
    for _ in range(300):
        damaged = bytearray(whole)
        damaged[rng.integers(len(whole))] = rng.choice([*b'#%$"\\ 0', 0, 255])
        path.write_bytes(damaged)
        try:
            key = key_files.site_key(path.parent, "site0")
        except DirectlocError:
            refused += 1
        else:
            assert all(zmq.curve_public(each.encode()) for each in (key.secret, key.centre))
    assert refused > 100


def test_recordings_go_through_a_link_with_keys(tmp_path):
    rng = np.random.default_rng(9)
    signal = complex_noise(rng, round(0.65 * RATE))
    for roof in ROOFS:
        with SigmfWriter(tmp_path / roof, 5, sample_rate=RATE) as writer:
            writer.start_capture(frequency=FREQUENCY, time=(1_800_000_000, 0.0))
            writer.write(phases_at(roof, TRANSMITTER) * signal + complex_noise(rng, 5, len(signal)))
    scenario, keys = write_scenario(tmp_path / "roofs.yaml"), tmp_path / "keys"
    assert directloc("keys", scenario, keys).status == 0
    arguments = ["fuse", scenario, "--listen", "127.0.0.1:0", "--keys", keys, "--format", "jsonl"]
    with Command(tmp_path / "fuse", *arguments, fresh=True) as fuse:
        to = ["--to", fuse.address(), "--keys"]
        for roof in ROOFS:
            (tmp_path / f"at-{roof}").mkdir()
            (keys / f"site-{roof}.secret").rename(tmp_path / f"at-{roof}" / "own.secret")
        mistake = refusal("site", scenario, "hill", tmp_path, *to, tmp_path / "at-barn")
        assert "the key of site barn" in mistake
        for roof in ROOFS:
            ran = directloc("site", scenario, roof, tmp_path, *to, tmp_path / f"at-{roof}")
            assert ran.status == 0, ran.err
        assert fuse.process.wait(DEADLINE) == 0, fuse.err
    misses = [miss(json.loads(line)) for line in fuse.out.splitlines()]
    assert len(misses) == 6 and max(misses) < 5
