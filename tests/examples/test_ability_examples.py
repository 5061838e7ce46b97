"""The examples of memory, a drive, the web page and keys do what their notes say."""

import re
import shutil
from contextlib import contextmanager

import numpy as np
import pytest
from car.gps import free_port
from commands import directloc
from flowgraphs import (
    EXAMPLES,
    running_grc,
    wait_until,
)
from gnuradio.directloc.link import authenticator
from page.asking import state_of


@pytest.fixture
def port():
    return free_port()


@pytest.fixture
def folder(tmp_path):
    return shutil.copytree(EXAMPLES, tmp_path / "copy", ignore=shutil.ignore_patterns("keys"))


@contextmanager
def running(folder, name, port=0):
    """Gives the flowgraph, and a function that waits for a new fix that passes a test."""
    path = folder / f"{name}.grc"
    path.write_text(re.sub(r"\b(8080|5570)\b", str(port), path.read_text()))
    with running_grc(path) as (top, fixes):

        def next_fix(test=lambda fix: fix["sources"]):
            start = len(fixes)
            wait_until(lambda: any(map(test, fixes[start:])))
            return next(filter(test, fixes[start:]))

        yield top, next_fix


def miss(top, fix):
    return np.hypot(*np.subtract(fix["sources"][0]["position"][:2], (top.east, top.north)))


def size(fix):
    return fix["sources"][0]["ellipse"]["semi_major"] if fix["sources"] else np.nan


def test_memory_shrinks_the_ellipse_and_the_chooser_turns_it_off(folder):
    with running(folder, "sim_memory") as (top, next_fix):
        top.throttle.set_sample_rate(100e3)
        assert miss(top, next_fix(lambda fix: size(fix) < 250)) < 80
        top.set_memory(0)
        assert next_fix(lambda fix: size(fix) > 500)


def test_the_drive_is_on_its_routes_clock_and_finds_the_transmitter(folder):
    with running(folder, "sim_car") as (top, next_fix):
        top.locator.locator.set_live(False)
        top.throttle.set_sample_rate(1e6)
        fix = next_fix(lambda fix: size(fix) < 200)
        assert miss(top, fix) < size(fix)


def test_the_page_shows_the_fix(folder, port):
    with running(folder, "sim_web_map", port) as (top, next_fix):
        next_fix()
        url = f"http://127.0.0.1:{port}/"
        wait_until(lambda: state_of(url)["signals"])
        (source,) = state_of(url)["signals"][0]["sources"]
        assert source["metres"][:2] == pytest.approx((top.east, top.north), abs=50)


def test_a_mast_is_heard_only_while_the_centre_has_its_key(folder, port, monkeypatch):
    monkeypatch.setattr(authenticator, "REREAD_SECONDS", 0.1)
    assert directloc("keys", folder / "three_masts.yaml", folder / "keys").status == 0

    def hears(*names):
        return lambda fix: tuple(site["name"] for site in fix["sites"] if site["used"]) == names

    with running(folder, "sim_keys", port) as (top, next_fix):
        assert miss(top, next_fix(hears("roof", "barn", "tower"))) < 50
        (folder / "keys/site-barn.public").rename(folder / "away")
        assert next_fix(hears("roof", "tower"))
        (folder / "away").rename(folder / "keys/site-barn.public")
        assert next_fix(hears("roof", "barn", "tower"))
