"""Reads SigMF recordings and collections, on disk or in an archive."""

import hashlib
import re
from collections.abc import Callable, Iterable
from dataclasses import replace
from pathlib import Path, PurePath, PureWindowsPath
from typing import TypeVar

from ..model.errors import DirectlocError, warn
from ..model.scenario import MAX_CHANNELS
from ..text.datetimes import parse_datetime
from ..text.quantities import HERTZ, quoted
from .blobs import Blob, FileBlob, archive_members, truncation_warning
from .json_fields import Fields
from .ordering import in_order_of_channels, natural_order
from .recording import REAL_VALUED, Capture, Recording, SampleType
from .route_log import route_path
from .sigmf_spatial import survey_of

META, DATA, COLLECTION = ".sigmf-meta", ".sigmf-data", ".sigmf-collection"
ARCHIVES = (".sigmf", ".sigmf.gz", ".sigmf.xz", ".sigmf.zip")

AnyPath = TypeVar("AnyPath", bound=PurePath)
Finder = Callable[[AnyPath], Blob]


def read_sigmf(path: Path) -> list[Recording]:
    """Reads a metadata file or a collection."""
    return _read(path, FileBlob)


def read_folder(folder: Path) -> list[Recording]:
    return _read_all(str(folder), folder.glob("[!.]*"), FileBlob)


def read_archive(path: Path) -> list[Recording]:
    members = archive_members(path)

    def find(member: PurePath) -> Blob:
        for name in (member, *(name for name in members if name.name == member.name)):
            if name in members:
                return members[name]
        raise DirectlocError(f"{path} has no {member.name}; pack it again with all its files")

    return _read_all(str(path), members, find)


def _read_all(where: str, paths: Iterable[AnyPath], find: Finder[AnyPath]) -> list[Recording]:
    """Reads the collections among `paths`, or if there is none the recordings, sorted by name."""
    paths = sorted(paths, key=natural_order)
    for suffix in (COLLECTION, META):
        if chosen := [path for path in paths if path.suffix.lower() == suffix]:
            recordings = [recording for path in chosen for recording in _read(path, find)]
            has_given_order = suffix == COLLECTION
            return [
                replace(each, has_given_order=has_given_order)
                for each in in_order_of_channels(recordings)
            ]
    raise DirectlocError(f"{where} holds no {META} file; name the recordings themselves")


def _read(path: AnyPath, find: Finder[AnyPath]) -> list[Recording]:
    if path.suffix.lower() != COLLECTION:
        return [_recording(path, find, [])]
    collection = Fields.read(find(path)).section("collection")
    _check_versions(collection)
    streams = collection.items("core:streams")
    if not 0 < len(streams) <= MAX_CHANNELS:
        raise collection.error("core:streams", f"a list of 1 to {MAX_CHANNELS} recordings")
    recordings = []
    for stream in streams:
        pair = [stream.get("name"), stream.get("hash")] if isinstance(stream, dict) else stream
        name, digest, *_ = [*pair, None, None] if isinstance(pair, list) else [pair, None]
        if not isinstance(name, str):
            raise collection.error("core:streams", "a list of names, each with its hash")
        meta = path.parent / (name.replace("\\", "/").removesuffix(META) + META)
        recordings.append(_recording(meta, find, [collection]))
        blob = find(meta)
        if digest and str(digest).lower() != hashlib.sha512(blob.read(0, blob.size)).hexdigest():
            changed = (
                f"{blob.name} has changed since {collection.file} was made; it is used as it is"
            )
            recordings[-1] = replace(recordings[-1], notes=(*recordings[-1].notes, changed))
    return in_order_of_channels(recordings)


def _recording(path: AnyPath, find: Finder[AnyPath], collection: list[Fields]) -> Recording:
    document = Fields.read(find(path))
    global_fields = document.section("global")
    _check_versions(global_fields)
    sample_type = _sample_type(global_fields)
    channels = global_fields.count("core:num_channels", low=1) or 1
    if channels > MAX_CHANNELS:
        raise global_fields.error("core:num_channels", f"within the limit of {MAX_CHANNELS}")
    # Drop any folder from the name, since the specification keeps a dataset beside its metadata.
    dataset = PureWindowsPath(global_fields.text("core:dataset")).name
    suffix = DATA.upper() if path.suffix.isupper() else DATA
    blob = find(path.parent / dataset if dataset else path.with_suffix(suffix))
    capture_fields = [
        Fields(document.file, entry, "a capture") for entry in document.items("captures")
    ]
    capture_fields = capture_fields or [Fields(document.file, {}, "a capture")]
    capture_fields.sort(key=lambda capture: capture.count("core:sample_start") or 0)

    frame_bytes = channels * sample_type.size
    size = blob.size - (global_fields.count("core:trailing_bytes") or 0)
    all_captures = _captures(capture_fields, global_fields, frame_bytes)
    captures = [all_captures[0], *(c for c in all_captures[1:] if c.byte_offset < size)]
    in_last, rest = divmod(max(size - captures[-1].byte_offset, 0), frame_bytes)
    samples = captures[-1].start + in_last if in_last or len(captures) > 1 else 0
    if len(captures) < len(all_captures):
        samples = min(samples, all_captures[len(captures)].start)
    annotated = _annotations_end(document) - (global_fields.count("core:offset") or 0)
    is_cut = rest or all_captures[-1].byte_offset > size or annotated > samples
    survey = survey_of(
        path.stem,
        capture_fields,
        [global_fields, *collection],
        all_captures,
        _sample_rate(global_fields),
        samples,
    )
    if survey and isinstance(path, Path) and route_path(path).is_file():
        survey = replace(survey, route_file=str(route_path(path)))
    return Recording(
        name=document.file,
        blob=blob,
        sample_type=sample_type,
        channels=channels,
        samples=samples,
        captures=tuple(captures),
        stream_offset=global_fields.count("core:offset") or 0,
        sample_rate=_sample_rate(global_fields),
        oversampling=global_fields.number("directloc:oversampling", low=1) or 1.0,
        survey=survey,
        array_channels=global_fields.count("spatial:num_elements"),
        channel_index=global_fields.count("spatial:channel_index"),
        notes=(truncation_warning(blob.name),) if is_cut else (),
    )


def _check_versions(fields: Fields) -> None:
    versions = {"SigMF": fields.text("core:version")}
    extensions = fields.values.get("core:extensions")
    for entry in extensions if isinstance(extensions, list) else []:
        if isinstance(entry, dict) and entry.get("name") in ("spatial", "directloc"):
            versions[f"the {entry['name']} extension"] = str(entry.get("version"))
        elif isinstance(entry, dict) and entry.get("optional") is False:
            warn(f"{fields.file} needs the extension {entry.get('name')!r}, which is ignored here")
    for part, version in versions.items():
        if re.match(r"v?([2-9]|[1-9]\d)", version):
            raise DirectlocError(
                f"{fields.file} uses version {quoted(version)} of {part}, but this gr-directloc "
                "reads version 1; install a newer one"
            )


def _sample_type(global_fields: Fields) -> SampleType:
    datatype = global_fields.text("core:datatype").lower()
    if re.match(r"r[fiu]\d", datatype):
        raise DirectlocError(f"{global_fields.file} (datatype {quoted(datatype)}) {REAL_VALUED}")
    sample_type = SampleType.named(datatype)
    if sample_type is None:
        raise global_fields.error("core:datatype", "a complex one, such as cf32_le, ci16_le or cu8")
    return sample_type


def _sample_rate(global_fields: Fields) -> float | None:
    """The sample rate, or None. Some writers put 0 for a rate that they do not know."""
    is_known = global_fields.number("core:sample_rate", HERTZ, low=0)
    return global_fields.number("core:sample_rate", HERTZ, low=1e-3) if is_known else None


def _captures(
    capture_fields: list[Fields], global_fields: Fields, frame_bytes: int
) -> list[Capture]:
    first = capture_fields[0].count("core:sample_start") or 0
    # Indices should count from core:offset, but some writers start again at 0 in each file.
    offset = global_fields.count("core:offset") or 0
    offset = offset if offset <= first else 0
    captures = []
    headers = 0
    frequency = global_fields.number("core:frequency", HERTZ, low=0)
    unreadable = ""
    for capture in capture_fields:
        start = (capture.count("core:sample_start") or 0) - offset
        headers += capture.count("core:header_bytes") or 0
        # A capture with no frequency keeps the previous one, which is far likelier than a retune.
        frequency = capture.number("core:frequency", HERTZ, low=0) or frequency
        stamp = parse_datetime(capture.text("core:datetime"))
        if stamp is None:
            unreadable = unreadable or capture.text("core:datetime")
        captures.append(
            Capture(
                start=start,
                byte_offset=headers + start * frame_bytes,
                frequency=frequency or None,
                stamp=stamp,
                global_index=capture.count("core:global_index"),
                phase_offset=capture.number("spatial:phase_offset") or 0.0,
                is_calibration="spatial:calibration" in capture,
            )
        )
    if unreadable:
        warn(
            f"{global_fields.file}: core:datetime {quoted(unreadable)} is ignored; "
            "write it as 2026-01-31T12:00:00.25Z"
        )
    return captures


def _annotations_end(document: Fields) -> int:
    """The sample at which the last annotation ends. Malformed annotations are ignored."""
    annotations = document.values.get("annotations")
    ends = [0]
    for entry in annotations if isinstance(annotations, list) else []:
        if isinstance(entry, dict):
            parts = (entry.get("core:sample_start"), entry.get("core:sample_count"))
            ends.append(sum(part for part in parts if isinstance(part, int)))
    return max(ends)
