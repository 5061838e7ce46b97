"""The CPU cost of a scan, at a site and at the centre that fuses the sites' detections."""

import os
import subprocess
import sys
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from fractions import Fraction
from itertools import repeat
from pathlib import Path

import numpy as np
import pmt
from gnuradio import blocks, directloc, gr
from gnuradio.directloc.estimation.methods import Settings
from gnuradio.directloc.link.band_windows import band_window
from gnuradio.directloc.link.scan_payload import packed_scan, unpacked_scan
from gnuradio.directloc.link.site_message import SCAN, SiteMessage, decode_message, encode_message
from gnuradio.directloc.link.uplink import Uplink
from gnuradio.directloc.model.site import Site
from gnuradio.directloc.model.steering import site_response
from gnuradio.directloc.scanning.band_locator import BandLocator
from gnuradio.directloc.scanning.choices import ScanChoice
from gnuradio.directloc.scanning.site_scanner import SiteScanner
from gnuradio.directloc.transport.notices import Notices
from timing import median_seconds, print_table, processor

PATH = Path(__file__).parents[1] / "examples" / "busy_band.yaml"
SCENARIO = directloc.Scenario.load(PATH)
RATE, CENTRE, SECONDS, LENGTH = 2.4e6, 433.92e6, 0.1, 240_000
WIDTH, SNR = 12.5e3, 10 ** (15 / 10)


def noise(rng: np.random.Generator, *shape: int) -> np.ndarray:
    parts = rng.standard_normal((*shape, 2), np.float32) * np.float32(0.5**0.5)
    return parts.view(np.complex64)[..., 0]


def band(site: Site, signals: int) -> np.ndarray:
    """One window of steady signals, from the same places for every site."""
    rng = np.random.default_rng(list(site.name.encode()))
    places = np.random.default_rng(0).uniform(-400, 400, (signals, 3)) * (1, 1, 0)
    spectrum, bins = noise(rng, site.channels, LENGTH), round(WIDTH * SECONDS)
    for number, place in enumerate(places):
        offset = -1.1e6 + 2.2e6 * (number + 0.25) / signals
        response = site_response(site, place[None], SCENARIO.speed / (CENTRE + offset)).T
        signal_bins = round(offset * SECONDS) + np.arange(bins) - bins // 2
        spectrum[:, signal_bins] += SNR**0.5 * response * noise(rng, bins)
    return np.fft.ifft(spectrum, norm="ortho").astype(np.complex64, order="C")


def sender(site: Site, signals: int) -> Callable[[], SiteMessage]:
    """A function that scans one window at the site, and returns the message for the centre."""
    samples = band(site, signals)
    scanner = SiteScanner(site.channels, RATE, SECONDS, ScanChoice())

    def send() -> SiteMessage:
        scanner.add(samples)
        scan = scanner.take(CENTRE, LENGTH)
        assert len(scan.detections) == signals
        return SiteMessage(
            site=site.name,
            kind=SCAN,
            live=False,
            session=0,
            sequence=0,
            channels=site.channels,
            snapshots=LENGTH,
            time=Fraction(0),
            duration=SECONDS,
            sample_rate=RATE,
            frequency=CENTRE,
            oversampling=1.0,
            values=packed_scan(scan, site.channels),
        )

    return send


def centre(signals: int) -> Callable[[], None]:
    """A function that decodes one window's messages from all sites, and locates every signal."""
    sent = [encode_message(sender(site, signals)()) for site in SCENARIO.sites]
    locator, numbers = (
        BandLocator(SCENARIO, ScanChoice(), Settings.of(SCENARIO)),
        iter(range(10**9)),
    )

    def locate() -> None:
        number = next(numbers)
        window = band_window(list(map(decode_message, sent)), {}, number)
        window.spectrum()
        fixes = locator.locate(replace(window, start=number * SECONDS))
        assert sum(len(fix.sources) for fix in fixes) == signals

    return locate


def one_fix() -> Callable[[], object]:
    covariance = np.zeros((SCENARIO.channels,) * 2, complex)
    for site, channels in zip(SCENARIO.sites, SCENARIO.site_slices, strict=True):
        (signal,) = unpacked_scan(sender(site, 1)().values, site.channels).detections
        covariance[channels, channels] = signal.covariance
    estimator = directloc.Estimator(SCENARIO, sync="none")
    return lambda: estimator.locate(covariance, round(signal.snapshots), frequency=signal.frequency)


def costs() -> None:
    counts = (5, 20, 50)
    at_site = median_seconds({str(n): sender(SCENARIO.sites[0], n) for n in counts}, rounds=9)
    at_centre = median_seconds({**{str(n): centre(n) for n in counts}, "fix": one_fix()}, rounds=9)
    rows = ((n, f"{at_site[n] / SECONDS:.3f}", f"{at_centre[n] / SECONDS:.3f}") for n in at_site)
    print_table(("Signals", "Cores at one site", "Cores at the centre"), rows)
    print(f"The estimator alone takes {1e3 * at_centre['fix']:.2f} ms for one such fix.\n")


def cpu_seconds(pid: int) -> float:
    ticks = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[11:13]
    return sum(map(int, ticks)) / os.sysconf("SC_CLK_TCK")


@contextmanager
def running_fuse(*options: str) -> Iterator[tuple[int, str]]:
    """Runs `directloc fuse`, and yields its process id and the address on which it listens."""
    command = [sys.executable, "-m", "gnuradio.directloc", "fuse", str(PATH), "--format", "jsonl"]
    command += ["--listen", "127.0.0.1:0", *options]
    with subprocess.Popen(
        command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True
    ) as fuse:
        assert fuse.stderr
        try:
            yield fuse.pid, next(line for line in fuse.stderr if "listening" in line).split()[-1]
        finally:
            fuse.terminate()


def play(address: str, windows: Iterable[list[SiteMessage]]) -> Iterator[int]:
    """Sends each window as soon as the centre takes it, and yields its number."""
    links = [Uplink(address, False, SECONDS, Notices(print)) for _ in SCENARIO.sites]
    for number, messages in enumerate(windows):
        for link, message in zip(links, messages, strict=True):
            link.post(encode_message(replace(message, sequence=number, time=Fraction(number, 10))))
        while not all(link.flush() for link in links):
            pass
        yield number
    for link in links:
        link.close(None)


def in_fuse(signals: int, windows: int = 100) -> float:
    """The cores that the whole `fuse` process uses, after a first second of warm-up."""
    messages = [sender(site, signals)() for site in SCENARIO.sites]
    with running_fuse() as (pid, address):
        for number in play(address, repeat(messages, windows + 10)):
            time.sleep(SECONDS)
            if number == 9:
                before = cpu_seconds(pid)
        return (cpu_seconds(pid) - before) / (windows * SECONDS)


def in_site_sender(signals: int, windows: int = 50) -> float:
    """The cores that the Site Sender block's thread uses."""
    top, site, spent = gr.top_block(), SCENARIO.sites[0], []
    tag = {"offset": 0, "key": pmt.intern("rx_freq"), "value": pmt.from_double(CENTRE)}

    class Timed(directloc.site_sender):
        def stop(self) -> bool:
            spent.append(time.thread_time())
            return super().stop()

    with running_fuse("--wait", "0.1") as (_, address):
        sink = Timed(site.name, 5, address, live=False, sample_rate=RATE, scan=True)
        for port, samples in enumerate(band(site, signals)):
            source = blocks.vector_source_c(samples, True, 1, [gr.python_to_tag(tag)])
            head = blocks.head(gr.sizeof_gr_complex, windows * LENGTH)
            # The same buffer length as the KrakenSDR Source has.
            head.set_min_output_buffer(0, 2**19 // site.channels)
            top.connect(source, head, (sink, port))
        top.run()
    return spent[0] / (windows * SECONDS)


if __name__ == "__main__":
    gr.logging().set_default_level(gr.log_levels.err)
    print(processor())
    costs()
    rows = ((n, f"{in_site_sender(n):.3f}", f"{in_fuse(n):.3f}") for n in (5, 20, 50))
    print_table(("Signals", "Cores in Site Sender", "Cores in `fuse`"), rows)
