"""Opening the recordings that a user names."""

from collections.abc import Iterable
from os import PathLike
from pathlib import Path

from ..model.errors import DirectlocError
from .blobs import Blob, FileBlob
from .raw_and_npy import read_npy, read_raw
from .recording import Recording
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
