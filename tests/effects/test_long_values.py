"""Readers run on the gateway's loop. At these sizes, one that is not linear would take hours."""

import pytest

from adapters.document import Document
from adapters.effects.contract import Contract
from adapters.effects.reader import Request
from adapters.effects.recipient import read_addresses
from adapters.effects.routes import Routes
from adapters.effects.url import read_url
from adapters.errors import Unreadable

SHOP = b"""{version: 1, name: shop, revision: 1, origins: ["https://shop.example"],
  routes: {"POST /buy": {effects: [{op: db.write, target: shop/orders}]}}}"""


def test_a_long_list_of_recipients_is_read():
    assert read_addresses("a@b.example," * 30_000 + " " * 10**7 + "c@b.example") == [
        "a@b.example",
        "c@b.example",
    ]


@pytest.mark.parametrize(
    ("name", "value", "cause"),
    [
        ("Content-Type", "a" + " " * 3_000_000 + "b", "Content-Type"),
        ("X-" + "url" * 1_000_000 + "\n", "", "would change how the service reads"),
    ],
    ids=["value", "name"],
)
def test_a_long_header_for_a_route_is_refused(name, value, cause):
    request = Request("POST", read_url("https://shop.example/buy"), ((name, value),), "a=1")
    with pytest.raises(Unreadable, match=cause):
        Routes([Contract(Document("shop", SHOP))]).effects(None, request)


@pytest.mark.parametrize("url", ["https://a.example/\ud800", "https://a.example/?\udc80"])
def test_a_url_with_half_a_surrogate_pair_is_unreadable(url):
    with pytest.raises(Unreadable):
        read_url(url)
