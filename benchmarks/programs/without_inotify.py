"""The gateway as it runs where files cannot be watched, and are compared by their stamps."""

from functools import partialmethod

from adapters.closure.disk import Disk
from gateway.cli import main

watching = Disk.__init__
Disk.__init__ = partialmethod(
    lambda self, *given, **named: watching(self, *given, **named | {"notify": False})
)
main()
