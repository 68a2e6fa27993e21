"""A file of trusted certificates, however it was saved."""

import base64
import re
import ssl

from adapters.errors import Problem
from adapters.text import decode

_BLOCK = re.compile(r"-----BEGIN CERTIFICATE-----([^-]*)(-----END CERTIFICATE-----)?")


def read_authorities(data: bytes) -> str:
    """Its certificates as clean PEM. Raises ValueError, with words that follow the file's name."""
    try:
        text = decode(data, "")
    except Problem:
        text = data.decode("latin-1")  # only comments can be in a code page, and they are dropped
    blocks = _BLOCK.findall(text)
    if not blocks and "PRIVATE KEY-----" in text:
        raise ValueError("holds a private key, and no certificate")
    try:
        if not all(end for _, end in blocks):
            raise ValueError
        every = [base64.b64decode("".join(body.split()), validate=True) for body, _ in blocks]
        pem = "".join(map(ssl.DER_cert_to_PEM_cert, every or [data]))
        ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT).load_verify_locations(cadata=pem)
    except (ValueError, ssl.SSLError):
        raise ValueError(
            "has a damaged certificate" if blocks else "holds no certificate"
        ) from None
    return pem
