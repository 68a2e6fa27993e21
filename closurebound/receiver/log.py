"""The receiver's logger, under the name that a server configures."""

import logging

log = logging.getLogger("closurebound.receiver")
