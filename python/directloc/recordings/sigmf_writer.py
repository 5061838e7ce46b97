"""Writes one SigMF recording as its samples arrive."""

from __future__ import annotations

import errno
import json
import os
import shutil
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from datetime import datetime, timedelta
from io import FileIO
from pathlib import Path
from typing import Any

import numpy as np

from .. import __version__
from ..model.errors import DirectlocError
from ..model.geodesy import Origin
from ..model.site import Site

_SAMPLE = np.dtype("<c8")
_SUFFIXES = (".sigmf-meta", ".sigmf-data")
# Above this many captures, the metadata is rewritten once a second rather than for each capture.
_FEW_CAPTURES = 50


def sigmf_paths(path: str | os.PathLike[str]) -> tuple[Path, Path]:
    """The metadata and data files of a recording named by either, or by its base name."""
    path = Path(path)
    base = path.with_suffix("") if path.suffix in _SUFFIXES else path
    return Path(f"{base}{_SUFFIXES[0]}"), Path(f"{base}{_SUFFIXES[1]}")


def refuse_existing(*paths: Path) -> None:
    for path in paths:
        if os.path.lexists(path):
            raise DirectlocError(f"{path} exists; choose another name, or ask to overwrite it")


class SigmfWriter:
    """Writes a multi-channel cf32 recording, and keeps its metadata on disk valid at all times.

    An old recording is replaced only once the first samples are safely written.

    `site` adds the array's geometry and heading, and with `origin` its place on the earth.
    `sample_rate` and `oversampling` may also be set later, as attributes.
    """

    def __init__(
        self,
        path: str | os.PathLike[str],
        channels: int,
        *,
        sample_rate: float | None = None,
        oversampling: float = 1.0,
        site: Site | None = None,
        origin: Origin | None = None,
        description: str | None = None,
        overwrite: bool = False,
    ) -> None:
        self.meta_path, self.data_path = sigmf_paths(path)
        if not overwrite:
            refuse_existing(self.meta_path, self.data_path)
        for each in (self.meta_path, self.data_path):
            _require_writable(each)
        self.channels = channels
        self.sample_rate = sample_rate
        self.oversampling = oversampling
        self.samples_written = 0
        self._site = site
        self._geodetic_position = (
            origin.to_geodetic(site.position) if site and origin and not site.moves else None
        )
        self._description = description
        self._captures: list[dict[str, Any]] = [{"core:sample_start": 0}]
        self._data: FileIO | None = None
        self._unsaved, self._saved_at = True, 0.0
        if not any(path.exists() for path in (self.meta_path, self.data_path)):
            self._data = self._begin(np.empty((channels, 0)))

    def start_capture(
        self,
        *,
        frequency: float | None = None,
        time: tuple[int, float] | None = None,
        global_index: int | None = None,
    ) -> None:
        """Describe the samples that follow: at the start, and after each gap or retune.

        `time` is the next sample's, in whole Unix seconds and a fraction. `global_index` is its
        number in the radio's stream. Nothing carries over from the capture before.
        """
        capture = {
            "core:sample_start": self.samples_written,
            "core:frequency": None if frequency is None else float(frequency),
            "core:datetime": None if time is None else _datetime_text(*time),
            "core:global_index": None if global_index is None else int(global_index),
        }
        if self._captures[-1]["core:sample_start"] == self.samples_written:
            self._captures.pop()
        self._captures.append(_without_none(capture))
        self._unsaved = True

    def write(self, samples: np.ndarray) -> None:
        """Append (channels, n) samples."""
        if samples.ndim != 2 or len(samples) != self.channels:
            raise DirectlocError(
                f"{self.data_path} takes {self.channels} channels, not the shape {samples.shape}"
            )
        if not samples.size:
            return
        if self._data is None:
            self._data = self._begin(samples)
        else:
            if self._unsaved and (
                len(self._captures) <= _FEW_CAPTURES or time.monotonic() > self._saved_at + 1
            ):
                self._save_metadata()
            self._append(self._data, samples)
        self.samples_written += samples.shape[1]

    def close(self) -> None:
        if self._data is None or self._data.closed:
            return
        with self._data:
            # An interrupt or a full disk may have cut the last write short.
            stride = self.channels * _SAMPLE.itemsize
            self.samples_written = self._data.tell() // stride
            self._data.truncate(self.samples_written * stride)
            is_linked = os.fstat(self._data.fileno()).st_nlink > 0
        if not is_linked:
            # Another writer has replaced the files, so leave its metadata alone.
            return
        last_start = self._captures[-1]["core:sample_start"]
        if last_start > 0 and last_start >= self.samples_written:
            self._captures.pop()
        self._save_metadata()

    def __enter__(self) -> SigmfWriter:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _begin(self, samples: np.ndarray) -> FileIO:
        """Creates both files under temporary names, so a full disk destroys no old recording."""
        with ExitStack() as on_failure:
            with _replacing(self.meta_path) as meta, _replacing(self.data_path) as temporary:
                data = on_failure.enter_context(FileIO(temporary, "w"))
                self._append(data, samples)
                self._write_metadata(meta)
            on_failure.pop_all()
        return data

    def _append(self, data: FileIO, samples: np.ndarray) -> None:
        pending = np.ascontiguousarray(samples.T, _SAMPLE).reshape(-1).view(np.uint8).data
        with _naming_in_errors(self.data_path):
            while pending:
                pending = pending[data.write(pending) :]

    def _save_metadata(self) -> None:
        with _replacing(self.meta_path) as temporary:
            self._write_metadata(temporary)

    def _write_metadata(self, path: Path) -> None:
        with _naming_in_errors(self.meta_path):
            path.write_text(json.dumps(self._metadata(), indent=1) + "\n", encoding="utf-8")
        self._unsaved = False
        self._saved_at = time.monotonic()

    def _metadata(self) -> dict[str, Any]:
        global_fields: dict[str, Any] = {
            "core:datatype": "cf32_le",
            "core:version": "1.2.0",
            "core:num_channels": self.channels,
            "core:sample_rate": float(self.sample_rate) if self.sample_rate else None,
            "core:description": self._description,
            "core:recorder": f"gr-directloc {__version__}",
        }
        extensions = {}
        geometry: dict[str, Any] = {}
        if self._geodetic_position:
            lat, lon, alt = self._geodetic_position
            global_fields["core:geolocation"] = {"type": "Point", "coordinates": [lon, lat, alt]}
        if self._site:
            extensions["spatial"] = "1.1.0"
            global_fields |= {
                "spatial:num_elements": self._site.channels,
                "spatial:channel_index": 0,
            }
            geometry = {
                "spatial:aperture_azimuth": float(self._site.heading % 360),
                "spatial:element_geometry": [{"point": at} for at in self._site.elements.tolist()],
            }
            if self._site.moves:
                del geometry["spatial:aperture_azimuth"]
        if self.oversampling != 1:
            extensions["directloc"] = "1.0.0"
            global_fields["directloc:oversampling"] = float(self.oversampling)
        global_fields["core:extensions"] = [
            {"name": name, "version": version, "optional": True}
            for name, version in extensions.items()
        ] or None
        return {
            "global": _without_none(global_fields),
            "captures": [capture | geometry for capture in self._captures],
            "annotations": [],
        }


def _require_writable(path: Path) -> None:
    """Raises now the error that would otherwise come only with the first samples."""
    target = path.resolve()
    with _naming_in_errors(path):
        if target.is_dir() or (target.exists() and not os.access(target, os.W_OK)):
            code = errno.EISDIR if target.is_dir() else errno.EACCES
            raise OSError(code, os.strerror(code))
        if target.is_file() or not target.exists():
            tempfile.TemporaryFile(dir=target.parent).close()


@contextmanager
def _replacing(path: Path) -> Iterator[Path]:
    """Yields a temporary path that then replaces `path`. Symbolic links and devices are kept."""
    target = path.resolve()
    is_device = target.exists() and not target.is_file()
    temporary = target.with_name(f".{target.name}.{os.getpid()}.part")
    try:
        yield target if is_device else temporary
        if not is_device:
            with suppress(OSError):
                shutil.copymode(target, temporary)
            temporary.replace(target)
    finally:
        if not is_device:
            temporary.unlink(missing_ok=True)


@contextmanager
def _naming_in_errors(path: Path) -> Iterator[None]:
    """Puts `path` into an OSError, which would otherwise name no file or a temporary one."""
    try:
        yield
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from None


def _without_none(fields: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in fields.items() if value is not None}


def _datetime_text(seconds: int, fraction: float) -> str:
    """An ISO 8601 time to the picosecond, since a nanosecond is already 30 cm of path."""
    carry, picoseconds = divmod(round(fraction * 1e12), 10**12)
    whole = datetime(1970, 1, 1) + timedelta(seconds=int(seconds) + carry)
    return f"{whole.isoformat()}.{picoseconds:012d}Z"
