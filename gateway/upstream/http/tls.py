"""Whom a TLS connection trusts. Every context here checks a chain, a pin, or both."""

import base64
import hashlib
import os
import ssl
from functools import lru_cache

import httpx2
from cryptography import x509
from cryptography.hazmat.primitives.serialization import Encoding, PublicFormat

from gateway.upstream.transport import NotSent


class WrongKey(ssl.SSLError):
    """The handshake showed a key that is not pinned."""

    seen = ""


def pin_of(certificate: bytes) -> str:
    key = x509.load_der_x509_certificate(certificate).public_key()
    info = key.public_bytes(Encoding.DER, PublicFormat.SubjectPublicKeyInfo)
    return "sha256/" + base64.b64encode(hashlib.sha256(info).digest()).decode()


@lru_cache(64)
def system_context(also: str | None = None) -> ssl.SSLContext:
    """The system's authorities, or those that SSL_CERT_FILE or SSL_CERT_DIR names."""
    try:
        context = httpx2.create_ssl_context()
    except OSError:
        named = os.environ.get("SSL_CERT_FILE")
        raise NotSent(f"SSL_CERT_FILE names {named}, which is no PEM file. Correct it.") from None
    if also:
        _trust(context, also)
    return context


@lru_cache(64)
def server_context(ca: str | None, pins: tuple[str, ...]) -> ssl.SSLContext:
    """A pin names the very key, so it needs no authority. With `ca` as well, both must hold."""
    if not (ca or pins):
        return system_context()
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    if ca:
        _trust(context, ca)
    else:
        context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
    if pins:
        context.sslobject_class = _pinned(pins)
    return context


def _trust(context: ssl.SSLContext, ca: str) -> None:
    context.load_verify_locations(cadata=ca)
    context.verify_flags |= ssl.VERIFY_X509_PARTIAL_CHAIN  # what the operator names need be no root


def _pinned(pins: tuple[str, ...]) -> type[ssl.SSLObject]:
    class Pinned(ssl.SSLObject):
        """As part of the handshake, the check precedes every request, direct or in a tunnel."""

        def do_handshake(self) -> None:
            super().do_handshake()
            # Only the server's own certificate: it has proved that it holds that key and no other.
            try:
                seen = pin_of(self.getpeercert(binary_form=True) or b"")
            except Exception as error:
                raise ssl.SSLError("its certificate cannot be read") from error
            if seen not in pins:
                wrong = WrongKey("its key is not pinned")
                wrong.seen = seen
                raise wrong

    return Pinned
