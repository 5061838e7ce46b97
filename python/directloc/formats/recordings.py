"""Opening the recordings that a user names, and matching their channels to the sites."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import accumulate
from os import PathLike
from pathlib import Path

import numpy as np

from ..model.errors import DirectlocError
from ..model.notices import warn
from ..model.scenario import Scenario
from ..model.site import Site
from ..model.site_entries import Survey
from .blobs import Blob, FileBlob
from .plain_recordings import RawRecording, read_npy, read_raw
from .recording import Recording
from .recording_names import in_order_of_sites, warn_of_other_sites
from .sigmf_reader import ARCHIVES, COLLECTION, DATA, META, read_archive, read_folder, read_sigmf
from .wav_reader import WAV_MAGIC, read_wav

_FOREIGN_MAGIC = {
    b"PK\x03\x04": "a zip or .npz file",
    b"\x1f\x8b\x08": "compressed",
    b"\x89HDF": "an HDF5 file",
    b"MATLAB": "a MATLAB file",
    b"\x89PNG": "a picture",
    b"fLaC": "a FLAC file",
    b"\x09\x07\x02\x00\x07strt": "from GNU Radio's File Meta Sink",
}


def open_recordings(paths: Iterable[str | PathLike[str]]) -> list[Recording]:
    """In the order given. A collection, an archive or a folder may give several."""
    opened: dict[Path, list[Recording]] = {}
    given_as: dict[Path, Path] = {}
    for path in map(Path, paths):
        main = _main_file(path)
        if given_as.get(main.resolve()) == path:
            raise DirectlocError(f"{path} is given twice; name each recording once")
        # A pattern such as site* names both the metadata and the data of each recording.
        if given_as.setdefault(main.resolve(), path) == path:
            opened[main] = _open(main)
    # A pattern may also name a collection beside its recordings, whose order it has.
    collected = {
        Path(recording.name).resolve()
        for main, recordings in opened.items()
        if main.suffix.lower() == COLLECTION
        for recording in recordings
    }
    return [r for main, own in opened.items() if main.resolve() not in collected for r in own]


def _main_file(path: Path) -> Path:
    if path.suffix.lower() == DATA:
        return path.with_suffix(META.upper() if path.suffix.isupper() else META)
    if not path.is_file() and path.name:
        # Tab completion stops at "name.sigmf-".
        base = str(path).removesuffix(".sigmf-").removesuffix(".sigmf")
        for suffix in (META, COLLECTION, *ARCHIVES):
            if Path(base + suffix).is_file():
                return Path(base + suffix)
    return path


def _open(path: Path) -> list[Recording]:
    name = path.name.lower()
    if path.is_dir():
        return read_folder(path)
    if name.endswith((META, COLLECTION)):
        return read_sigmf(path)
    if name.endswith(ARCHIVES):
        return read_archive(path)
    blob = FileBlob(path)
    if name.endswith(".npy") or blob.read(0, 6) == b"\x93NUMPY":
        return [read_npy(blob)]
    if name.endswith(".wav") or blob.read(0, 4) in WAV_MAGIC:
        return [read_wav(blob)]
    _refuse_what_is_not_raw(blob)
    return [read_raw(blob)]


def _refuse_what_is_not_raw(blob: Blob) -> None:
    """Any bytes can be read as samples, and would give a fix."""
    start = blob.read(0, 4096)
    kind = next((kind for magic, kind in _FOREIGN_MAGIC.items() if start.startswith(magic)), None)
    printable = sum(byte in b"\t\r\n" or 32 <= byte < 127 for byte in start)
    if b"\n" in start and printable > 0.98 * len(start):
        kind = "text"
    if kind:
        raise DirectlocError(
            f"{blob.name} is {kind}, not samples; give SigMF, raw complex64, .npy or WAV"
        )


def surveys_of(recordings: Sequence[Recording]) -> dict[int, Survey]:
    """What the recordings say of each array, by its first channel."""
    surveys = {}
    channel = index = 0
    while index < len(recordings) and (survey := recordings[index].survey):
        listed = 0 if survey.array is None else len(survey.array)
        wanted = recordings[index].array_channels or listed
        parts = [recordings[index]]
        while sum(part.channels for part in parts) < wanted and recordings[index + len(parts) :]:
            parts.append(recordings[index + len(parts)])
        channels = sum(part.channels for part in parts)
        if listed != channels:
            survey = replace(survey, array=_joined_geometry(parts))
        surveys[channel] = survey
        channel, index = channel + channels, index + len(parts)
    return surveys


def _joined_geometry(parts: list[Recording]) -> np.ndarray | None:
    """Of an array whose files each list only their own elements."""
    arrays = []
    for part in parts:
        array = part.survey.array if part.survey else None
        if array is None or len(array) != part.channels:
            return None
        arrays.append(array)
    return np.vstack(arrays)


def fit_channels(recordings: Sequence[Recording], scenario: Scenario) -> list[Recording]:
    """The recordings, shaped to the scenario: one file for all, one a site or one a channel."""
    stated = [recording.channels for recording in recordings]
    for counts in (stated, [scenario.channels], [site.channels for site in scenario.sites]):
        if len(counts) == len(recordings) and sum(counts) == scenario.channels:
            shaped = [r.with_channels(count) for r, count in zip(recordings, counts, strict=True)]
            if all(shaped):
                fitted = [recording for recording in shaped if recording]
                _check_fitted(fitted, scenario)
                return fitted
    raise DirectlocError(_mismatch(recordings, scenario))


def recordings_of_site(
    recordings: Sequence[Recording], scenario: Scenario, site: Site
) -> list[Recording]:
    """From the site's own recordings, or from those of all the sites."""
    recordings = in_order_of_sites(recordings, scenario)
    counts = [recording.channels for recording in recordings]
    if counts == [each.channels for each in scenario.sites] and sum(counts) > site.channels:
        recordings = [recordings[scenario.sites.index(site)]]
    warn_of_other_sites(recordings, [site], scenario)
    return fit_channels(recordings, replace(scenario, sites=(site,)))


def first_channels(recordings: Sequence[Recording]) -> list[int]:
    return list(accumulate((recording.channels for recording in recordings[:-1]), initial=0))


def absent_sites(
    scenario: Scenario, recordings: Sequence[Recording], absent: Mapping[int, str]
) -> dict[str, str]:
    """From reasons by recording's number to reasons by site's name."""
    firsts = first_channels(recordings)
    return {
        site.name: reason
        for at, reason in absent.items()
        for site, own in zip(scenario.sites, scenario.site_slices, strict=True)
        if own.start < firsts[at] + recordings[at].channels and firsts[at] < own.stop
    }


def _check_fitted(recordings: list[Recording], scenario: Scenario) -> None:
    site_edges = {sites.start for sites in scenario.site_slices} | {scenario.channels}
    for recording, first in zip(recordings, first_channels(recordings), strict=True):
        stop = first + recording.channels
        if site_edges & {*range(first + 1, stop)} and not site_edges >= {first, stop}:
            sizes = ", ".join(f"{site.name} {site.channels}" for site in scenario.sites[:12])
            warn(
                f"the {recording.channels} channels of {recording.name} straddle two sites "
                f"({sizes}); check that the recordings are in the order of the sites"
            )
            break
    for note in dict.fromkeys(note for recording in recordings for note in recording.notes):
        warn(note)


def _mismatch(recordings: Sequence[Recording], scenario: Scenario) -> str:
    needed = f"the scenario has {scenario.channels} channels in {len(scenario.sites)} site(s)"
    if len(scenario.sites) == 1:
        needed = f"site {scenario.sites[0].name} has {scenario.channels} channels"
    remedy = "give one file for all, one a site or one a channel"
    if any(isinstance(recording, RawRecording) for recording in recordings):
        return f"there are {len(recordings)} recordings, but {needed}; {remedy}"
    counts = [recording.channels for recording in recordings]
    subject = f"{recordings[0].name} has" if len(counts) == 1 else "the recordings have"
    each = f" ({' + '.join(map(str, counts))})" if 1 < len(counts) <= 12 else ""
    if 2 * sum(counts) == scenario.channels and recordings[0].name.lower().endswith(".wav"):
        remedy = "a WAV file needs an I and a Q for each antenna, so real-valued data will not do"
    return f"{subject} {sum(counts)} channels{each}, but {needed}; {remedy}"
