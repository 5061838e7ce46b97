"""Creates and reads the link's CURVE key files.

A key's owner is the site named inside its file. The name of the file does not matter.
"""

from __future__ import annotations

import json
import os
import re
import stat
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from itertools import count
from pathlib import Path

import zmq
from zmq.utils import z85

from ..model.errors import DirectlocError
from ..model.names import name_key
from ..model.whole_files import write_error

VERSION = 1
CENTRE_FILE = "centre.secret"
SECRET, PUBLIC = ".secret", ".public"
_MAX_FILE_BYTES = 16_384
_MAX_STEM_CHARACTERS = 40
_KEY_CHARACTERS = 40
_OTHERS_ACCESS = stat.S_IRWXG | stat.S_IRWXO

Folder = str | os.PathLike[str]


@dataclass(frozen=True)
class SiteKey:
    """The content of a site's key file.

    `secret` is the site's secret key and `centre` the centre's public key, both in ZeroMQ's Z85.
    """

    path: Path
    site: str
    centre: str
    secret: str = field(repr=False)

    def is_for(self, site: str) -> bool:
        return name_key(site) == name_key(self.site)


class ThrowawayKeys:
    """Keys for a link within one process. They are never stored, so no other program can join."""

    def __init__(self, sites: Sequence[str]) -> None:
        require_curve()
        public, self.centre = (key.decode() for key in zmq.curve_keypair())
        self.sites = {
            site: SiteKey(Path(), site, public, zmq.curve_keypair()[1].decode()) for site in sites
        }
        self.admitted = {public_of(key.secret): site for site, key in self.sites.items()}

    def __str__(self) -> str:
        return "this process"


Keys = Folder | ThrowawayKeys


def centre_secret(folder: Keys) -> str:
    if isinstance(folder, ThrowawayKeys):
        return folder.centre
    path = _readable_folder(folder) / CENTRE_FILE
    if not path.exists():
        raise DirectlocError(
            f"{folder} has no {CENTRE_FILE}; give the folder that 'directloc keys' made"
        )
    (secret,) = _read(path, "secret")
    _check_private(path)
    return secret


def admitted_sites(folder: Keys, on_error: Callable[[str], object]) -> dict[str, str]:
    """Site names by public key. A file that cannot be read goes to `on_error` and is skipped."""
    if isinstance(folder, ThrowawayKeys):
        return folder.admitted
    return {key: site for _, (site, key) in _read_all(folder, PUBLIC, on_error, "site", "public")}


def site_key(folder: Keys, site: str) -> SiteKey:
    """The key of `site`, or else another site's key that was evidently copied here by mistake.

    The caller tells the two apart with `SiteKey.is_for`.
    """
    if isinstance(folder, ThrowawayKeys):
        return folder.sites[site]
    faults: list[str] = []
    keys = _site_keys(_readable_folder(folder), faults.append)
    if own := [key for key in keys if key.is_for(site)]:
        if len({key.secret for key in own}) > 1:
            raise DirectlocError(
                f"{own[0].path} and {own[1].path} are both keys of site {site}; remove the old one"
            )
        _check_private(own[0].path)
        return own[0]
    if faults:
        raise DirectlocError(faults[0])
    expected = _stem(site) + SECRET
    for key in keys:
        if len(keys) == 1 or key.path.name == expected:
            return key
    raise DirectlocError(
        f"{folder} has no key for site {site}; copy {expected} into it "
        "from the folder that 'directloc keys' made"
    )


def make_keys(folder: Path, sites: Sequence[str]) -> list[str]:
    """Makes the missing keys, and changes no file. Returns a line of report for each key owner."""
    require_curve()
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    except OSError as error:
        raise write_error(folder, error) from None
    secrets = {name_key(key.site): key.path for key in _site_keys(folder, _raise_error)}
    admitted = {name_key(site): site for site in admitted_sites(folder, _raise_error).values()}
    centre = folder / CENTRE_FILE
    is_new = not centre.exists()
    if is_new and (secrets or admitted):
        raise DirectlocError(
            f"{folder} has sites' keys but no {CENTRE_FILE}; run this on the centre's folder, "
            "or give a new folder to replace every key"
        )
    if is_new:
        _create({centre: {"secret": zmq.curve_keypair()[1].decode()}})
    centre_public = public_of(centre_secret(folder))
    lines = [f"centre: {'made' if is_new else 'kept'} {centre}"]
    for site in sites:
        secret_file = secrets.get(name_key(site))
        if admitted.pop(name_key(site), None):
            lines.append(f"site {site}: kept {secret_file or 'its key'}")
        elif secret_file:
            lines.append(
                f"site {site}: revoked; for a new key, delete {secret_file} and run this again"
            )
        else:
            lines.append(f"site {site}: made {_add_site(folder, site, centre_public)}")
    return lines + [f"site {site}: kept, but not in the scenario" for site in admitted.values()]


def public_of(secret: str) -> str:
    return zmq.curve_public(secret.encode()).decode()


def require_curve() -> None:
    if not zmq.has("curve"):
        raise DirectlocError("this ZeroMQ was built without CURVE; install Debian's python3-zmq")


def _add_site(folder: Path, site: str, centre: str) -> Path:
    stems = (_stem(site) + (f"-{number}" if number > 1 else "") for number in count(1))
    pairs = ((folder / (stem + SECRET), folder / (stem + PUBLIC)) for stem in stems)
    secret_file, public_file = next(pair for pair in pairs if not any(map(os.path.lexists, pair)))
    public, secret = (key.decode() for key in zmq.curve_keypair())
    _create(
        {
            secret_file: {"site": site, "secret": secret, "centre": centre},
            public_file: {"site": site, "public": public},
        }
    )
    return secret_file


def _stem(site: str) -> str:
    return "site-" + re.sub(r"\W+", "-", name_key(site))[:_MAX_STEM_CHARACTERS]


def _create(files: dict[Path, dict[str, str]]) -> None:
    """Creates all the files or none, with mode 600 from the start, and overwrites nothing."""
    made: list[Path] = []
    for path, fields in files.items():
        try:
            with open(path, "x", opener=lambda name, flags: os.open(name, flags, 0o600)) as file:
                made.append(path)
                file.write(json.dumps({"version": VERSION, **fields}, indent=1) + "\n")
                file.flush()
                os.fsync(file.fileno())
        except OSError as error:
            for each in made:
                each.unlink()
            raise write_error(path, error) from None


def _readable_folder(folder: Folder) -> Path:
    require_curve()
    try:
        os.scandir(folder).close()
    except OSError as error:
        raise DirectlocError(
            f"cannot read keys from {folder}: {error.strerror}; "
            "give a folder of this user's, with keys from 'directloc keys'"
        ) from None
    return Path(folder)


def _site_keys(folder: Folder, on_error: Callable[[str], object]) -> list[SiteKey]:
    files = _read_all(folder, SECRET, on_error, "site", "centre", "secret")
    return [SiteKey(path, *values) for path, values in files]


def _read_all(
    folder: Folder, suffix: str, on_error: Callable[[str], object], *names: str
) -> list[tuple[Path, list[str]]]:
    files = []
    for path in sorted(Path(folder).glob(f"[!.]*{suffix}")):
        try:
            if path.name != CENTRE_FILE:
                files.append((path, _read(path, *names)))
        except DirectlocError as error:
            on_error(str(error))
    return files


def _read(path: Path, *names: str) -> list[str]:
    try:
        fits = path.is_file() and path.stat().st_size <= _MAX_FILE_BYTES
        fields = json.loads(path.read_bytes()) if fits else {}
        if fields["version"] > VERSION:
            raise DirectlocError(f"{path} is from a newer release; upgrade gr-directloc")
        # Only a site's file has a "site" field. This check keeps a site's secret, renamed to the
        # centre's file, from passing for the centre's key.
        if ("site" in fields) == ("site" in names) and all(
            _is_valid_field(n, fields[n]) for n in names
        ):
            return [fields[name] for name in names]
    except OSError as error:
        raise DirectlocError(
            f"cannot read {path}: {error.strerror}; it must belong to the user who runs this"
        ) from None
    except DirectlocError:
        raise
    except (ValueError, LookupError, TypeError, RecursionError):
        pass
    raise DirectlocError(f"{path} is damaged, or another kind of file; copy it again, or remove it")


def _is_valid_field(name: str, value: object) -> bool:
    if not isinstance(value, str):
        return False
    if name == "site":
        return bool(value)
    # Five Z85 characters encode four bytes, but 85^5 > 2^32, so check each group for overflow.
    digits = [z85.Z85CHARS.index(letter) for letter in value.encode()]
    largest = [z85.Z85CHARS.index(letter) for letter in z85.encode(b"\xff" * 4)]
    groups = (digits[start : start + 5] for start in range(0, _KEY_CHARACTERS, 5))
    return len(digits) == _KEY_CHARACTERS and all(group <= largest for group in groups)


def _check_private(path: Path) -> None:
    if path.stat().st_mode & _OTHERS_ACCESS:
        raise DirectlocError(f"{path} is open to other users; run: chmod 600 {path}")


def _raise_error(fault: str) -> None:
    raise DirectlocError(fault)
