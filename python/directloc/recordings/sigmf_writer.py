"""Writes one SigMF recording as its samples arrive."""

from __future__ import annotations

import json
import os
import time
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any

import numpy as np

from .. import __version__
from ..model.errors import DirectlocError
from ..model.geodesy import Origin
from ..model.site import Site

_SAMPLE = np.dtype("<c8")
_SUFFIXES = (".sigmf-meta", ".sigmf-data")
# With more captures than this the metadata is rewritten once a second, and not for each.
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
    """A multi-channel cf32 recording, whose metadata on disk is whole at every moment.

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
        self.channels = channels
        self.sample_rate = sample_rate
        self.oversampling = oversampling
        self.samples_written = 0
        self._site = site
        self._place = origin.to_geodetic(site.position) if site and origin else None
        self._description = description
        self._captures: list[dict[str, Any]] = [{"core:sample_start": 0}]
        self._data = self.data_path.open("wb" if overwrite else "xb", buffering=0)
        self._save_metadata()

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
        if self._unsaved and (
            len(self._captures) <= _FEW_CAPTURES or time.monotonic() > self._saved_at + 1
        ):
            self._save_metadata()
        pending = np.ascontiguousarray(samples.T, _SAMPLE).reshape(-1).view(np.uint8).data
        while pending:
            pending = pending[self._data.write(pending) :]
        self.samples_written += samples.shape[1]

    def close(self) -> None:
        if self._data.closed:
            return
        with self._data:
            # An interrupt or a full disk may have cut the last write short.
            stride = self.channels * _SAMPLE.itemsize
            self.samples_written = self._data.tell() // stride
            self._data.truncate(self.samples_written * stride)
        last_start = self._captures[-1]["core:sample_start"]
        if last_start > 0 and last_start >= self.samples_written:
            self._captures.pop()
        self._save_metadata()

    def __enter__(self) -> SigmfWriter:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _save_metadata(self) -> None:
        draft = self.meta_path.with_name(f".{self.meta_path.name}.{os.getpid()}.part")
        try:
            draft.write_text(json.dumps(self._metadata(), indent=1) + "\n", encoding="utf-8")
            draft.replace(self.meta_path)
        finally:
            draft.unlink(missing_ok=True)
        self._unsaved = False
        self._saved_at = time.monotonic()

    def _metadata(self) -> dict[str, Any]:
        overall: dict[str, Any] = {
            "core:datatype": "cf32_le",
            "core:version": "1.2.0",
            "core:num_channels": self.channels,
            "core:sample_rate": float(self.sample_rate) if self.sample_rate else None,
            "core:description": self._description,
            "core:recorder": f"gr-directloc {__version__}",
        }
        extensions = {}
        geometry: dict[str, Any] = {}
        if self._place:
            lat, lon, alt = self._place
            overall["core:geolocation"] = {"type": "Point", "coordinates": [lon, lat, alt]}
        if self._site:
            extensions["spatial"] = "1.1.0"
            overall |= {"spatial:num_elements": self._site.channels, "spatial:channel_index": 0}
            geometry = {
                "spatial:aperture_azimuth": float(self._site.heading % 360),
                "spatial:element_geometry": [{"point": at} for at in self._site.elements.tolist()],
            }
        if self.oversampling != 1:
            extensions["directloc"] = "1.0.0"
            overall["directloc:oversampling"] = float(self.oversampling)
        overall["core:extensions"] = [
            {"name": name, "version": version, "optional": True}
            for name, version in extensions.items()
        ] or None
        return {
            "global": _without_none(overall),
            "captures": [capture | geometry for capture in self._captures],
            "annotations": [],
        }


def _without_none(fields: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in fields.items() if value is not None}


def _datetime_text(seconds: int, fraction: float) -> str:
    """To the picosecond: a nanosecond is 30 cm of path."""
    carry, picoseconds = divmod(round(fraction * 1e12), 10**12)
    whole = datetime(1970, 1, 1) + timedelta(seconds=int(seconds) + carry)
    return f"{whole.isoformat()}.{picoseconds:012d}Z"
