"""URLs, email addresses and amounts: one spelling each, or ⊥."""

import socket

import pytest
from hypothesis import given
from hypothesis import strategies as st

from adapters.effects.money import read_money
from adapters.effects.recipient import read_addresses
from adapters.effects.url import canonical_url, read_host
from adapters.errors import Unreadable


@pytest.mark.parametrize(
    ("written", "canonical"),
    [
        ("HTTPS://Example.COM", "https://example.com/"),
        ("https://example.com.:443/a?key=secret#x", "https://example.com/a"),
        ("http://example.com:0080/", "http://example.com/"),
        ("http://example.com:443/", "http://example.com:443/"),
        ("https://good.example:pw@evil.example/", "https://evil.example/"),
        ("https://evil.example?@good.example/", "https://evil.example/"),
        ("https://evil.example#@good.example/", "https://evil.example/"),
        ("https://Bücher.example/ü b", "https://xn--bcher-kva.example/%C3%BC%20b"),
        ("https://\uff45xample\u3002com/", "https://example.com/"),
        ("https://GitHub.com/Acme/Site/README", "https://github.com/acme/site/README"),
        ("http://2130706433/", "http://127.0.0.1/"),
        ("http://0x7F.1/", "http://127.0.0.1/"),
        ("http://0177.0.0.01/", "http://127.0.0.1/"),
        ("http://[::FFFF:7f00:1]/", "http://127.0.0.1/"),
        ("http://[0:0::0001]:8/", "http://[::1]:8/"),
        ("https://h/a/./b/../../../c/.", "https://h/c/"),
        ("https://h/%61%2fb%/100%25", "https://h/a%2Fb%25/100%25"),
    ],
)
def test_a_url_has_one_spelling(written, canonical):
    assert canonical_url(written) == canonical == canonical_url(canonical)


@pytest.mark.parametrize(
    "written",
    [
        "example.com/a",
        "//example.com",
        "https:example.com",
        "https:///example.com",
        "file:///etc/passwd",
        "javascript:alert(1)",
        " https://h/",
        "https://h/a\n",
        "https://good.example\\@evil.example/",
        "https://a@b@c/",
        "https://exa\tmple.com/",
        "https://%65vil.example/",
        "https://a..b/",
        "https://faß.example/",
        "https://h:65536/",
        "http://1.2.3.4.5/",
        "http://256.0.0.1/",
        "http://08.0.0.1/",
        "http://name.1/",
        "http://[::1%25eth0]/",
        "https://h/a/%2e%2e/b",
        "https://h/a/..%2fb",
        "https://h/a/..;/b",
        "https://h/" + "a" * 20_000,
    ],
    ids=lambda text: text[:40],
)
def test_a_url_that_clients_disagree_on_is_unreadable(written):
    with pytest.raises(Unreadable):
        canonical_url(written)


@given(st.lists(st.tuples(st.sampled_from(["{}", "0{:o}", "0x{:x}"]), st.integers(0, 70_000))))
def test_a_numeric_host_is_the_address_that_the_c_library_reads(parts):
    host = ".".join(form.format(number) for form, number in parts[:5]) or "0"
    try:
        expected = socket.inet_ntoa(socket.inet_aton(host))
    except OSError:
        with pytest.raises(Unreadable):
            read_host(host)
    else:
        assert read_host(host) == expected


@pytest.mark.parametrize(
    ("header", "addresses"),
    [
        ("", []),
        ("Ann@Corp.Example", ["ann@corp.example"]),
        (
            '"Lee, Ann" <a@x.example>; Zoë B. <b@bücher.example>,',
            ["a@x.example", "b@xn--bcher-kva.example"],
        ),
        ('"a@x.example" <A@x.example>, a@x.example', ["a@x.example"]),
    ],
)
def test_every_recipient_of_a_header_is_found(header, addresses):
    assert read_addresses(header) == addresses


@pytest.mark.parametrize(
    "header",
    [
        "ann",
        "a@x.example b@y.example",
        "a@x.example\r\nBcc: b@y.example",
        '"b@y.example, Ann" <a@x.example>',
        "b@y.example <a@x.example>",
        "a@x.example (b@y.example)",
        "b%y.example@x.example",
        '"b@y.example"@x.example',
        "=?utf-8?q?b=40y?=@x.example",
        "team: a@x.example;",
        "<@y.example:a@x.example>",
    ],
)
def test_a_header_that_mailers_disagree_on_is_unreadable(header):
    with pytest.raises(Unreadable):
        read_addresses(header)


@pytest.mark.parametrize(
    ("value", "decimals", "money"),
    [
        (0.1, None, "0.1 USD"),
        ("120.50", None, "120.5 USD"),
        (12050, 2, "120.5 USD"),
        (1e3, 0, "1000 USD"),
    ],
)
def test_an_amount_is_exact(value, decimals, money):
    assert str(read_money(value, "usd", decimals)) == money


@pytest.mark.parametrize(
    "value", [-1, True, "1e3", "1,000", " 1", "NaN", "\u0661", 1e300, [1], 1.5]
)
def test_an_amount_that_is_not_plain_is_unreadable(value):
    with pytest.raises(Unreadable):
        read_money(value, "USD", 2)
