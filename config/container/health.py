"""The image's health check: exits 0 if the gateway on this port is ready, with or without TLS."""

import ssl
import sys
from http.client import HTTPConnection, HTTPException, HTTPSConnection

port = int(sys.argv[1])
# The certificate is for the public name. This sends no secret, and stays on loopback.
any_name = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
any_name.check_hostname, any_name.verify_mode = False, ssl.CERT_NONE

faults = []
for connection in (
    HTTPConnection("127.0.0.1", port, timeout=6),
    HTTPSConnection("127.0.0.1", port, timeout=6, context=any_name),
):
    try:
        connection.request("GET", "/readyz")
        ready = connection.getresponse().status == 200
    except (OSError, HTTPException) as error:
        faults.append(error)
    else:
        sys.exit(0 if ready else "Not ready. `closurebound status` says why.")
sys.exit(f"No answer on port {port}: {faults[0]}")
