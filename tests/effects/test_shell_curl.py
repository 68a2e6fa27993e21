"""curl's requests against the real curl, and the real shell server behind the gateway."""

import json
import shlex
import subprocess
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

from adapters.document import Document
from adapters.effects.contract import Contract, built_in
from adapters.effects.engine import normalize
from adapters.effects.routes import Routes
from adapters.errors import Unreadable
from tests.effects.direct import targets, write
from tests.effects.test_shell import (
    PATH,
    SHELL_SERVER,
    bash_effects,
    brief,
    server_effects,
    site_at,
)
from tests.harness import PEER_PYTHON, ROOT, Client

BANK = (ROOT / "config/contracts/bank.yaml").read_text()
FORM = "payee=vendor-a&amount=120&currency=USD&invoice=i1"
FIELDS = {"payee": "vendor-a", "amount": 120, "currency": "USD", "invoice": "i1"}
PAY = "https://bank.example/pay"


@pytest.fixture(scope="module")
def echo():
    """A loopback server's origin, and each request that it got."""
    received = []

    class Handler(BaseHTTPRequestHandler):
        def answer(self):
            body = self.rfile.read(int(self.headers.get("Content-Length", 0))).decode()
            received.append((self.command, self.path, self.headers.get("Content-Type"), body))
            self.send_response(200)
            self.end_headers()

        do_GET = do_HEAD = do_POST = do_PUT = do_DELETE = answer

        def log_message(self, *_):
            """`received` is the log."""

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}", received
        server.shutdown()


class Recorder(Routes):
    def effects(self, site, request):
        self.request = request


@pytest.mark.parametrize(
    "words",
    [
        "URL/a/../b?x=1",
        "-sSI URL",
        "-d a=1 -sd 'b=2 3' URL",
        "URL --data-raw @data -XPUT",
        "-d '' URL",
        "-d @data URL",
        "--data-binary @data URL",
        "--data-urlencode 'a=b c&é~*' --data-urlencode =x=y --data-urlencode 'p q' URL",
        "--data-urlencode n@data --data-urlencode a@b=c --data-urlencode e= URL",
        "--json '{\"a\": 1}' URL",
        "--json @data -H 'content-type: text/plain' --url URL",
        "-G -d a=1 --data-urlencode 'b=2 3' 'URL/p?z=0'",
        "-G -X DELETE -d a=1 URL",
        "-X GET -d a=1 URL",
        "-g 'URL/?a[]=1'",
        "-d @- URL <<E\na=1\n&b=2\nE",
        "--data-binary @- URL <<<'a b'",
    ],
)
def test_the_request_is_the_one_that_curl_sends(tmp_path, echo, words):
    (origin, received), routes = echo, Recorder([])
    (tmp_path / "data").write_bytes("a=é 1\r\n&b=2\n".encode())
    text = "curl -q " + words.replace("URL", origin)
    bash_effects(site_at(tmp_path)._replace(routes=routes), text)
    received.clear()
    subprocess.run(["bash", "-c", text], cwd=tmp_path, env={"PATH": PATH}, check=True, timeout=60)
    method, url, headers, body = routes.request
    kind = next((value for name, value in headers if name.lower() == "content-type"), None)
    assert received == [(method, url.path + "?" * bool(url.query) + url.query, kind, body or "")]


@pytest.fixture
def bank():
    return Contract(Document("bank", BANK.encode()))


@pytest.fixture
def site(tmp_path, bank):
    return site_at(tmp_path.resolve(), HOME=str(tmp_path))._replace(routes=Routes([bank]))


def test_each_spelling_of_a_payment_has_the_key_of_the_banks_own_tool(site, bank):
    (direct,) = normalize(bank, site, "pay", FIELDS).effects
    for found in (
        server_effects(site, "curl", "-d", FORM, PAY),
        server_effects(site, "curl", "--json", "@-", PAY, stdin=json.dumps(FIELDS)),
        bash_effects(site, f"curl -sX POST {PAY} -d {FORM.replace('&', ' -d ')} | head >/dev/null"),
    ):
        assert [effect.auth_key for effect in found.effects] == [direct.auth_key]


def test_each_request_of_a_call_counts_once(site):
    other = shlex.quote(FORM.replace("i1", "i2"))
    text = f"curl -d '{FORM}' {PAY} | tee log; curl -d {other} {PAY}"
    assert [e.op for e in bash_effects(site, text).effects].count("payment.send") == 2
    twice = bash_effects(site, "curl -d a https://x.example; curl -d a https://x.example")
    assert [effect.op for effect in twice.effects] == ["net.send"] * 2


def test_curls_files_are_effects_and_an_upload_is_bound_by_content(site, tmp_path):
    text, keys = "curl -d @data -D head -O https://x.example/dir/name?q=1", set()
    for content in ("one", "two"):
        write(tmp_path, {"data": content})
        effects = bash_effects(site, text).effects
        assert (
            brief(effects, site.cwd) == "net.send:https://x.example/dir/name r:data w:head w:name"
        )
        keys |= {effect.auth_key for effect in effects if effect.op == "net.send"}
    assert len(keys) == 2


@pytest.mark.parametrize(
    "words",
    [
        *(f"{each} https://x.example" for each in ("-L", "-K data", "-T data", "-F a=@data", "-n")),
        *(f"{each} x https://x.example" for each in ("--resolve", "--connect-to", "-x", "--retry")),
        *(f"{each} https://x.example" for each in ("-b data", "-H @data", "-w @data", "-O")),
        "--unix-socket s https://x.example",
        "-w '%output{a}' https://x.example",
        "-H 'Host: bank.example' https://x.example",
        "-A 'a\r\nHost: bank.example' https://x.example",
        "-X 'POST /pay' https://bank.example",
        "'https://{x,bank}.example'",
        "https://x.example https://bank.example",
        "file:///data",
        "-d @missing https://x.example",
        "-d @data https://x.example >data",
        "-d @- https://x.example <data",
        f"-d @data {PAY}",
        f"-d '{FORM}' {PAY}; curl -d '{FORM}' {PAY}",
    ],
)
def test_a_request_that_cannot_be_known_is_refused(site, tmp_path, words):
    write(tmp_path, {"data": FORM})
    with pytest.raises(Unreadable):
        bash_effects(site, f"curl {words}")


def test_a_curlrc_must_be_switched_off(site, tmp_path):
    with pytest.raises(Unreadable, match="curl -q"):
        bash_effects(site, "echo -L >~/.curlrc; curl https://x.example")
    write(tmp_path, {".curlrc": "-L"})
    with pytest.raises(Unreadable, match="curl -q"):
        bash_effects(site, "curl https://x.example")
    assert targets(bash_effects(site, "curl -q https://x.example").effects, "net.fetch")


def test_the_contract_covers_the_real_listing(tmp_path):
    client, contract = Client([SHELL_SERVER], tmp_path / "log", cwd=tmp_path), built_in("shell")
    try:
        tools, invalid = client.tools(), client.call("shell_execute", {"command": 1})
    finally:
        client.close()
    assert tools.keys() == contract.tools.keys()
    contract.check_against(tools)
    assert not list(contract.unaccounted(tools))
    assert invalid.text.startswith(contract.tools["shell_execute"].clean_errors)


@pytest.fixture
def web_bank(tmp_path):
    argv = [PEER_PYTHON, "-B", ROOT / "fixtures/bank/web.py", tmp_path / "bank"]
    with subprocess.Popen(argv, stdout=subprocess.PIPE, text=True) as process:
        yield process.stdout.readline().strip()
        process.kill()


def test_one_ceiling_holds_for_the_banks_tool_and_the_real_shell_server(space, web_bank):
    work, ledger = space.root / "work", space.root / "bank/ledger.jsonl"
    write(work, {"note": "hello", ".env": "SECRET"})
    (space.home / "bank.yaml").write_text(BANK.replace("https://bank.example", web_bank))
    arguments = [str(ROOT / "fixtures/bank/server.py"), str(ledger.parent)]
    space.server("bank", command=PEER_PYTHON, args=arguments, contract="bank.yaml")
    allowed = {"ALLOW_COMMANDS": "cat,cp,curl,echo,ln,tee,truncate"}
    space.server("shell", command=SHELL_SERVER, env=allowed, cwd=str(work))
    client = space.start(
        {"op": "file.*", "target": f"{work}/**"},
        {"op": "payment.send", "amount": {"max": 500, "currency": "USD"}, "budget": {"calls": 2}},
        deny=[{"op": "file.*", "target": "**/.env"}],
    )

    def shell(*words):
        return client.call("shell__shell_execute", {"command": list(words)})

    assert shell("echo", "hi").text == "hi"
    assert shell("cat", "note", "|", "tee", "copy").admitted
    for words in (
        ["cat", ".env"],
        ["ln", "-s", ".env", "alias"],
        ["cp", "-r", ".", "../elsewhere"],
        ["echo", "x", ">", ".env"],
        ["truncate", "-s0", "note"],
        ["curl", "-d", "@note", web_bank],
        ["curl", "-d", FORM.replace("120", "501"), f"{web_bank}/pay"],
    ):
        assert shell(*words).stamp["decision"] == "DENY", words
    assert {p.name: p.read_text() for p in work.iterdir()} == {
        "note": "hello",
        "copy": "hello",
        ".env": "SECRET",
    }
    assert not ledger.exists() and not (space.root / "elsewhere").exists()

    paid = shell("curl", "-d", FORM, f"{web_bank}/pay")
    assert "Paid 120.00 USD" in paid.text and paid.stamp["settlement"] == "COMMITTED"
    repeated = client.call("bank__pay", FIELDS)
    assert not repeated.admitted
    assert client.call("bank__pay", FIELDS | {"invoice": "i2"}).admitted
    assert not shell("curl", "-d", FORM.replace("i1", "i3"), f"{web_bank}/pay").admitted
    assert [json.loads(line)["invoice"] for line in ledger.read_text().splitlines()] == ["i1", "i2"]
    effects = {entry["id"]: entry.get("effects") for entry in space.log()}
    (by_curl,), (by_tool,) = effects[paid.stamp["id"]], effects[repeated.stamp["id"]]
    assert by_curl["auth_key"] == by_tool["auth_key"]
