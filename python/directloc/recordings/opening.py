"""Opening the recordings that a user names."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial
from os import PathLike
from pathlib import Path

from ..model.errors import DirectlocError
from .blobs import Blob, FileBlob
from .ordering import natural_order
from .other_formats.iqf import IQF_MAGIC, read_iqf
from .other_formats.meta_sink import DETACHED, is_meta_sink, read_meta_sink
from .other_formats.raw_and_npy import read_npy, read_raw
from .other_formats.wav import WAV_MAGIC, read_wav
from .recording import Recording
from .sigmf_reader import ARCHIVES, COLLECTION, DATA, META, read_archive, read_folder, read_sigmf

RECORDING_SUFFIXES = (META, DATA, COLLECTION, *ARCHIVES, ".npy", ".wav", ".iqf", DETACHED)

_FOREIGN_MAGIC = {
    b"PK\x03\x04": "a zip or .npz file",
    b"\x1f\x8b\x08": "compressed",
    b"\x89HDF": "an HDF5 file",
    b"MATLAB": "a MATLAB file",
    b"\x89PNG": "a picture",
    b"fLaC": "a FLAC file",
    b"MCHQ": "a dump of Heimdall v2's packets",
}


def open_recordings(paths: Iterable[str | PathLike[str]]) -> list[Recording]:
    """Opens the paths in the order given. A collection, an archive or a folder may give several."""
    opened: dict[Path, list[Recording]] = {}
    given_as: dict[Path, Path] = {}
    for path in map(Path, paths):
        main = _main_file(path)
        if given_as.get(main.resolve()) == path:
            raise DirectlocError(f"{path} is given twice; name each recording once")
        # A pattern such as site* names both the metadata and the data of each recording.
        if given_as.setdefault(main.resolve(), path) == path:
            opened[main] = _open(main)
    # A pattern may also name both a collection and its recordings. Keep the collection's order.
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
    if path.suffix == DETACHED and _detached_header(path.with_suffix("")):
        return path.with_suffix("")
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
        return _open_folder(path)
    if name.endswith((META, COLLECTION)):
        return read_sigmf(path)
    if name.endswith(ARCHIVES):
        return read_archive(path)
    blob = FileBlob(path)
    if reader := _reader_of(path):
        return [reader(blob)]
    _refuse_what_is_not_raw(blob)
    return [read_raw(blob)]


def _reader_of(path: Path) -> Callable[[Blob], Recording] | None:
    """The reader for the format that the suffix or first bytes show, or None for raw data."""
    blob, suffix = FileBlob(path), path.suffix.lower()
    start = blob.read(0, 6)
    if is_meta_sink(blob):
        return read_meta_sink
    if header := _detached_header(path):
        return partial(read_meta_sink, detached=header)
    if suffix == ".npy" or start == b"\x93NUMPY":
        return read_npy
    if suffix == ".wav" or start.startswith(WAV_MAGIC):
        return read_wav
    return read_iqf if suffix == ".iqf" or start.startswith(IQF_MAGIC) else None


def _detached_header(path: Path) -> Blob | None:
    header = Path(f"{path}{DETACHED}")
    return FileBlob(header) if header.is_file() and is_meta_sink(FileBlob(header)) else None


def _open_folder(folder: Path) -> list[Recording]:
    """The folder's SigMF recordings, or if it has none, its files in other recognised formats."""
    paths = sorted((path for path in folder.glob("[!.]*") if path.is_file()), key=natural_order)
    if not any(path.suffix.lower() in (META, COLLECTION) for path in paths):
        readers = {path: _reader_of(path) for path in paths if path.suffix != DETACHED}
        if found := [reader(FileBlob(path)) for path, reader in readers.items() if reader]:
            return [replace(recording, has_given_order=False) for recording in found]
    return read_folder(folder)


def _refuse_what_is_not_raw(blob: Blob) -> None:
    """Refuses text and known foreign formats, which as samples would give a false fix."""
    start = blob.read(0, 4096)
    kind = next((kind for magic, kind in _FOREIGN_MAGIC.items() if start.startswith(magic)), None)
    printable = sum(byte in b"\t\r\n" or 32 <= byte < 127 for byte in start)
    if b"\n" in start and printable > 0.98 * len(start):
        kind = "text"
    if kind:
        raise DirectlocError(
            f"{blob.name} is {kind}, not samples; give SigMF, raw complex64, .npy or WAV"
        )
