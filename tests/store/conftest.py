from contextlib import ExitStack, closing

import pytest

from gateway.store.postgres import PostgresStore
from gateway.store.sqlite import SqliteStore


@pytest.fixture(params=["sqlite", "postgres"])
def url(request):
    """`store` in gateway.yaml, for each engine."""
    return request.getfixturevalue("database") if request.param == "postgres" else ""


@pytest.fixture
def connect(url, space):
    """Opens the workspace's store, as one more process would."""
    space.configure(**{"store": url} if url else {})
    with ExitStack() as opened:

        def connect(**options):
            folder = space.home / "state"
            store = PostgresStore(url, **options) if url else SqliteStore(folder, **options)
            return opened.enter_context(closing(store))

        yield connect
