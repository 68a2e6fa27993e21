"""`closurebound guard`: the receiver's checks, as a sidecar for an unmodified server."""
