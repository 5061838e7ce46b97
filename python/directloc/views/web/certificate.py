"""The self-signed certificate with which the page is served over HTTPS."""

from __future__ import annotations

import ipaddress
import ssl
from collections.abc import Iterable
from contextlib import suppress
from datetime import datetime, timedelta, timezone
from pathlib import Path
from tempfile import TemporaryDirectory

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.x509.oid import ExtendedKeyUsageOID, NameOID

from ...model.errors import warn
from .private_files import read_private, state_folder, write_private

_FILE_NAME = "web-certificate.pem"
# Apple's systems refuse a certificate that lasts over 825 days.
_LIFETIME = timedelta(days=800)


class Certificate:
    """A certificate for `hosts`, which is kept with its key, so that a browser warns only once.

    A kept one is replaced when it has expired, or lacks one of the hosts.
    """

    def __init__(self, hosts: Iterable[str]) -> None:
        names = {_general_name(host) for host in hosts if host.isascii()}
        with suppress(OSError, RuntimeError, ValueError, x509.ExtensionNotFound):
            kept = self._load(state_folder() / _FILE_NAME)
            known = set(kept.extensions.get_extension_for_class(x509.SubjectAlternativeName).value)
            if names <= known and not _has_expired(kept):
                return
            # A computer that goes between two networks then keeps one certificate for both.
            names |= known
        pem = _new_key_and_certificate(names)
        try:
            write_private(path := state_folder() / _FILE_NAME, pem)
            self._load(path)
        except (OSError, RuntimeError) as error:
            warn(f"the page's certificate cannot be kept ({error}), so the next start has another")
            with TemporaryDirectory() as folder:
                write_private(path := Path(folder, _FILE_NAME), pem)
                self._load(path)

    def _load(self, path: Path) -> x509.Certificate:
        certificate = x509.load_pem_x509_certificate(read_private(path).encode())
        self.context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        self.context.load_cert_chain(path, password="")
        self.fingerprint = certificate.fingerprint(hashes.SHA256()).hex(":").upper()
        return certificate


def _general_name(host: str) -> x509.GeneralName:
    try:
        return x509.IPAddress(ipaddress.ip_address(host))
    except ValueError:
        return x509.DNSName(host)


def _has_expired(certificate: x509.Certificate) -> bool:
    # cryptography 42 added the first of these, and deprecated the second.
    end = getattr(certificate, "not_valid_after_utc", None) or certificate.not_valid_after
    return end.replace(tzinfo=timezone.utc) < datetime.now(timezone.utc)


def _new_key_and_certificate(names: set[x509.GeneralName]) -> str:
    key = ec.generate_private_key(ec.SECP256R1())
    subject = x509.Name([x509.NameAttribute(NameOID.COMMON_NAME, "directloc")])
    start = datetime.now(timezone.utc) - timedelta(days=1)
    certificate = (
        x509.CertificateBuilder(subject, subject, key.public_key(), x509.random_serial_number())
        .not_valid_before(start)
        .not_valid_after(start + _LIFETIME)
        .add_extension(x509.SubjectAlternativeName(sorted(names, key=str)), critical=False)
        # Whoever trusts this certificate then trusts it for these names alone.
        .add_extension(x509.BasicConstraints(ca=False, path_length=None), critical=True)
        .add_extension(x509.ExtendedKeyUsage([ExtendedKeyUsageOID.SERVER_AUTH]), critical=False)
        .sign(key, hashes.SHA256())
    )
    pem, plain = serialization.Encoding.PEM, serialization.NoEncryption()
    private = key.private_bytes(pem, serialization.PrivateFormat.PKCS8, plain)
    return (certificate.public_bytes(pem) + private).decode()
