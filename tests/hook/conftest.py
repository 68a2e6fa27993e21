import pytest

from tests.hook.client import Hook


@pytest.fixture
def hook(space):
    return space.end_later(Hook(space))
