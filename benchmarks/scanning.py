"""What a scan costs at a site and at the centre, and how often noise fools it."""

import argparse
import resource
import subprocess
import sys
import time
from collections.abc import Callable
from dataclasses import replace
from fractions import Fraction
from pathlib import Path

import numpy as np
import pmt
from gnuradio import blocks, directloc, gr
from gnuradio.directloc.link.band_windows import band_window
from gnuradio.directloc.link.scan_payload import packed_scan, unpacked_scan
from gnuradio.directloc.link.site_message import SCAN, SiteMessage, decode_message, encode_message
from gnuradio.directloc.model.site import Site
from gnuradio.directloc.model.steering import site_response
from gnuradio.directloc.scanning.band_locator import BandLocator
from gnuradio.directloc.scanning.choices import ScanChoice
from gnuradio.directloc.scanning.site_scanner import SiteScanner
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
        own = round(offset * SECONDS) + np.arange(bins) - bins // 2
        spectrum[:, own] += SNR**0.5 * response * noise(rng, bins)
    return np.fft.ifft(spectrum, norm="ortho").astype(np.complex64, order="C")


def sender(site: Site, signals: int) -> Callable[[], SiteMessage]:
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
    sent = [encode_message(sender(site, signals)()) for site in SCENARIO.sites]
    locator, numbers = BandLocator(SCENARIO, ScanChoice()), iter(range(10**9))

    def locate() -> None:
        number = next(numbers)
        window = band_window(list(map(decode_message, sent)), {}, number)
        window.spectrum()
        fixes = locator.locate(replace(window, start=number * SECONDS))
        assert sum(len(fix.sources) for fix in fixes) == signals

    return locate


def one_fix() -> Callable[[], object]:
    covariance = np.zeros((SCENARIO.channels,) * 2, complex)
    for site, own in zip(SCENARIO.sites, SCENARIO.site_slices, strict=True):
        (signal,) = unpacked_scan(sender(site, 1)().values, site.channels).detections
        covariance[own, own] = signal.covariance
    estimator = directloc.Estimator(SCENARIO, sync="none")
    return lambda: estimator.locate(covariance, round(signal.snapshots), frequency=signal.frequency)


def costs() -> None:
    counts = (5, 20, 50)
    at_site = median_seconds({str(n): sender(SCENARIO.sites[0], n) for n in counts}, rounds=9)
    at_centre = median_seconds({**{str(n): centre(n) for n in counts}, "fix": one_fix()}, rounds=9)
    rows = ((n, f"{at_site[n] / SECONDS:.3f}", f"{at_centre[n] / SECONDS:.3f}") for n in at_site)
    print_table(("Signals", "Cores at one site", "Cores at the centre"), rows)
    print(f"The estimator alone takes {1e3 * at_centre['fix']:.2f} ms for one such fix.\n")


def in_flowgraphs(signals: int, windows: int = 30) -> tuple[str, str]:
    """Each Site Sender's own thread, and the whole of a `fuse` that writes JSON lines."""
    command = [sys.executable, "-m", "gnuradio.directloc", "fuse", str(PATH), "--format", "jsonl"]
    with subprocess.Popen(
        [*command, "--listen", "127.0.0.1:0"],
        stdout=subprocess.DEVNULL,
        stderr=subprocess.PIPE,
        text=True,
    ) as fuse:
        assert fuse.stderr
        address = next(line for line in fuse.stderr if "listening" in line).split()[-1]
        at_start = sum(map(int, Path(f"/proc/{fuse.pid}/stat").read_text().split()[13:15])) / 100
        before = resource.getrusage(resource.RUSAGE_CHILDREN)
        top, spent = gr.top_block(), []
        tag = {"offset": 0, "key": pmt.intern("rx_freq"), "value": pmt.from_double(CENTRE)}

        class Timed(directloc.site_sender):
            def stop(self) -> bool:
                spent.append(time.thread_time())
                return super().stop()

        for site in SCENARIO.sites:
            sink = Timed(site.name, 5, address, live=False, sample_rate=RATE, scan=True)
            for port, samples in enumerate(band(site, signals)):
                source = blocks.vector_source_c(samples, True, 1, [gr.python_to_tag(tag)])
                head = blocks.head(gr.sizeof_gr_complex, windows * LENGTH)
                # As long as the buffers of the KrakenSDR Source.
                head.set_min_output_buffer(2**19 // site.channels)
                top.connect(source, head, (sink, port))
        top.run()
        fuse.communicate(timeout=120)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    at_centre = after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime - at_start
    return tuple(f"{each / (windows * SECONDS):.3f}" for each in (np.mean(spent), at_centre))


def resident_megabytes() -> float:
    return int(Path("/proc/self/statm").read_text().split()[1]) * resource.getpagesize() / 1e6


def noise_alone(minutes: float, rate: float) -> None:
    rng, channels = np.random.default_rng(1), SCENARIO.sites[0].channels
    length = round(rate * SECONDS)
    scanner, found, sizes = SiteScanner(channels, rate, SECONDS, ScanChoice()), 0, []
    for window in range(round(minutes * 60 / SECONDS)):
        if window % 600 == 0:
            pool = noise(rng, channels, 8 * LENGTH)
        # Drawing noise costs more than scanning it, so each channel is cut anew from a pool.
        starts = rng.integers(7 * LENGTH, size=channels)
        scanner.add(np.array([row[at : at + length] for row, at in zip(pool, starts, strict=True)]))
        found += len(scanner.take(CENTRE, length).detections)
        if window % 600 == 599:
            sizes.append(resident_megabytes())
    header = ("Minutes of noise", "Signals", "MB after two minutes", "MB at the end")
    print_table(header, [(minutes, found, f"{sizes[1]:.0f}", f"{sizes[-1]:.0f}")])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--noise", type=float, metavar="MINUTES", help="scan noise; 2 or more")
    parser.add_argument("--rate", type=float, default=RATE, help="of that noise, up to 2.4e6")
    arguments = parser.parse_args()
    gr.logging().set_default_level(gr.log_levels.err)
    print(processor())
    if arguments.noise:
        noise_alone(max(arguments.noise, 2), min(arguments.rate, RATE))
    else:
        costs()
        header = ("Signals", "Cores in Site Sender", "Cores in `fuse`")
        print_table(header, ((signals, *in_flowgraphs(signals)) for signals in (20, 50)))
