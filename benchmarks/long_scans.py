"""An hour of scanning: a site's false detections in noise, and the memory of site and centre."""

import argparse
import resource
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
from gnuradio.directloc.link.scan_payload import packed_scan, unpacked_scan
from gnuradio.directloc.link.site_message import SiteMessage
from gnuradio.directloc.scanning.choices import ScanChoice
from gnuradio.directloc.scanning.site_scanner import SiteScanner
from scanning import CENTRE, LENGTH, RATE, SCENARIO, SECONDS, noise, play, running_fuse, sender
from timing import print_table, processor

WINDOWS_A_MINUTE = round(60 / SECONDS)


def resident_megabytes(pid: int | str = "self") -> str:
    pages = int(Path(f"/proc/{pid}/statm").read_text().split()[1])
    return f"{pages * resource.getpagesize() / 1e6:.0f}"


def is_reported(window: int, minutes: int) -> bool:
    return (window + 1) / WINDOWS_A_MINUTE in (2, minutes // 6, minutes // 2, minutes)


def site_in_noise(minutes: int) -> Iterator[tuple[object, ...]]:
    rng, channels = np.random.default_rng(1), SCENARIO.sites[0].channels
    scanner, found = SiteScanner(channels, RATE, SECONDS, ScanChoice()), 0
    for window in range(minutes * WINDOWS_A_MINUTE):
        if window % 100 == 0:
            pool = noise(rng, channels, 4 * LENGTH)
        # Drawing noise costs more than scanning it, so each channel is a random slice of a pool.
        starts = rng.integers(3 * LENGTH, size=channels)
        scanner.add(np.array([row[at : at + LENGTH] for row, at in zip(pool, starts, strict=True)]))
        found += len(scanner.take(CENTRE, LENGTH).detections)
        if is_reported(window, minutes):
            yield (window + 1) // WINDOWS_A_MINUTE, found, resident_megabytes()


def hopping(windows: int) -> Iterator[list[SiteMessage]]:
    """Three steady signals, and one that is at a new frequency in each window."""
    rng = np.random.default_rng(2)
    messages = [sender(site, 4)() for site in SCENARIO.sites]
    scans = [unpacked_scan(message.values, message.channels) for message in messages]
    for _ in range(windows):
        hop, sent = rng.uniform(-1e6, 1e6), []
        for message, scan in zip(messages, scans, strict=True):
            first, *steady = sorted(scan.detections, key=lambda each: each.frequency)
            moved = replace(first, frequency=CENTRE + hop, start=0.01, stop=0.05)
            values = packed_scan(replace(scan, detections=[moved, *steady]), message.channels)
            sent.append(replace(message, values=values))
        yield sent


def centre(minutes: int) -> Iterator[tuple[object, ...]]:
    with running_fuse("--web", "127.0.0.1:0", "--track") as (pid, address):
        for window in play(address, hopping(minutes * WINDOWS_A_MINUTE)):
            if is_reported(window, minutes):
                yield (window + 1) // WINDOWS_A_MINUTE, resident_megabytes(pid)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=("site", "centre"))
    parser.add_argument("--minutes", type=int, default=60, help="of stream")
    arguments = parser.parse_args()
    print(processor())
    if arguments.part == "site":
        print_table(("Minutes of noise", "False signals", "MB"), site_in_noise(arguments.minutes))
    else:
        print_table(("Minutes", "MB of `fuse --web --track`"), centre(arguments.minutes))
