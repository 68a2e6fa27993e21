from contextlib import ExitStack, closing

import pytest

from tests.servers.authority import Authority
from tests.warm import forking, space

__all__ = ["forking", "space"]


@pytest.fixture
def running():
    """Takes a server of the test's own, and closes it afterwards."""
    with ExitStack() as stack:
        yield lambda server: stack.enter_context(closing(server))


@pytest.fixture
def authority(running):
    return running(Authority())
