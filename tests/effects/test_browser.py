"""The browser reader, against what real Chromium then sends."""

import json
import os
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl

import pytest

from adapters.document import Document
from adapters.effects.contract import Contract, built_in
from adapters.effects.engine import normalize
from adapters.effects.routes import Routes
from adapters.errors import Unreadable
from tests.browser import bank_contract, browser_server
from tests.effects.listed import assert_covers, site_of, spelled
from tests.harness import Client, eventually

CONTRACT = built_in("playwright")
GET_ROUTE = "  GET /quick: {effects: *payment, payload: [memo]}\n"
QUERY = "payee=a&amount=5&currency=USD&invoice=1"
FIELDS = (
    "<input name=payee value=a><input name=amount value=5><input name=invoice value=1>"
    "<input type=hidden name=currency value=USD>"
)
BUTTON = "<button id=go>Pay</button>"
INPUT, PAYEE = "db.write browser/page", "[name=payee]"


def form(inside=BUTTON, attributes="method=post action=/pay"):
    return f"<form {attributes}>{FIELDS}{inside}</form>"


def click(target="#go", **more):
    return "browser_click", {"target": target, **more}


def press(key):
    return "browser_press_key", {"key": key}


def typing(text, target=PAYEE, **more):
    return "browser_type", {"target": target, "text": text, **more}


def tick(target):
    field = {"name": "box", "target": target, "type": "checkbox", "value": "true"}
    return "browser_fill_form", {"fields": [field]}


def bank_at(origin):
    return Contract(Document("bank", (bank_contract(origin) + GET_ROUTE).encode()))


class Pages(BaseHTTPRequestHandler):
    def do_GET(self):
        path, _, query = self.path.partition("?")
        if path in ("/pay", "/quick"):
            sent = self.rfile.read(int(self.headers.get("Content-Length", 0))).decode()
            self.server.payments.append(dict(parse_qsl(sent or query, keep_blank_values=True)))
        page = ("<!doctype html>" + (self.server.page if path == "/" else "")).encode()
        self.send_response(200)
        self.send_header("Content-Type", "text/html; charset=utf-8")
        self.send_header("Content-Security-Policy", "script-src 'none'")
        self.send_header("Content-Length", str(len(page)))
        self.end_headers()
        self.wfile.write(page)

    def do_POST(self):
        self.do_GET()

    def log_message(self, *_):
        pass


class Browser:
    def __init__(self, client, web, folder):
        self.client, self.web, self.origin = client, web, f"http://127.0.0.1:{web.server_port}"
        self.bank = bank_at(self.origin)
        self.site = site_of("browser", folder, routes=Routes([self.bank]))

    def do(self, tool, arguments):
        result = self.client.call(tool, arguments)
        assert not result.get("isError"), result.text

    def show(self, page, focus=None):
        self.web.page, self.web.payments = page, []
        self.do("browser_navigate", {"url": self.origin})
        if focus:
            self.do("browser_evaluate", {"target": focus, "function": "(node) => node.focus()"})

    def read(self, tool, arguments, site=None):
        probe = normalize(CONTRACT, self.site, tool, arguments, whole=False).probe
        witness = probe and dict(self.client.call(*probe))
        return normalize(CONTRACT, site or self.site, tool, arguments, witness=witness)


def check_payment(browser, page, call, focus=None):
    browser.show(page, focus)
    (expected,) = browser.read(*call).effects
    assert browser.web.payments == []
    browser.do(*call)
    (sent,) = eventually(lambda: browser.web.payments)
    browser.do("browser_wait_for", {"textGone": "Pay"})  # or its answer interrupts the next page
    (same,) = normalize(browser.bank, browser.site, "pay", sent).effects
    assert expected.auth_key == same.auth_key


PAYMENTS = [
    (form(), click()),
    (form("<button><b id=go>Pay</b></button>"), click()),
    (form("<input type=submit id=b>") + "<label id=go for=b>Pay</label>", click()),
    (form("", "id=f method=post action=/pay") + "<button id=go form=f>Pay</button>", click()),
    (form("<button id=go name=memo value='a&b c;ü'>Pay</button>"), click()),
    (form("<button id=go formaction=/pay formmethod=post>Pay</button>", "action=/x"), click()),
    (form(f"<textarea name=memo>a\nb</textarea><input name=x disabled>{BUTTON}"), click()),
    (form(attributes="action=/quick?payee=dropped"), click()),
    (
        "<img name=querySelectorAll><img name=characterSet>"
        + form(
            "".join(
                f"<fieldset name={name}></fieldset>"
                for name in ("action", "method", "enctype", "elements", "children", "matches")
            )
            + BUTTON
        ),
        click(),
    ),
    (f"<div><template shadowrootmode=open>{form()}</template></div>", press("Enter"), PAYEE),
    (
        f'<iframe srcdoc="{form()}"></iframe>',
        click("iframe >> internal:control=enter-frame >> #go"),
    ),
    (f"<a href='/quick?{QUERY}'><b id=go>Pay</b></a>", click()),
    (f"<a id=go href='/quick?{QUERY}'>Pay</a>", press("Enter"), "#go"),
    (form(f"<button name=memo value=first>Pay</button>{BUTTON}"), press("\n"), PAYEE),
    (form(), press("Space"), "#go"),
    (form(), typing("Zoë & Co", submit=True)),
]
#: Each could pay, but not in a way that can be told exactly.
REFUSED = [
    (form(), click("form")),
    (form(), click(doubleClick=True)),
    (form(), click("input")),
    (form(), click("#missing")),
    (form(), ("browser_drag", {"startTarget": "#go", "endTarget": "#go"})),
    (form(), typing(" ", "#go", slowly=True)),
    (form(), typing("b\n", slowly=True)),
    (form(), typing("b\nc", submit=True)),
    (form(f"<input name=memo maxlength=2>{BUTTON}"), typing("long", "[name=memo]", submit=True)),
    (form(f"<input id=off inert>{BUTTON}"), typing(" ", "#off", slowly=True)),
    (form("<button id=go role=checkbox aria-checked=false>Pay</button>"), tick("#go")),
    (form("<button><b id=go tabindex=0>Pay</b></button>"), press("Enter"), "#go"),
    (form("<button accesskey=p>Pay</button>"), press("Alt+p")),
    (form("<input id=go type=image alt=Pay>"), click()),
    (form(f"<input name=memo required>{BUTTON}"), click()),
    (form(f"<input name=fee value=1>{BUTTON}"), click()),
    (form(f"<input name=amount value=900>{BUTTON}"), click()),
    (form(attributes="method=post action=/other"), click()),
    (form(attributes="method=post action=/pay enctype=multipart/form-data"), click()),
    (
        form(f"<input name=memo value=ü>{BUTTON}", "method=post action=/pay accept-charset=latin1"),
        click(),
    ),
    (f'<iframe id=go srcdoc="{form()}"></iframe>', click()),
]
OTHERS = [
    (form(f"<input id=box type=checkbox>{BUTTON}"), click("#box"), INPUT),
    (form("<label><input id=box type=checkbox><a href=/t>T</a></label>"), tick("#box"), INPUT),
    (form(), typing("a b", slowly=True), INPUT),
    (form(), typing("two\nlines\n"), INPUT),
    (form(), typing("\n\n"), INPUT),
    (form(), press("x"), INPUT, PAYEE),
    (form(), press("Space"), INPUT, PAYEE),
    (form(), press("x"), "tool.call browser/browser_press_key", "#go"),
    (form("<button id=go type=button>More</button>"), click(), "tool.call browser/browser_click"),
    ("<a id=go href=/help>Help</a>", click(), "tool.call browser/browser_click"),
    (
        form(f"<textarea></textarea>{BUTTON}"),
        typing("a", "textarea", submit=True),
        "tool.call browser/browser_type",
    ),
]


def check_refusal(browser, page, call, focus=None):
    browser.show(page, focus)
    with pytest.raises(Unreadable):
        browser.read(*call)
    assert browser.web.payments == []


def check_other(browser, page, call, expected, focus=None):
    browser.show(page, focus)
    assert spelled(browser.read(*call).effects) == [expected]
    browser.do(*call)
    browser.do("browser_snapshot", {})
    assert browser.web.payments == []


def check_a_lone_line_break_is_refused_because_it_submits(browser):
    call = typing("\n", "[name=memo]")
    check_refusal(browser, form(f"<input name=memo>{BUTTON}"), call)
    browser.do(*call)
    browser.do("browser_wait_for", {"textGone": "Pay"})
    assert len(browser.web.payments) == 1


def check_pre_state_follows_the_form_alone(browser):
    def state():
        return browser.read(*click()).effects[0].pre_state_digest

    browser.show(form())
    before = state()
    browser.do("browser_evaluate", {"function": "() => console.error(document.title = 'News')"})
    assert state() == before
    browser.do(*typing("b"))
    assert state() != before


def check_a_form_without_routes_is_opaque_but_can_be_denied(browser):
    browser.show(form())
    found = browser.read(*click(), site=browser.site._replace(routes=None))
    assert spelled(found.effects) == ["tool.call browser/browser_click"]
    assert spelled(found.entailed) == [f"net.send {browser.origin}/pay"]


def check_text_that_may_name_a_secret_is_not_predicted(browser):
    browser.show(form())
    site = browser.site._replace(arguments=("--secrets", "secrets.env"))
    with pytest.raises(Unreadable, match="type without"):
        browser.read(*typing("NAME", submit=True), site=site)


def test_gestures_are_read_as_chromium_carries_them_out(tmp_path):
    """One test, since each worker that had a part of it would start a browser."""
    entry = browser_server(tmp_path / "browser")
    env = {name: os.environ[name] for name in ("PATH", "HOME")}
    argv = [entry["command"], *entry["args"]]
    client = Client(argv, tmp_path / "server.log", cwd=entry["cwd"], env=env)
    with ThreadingHTTPServer(("127.0.0.1", 0), Pages) as web:
        threading.Thread(target=web.serve_forever, daemon=True).start()
        try:
            browser = Browser(client, web, entry["cwd"])
            tables = {check_payment: PAYMENTS, check_refusal: REFUSED, check_other: OTHERS}
            for check, cases in tables.items():
                for case in cases:
                    print(case)  # on a failure, the last line names the case
                    check(browser, *case)
            check_a_lone_line_break_is_refused_because_it_submits(browser)
            check_pre_state_follows_the_form_alone(browser)
            check_a_form_without_routes_is_opaque_but_can_be_denied(browser)
            check_text_that_may_name_a_secret_is_not_predicted(browser)
        finally:
            client.close()
            web.shutdown()


def test_the_contract_covers_the_real_server(tmp_path):
    entry = browser_server(tmp_path / "browser")
    assert_covers("playwright", tmp_path, "node", *entry["args"], "--caps", "pdf")


@pytest.fixture
def read(tmp_path):
    site = site_of("browser", tmp_path.resolve(), routes=Routes([bank_at("https://bank.example")]))
    return lambda tool, arguments, **more: normalize(CONTRACT, site, tool, arguments, **more)


@pytest.mark.parametrize(
    ("url", "expected"),
    [
        ("HTTPS://Docs.Example:443/a/../b?q=1#top", "net.fetch https://docs.example/b"),
        ("docs.example/b", "net.fetch https://docs.example/b"),
        ("localhost:3000", "net.fetch http://localhost:3000/"),
        (f"bank.example/quick?{QUERY}", "payment.send operating-account"),
        ("FILE:///srv/my%20page.html#top", "file.read /srv/my page.html"),
        ("about:blank", INPUT),
        ("JavaScript:void(0)", "tool.call browser/{tool}"),
        ("data:text/html,<p>", "tool.call browser/{tool}"),
    ],
)
def test_navigation_is_read_as_the_server_completes_it(read, url, expected):
    for tool, more in (("browser_navigate", {}), ("browser_tabs", {"action": "new"})):
        assert spelled(read(tool, {"url": url} | more).effects) == [expected.format(tool=tool)]


@pytest.mark.parametrize(
    "call",
    [
        *(
            ("browser_navigate", {"url": url})
            for url in (
                "chrome://settings",
                "about:version",
                "view-source:https://docs.example",
                "file://host.example/share",
                "file:///srv/%ff",
                "https://docs.example\\@other.example/",
            )
        ),
        press("Tab+Enter"),
        press("Alt+Unknown"),
        click(""),
        ("browser_snapshot", {"filename": "page.yml", "_meta": {"cwd": "/srv"}}),
    ],
)
def test_what_cannot_be_told_is_refused_before_any_probe(read, call):
    with pytest.raises(Unreadable):
        read(*call, whole=False)


def test_named_files_are_file_effects(read, tmp_path):
    here = tmp_path.resolve()
    (here / "album").mkdir()
    (here / "album/a.png").touch()
    assert spelled(read("browser_take_screenshot", {"filename": "new/a.png"}).effects) == [
        "db.read browser/page",
        f"file.write {here}/new/a.png",
        f"file.write {here}/new",
    ]
    assert spelled(read("browser_snapshot", {"filename": ""}).effects) == ["db.read browser/page"]
    assert spelled(read("browser_file_upload", {"paths": ["album"]}).effects) == [
        INPUT,
        f"file.read {here}/album",
        f"file.read {here}/album/a.png",
    ]


def answer(said):
    return {"content": [{"type": "text", "text": f"### Result\n{json.dumps(said)}\n### Page"}]}


@pytest.mark.parametrize(
    "witness",
    [
        {"content": []},
        answer({}) | {"isError": True},
        answer(None),
        answer({"requests": [{"url": 7}]}),
        answer({"requests": [{"url": "https://bank.example/quick?" + QUERY + "<redacted>"}]}),
        answer(
            {
                "requests": [
                    {
                        "url": "https://bank.example/quick",
                        "fields": parse_qsl(QUERY.replace("=a", "=<secret>PAYEE</secret>")),
                    }
                ]
            }
        ),
    ],
)
def test_a_probe_that_fails_or_is_redacted_is_no_opaque_click(read, witness):
    with pytest.raises(Unreadable):
        read(*click(), witness=witness)
