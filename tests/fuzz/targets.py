"""Every target, with its seeds: inputs of our own from which the fuzzer starts."""

from closurebound.kernel import jwk
from closurebound.kernel.canonical import canonical_json
from gateway.wire.protocol import ACKNOWLEDGED, CAPABILITIES_KEY, REVISION_KEY, SUBSCRIPTION_KEY
from tests.fuzz import names, signed, wire


def _message(**members):
    return canonical_json({"jsonrpc": "2.0"} | members)


def _asking(method, **params):
    return _message(id=method[:9], method=method, params=params)


def _texts(*seeds):
    return [each.encode() for each in seeds]


_HELLO = _asking("initialize", protocolVersion="2025-03-26", capabilities={"elicitation": {}})
_META = {REVISION_KEY: "2026-07-28", CAPABILITIES_KEY: {"elicitation": {}}, "progressToken": 1}
_REQUESTS = [
    ("tools/call", {"name": "a__b", "arguments": {"x": [1]}, "requestState": "a.b"}),
    ("prompts/get", {"name": "a", "inputResponses": {"q": {}}}),
    ("tools/list", {"cursor": None}),
    ("resources/read", {"uri": "file:///a"}),
    ("resources/subscribe", {"uri": "a://b"}),
    ("logging/setLevel", {"level": "info"}),
    ("completion/complete", {"ref": {"type": "ref/prompt", "name": "a"}, "argument": {}}),
    ("subscriptions/listen", {"notifications": {"resourceSubscriptions": ["a://b"]}}),
    ("server/discover", {}),
]
_CANCELLED = _message(method="notifications/cancelled", params={"requestId": 3})
_FROM_CLIENT = [
    *(b"%b\n%b" % (_HELLO, _asking(method, **params)) for method, params in _REQUESTS),
    *(_asking(method, _meta=_META, **params) for method, params in _REQUESTS),
    b"%b\n[%b,%b,%b]" % (_HELLO, _asking("ping"), _CANCELLED, _message(id=1, result={})),
]
_FROM_SERVER = [
    _message(id=1, result={"tools": []}) + b"\n" + _message(id=2, error={"code": 1}),
    b"[%b,%b]" % (_message(id=2, result={}), _asking("ping")),
    _message(method="notifications/progress", params={"progressToken": 2, "progress": 0.5}),
    _message(method=ACKNOWLEDGED, params={"_meta": {SUBSCRIPTION_KEY: 3}, "notifications": {}}),
    _CANCELLED,
]
_PAYMENT = "payee=a&amount=1.50&currency=USD&invoice=1"

TARGETS = {
    "json": (
        wire.strict_json,
        [*_FROM_SERVER, _HELLO, rb'{"a":[1e21,-0.0,"\ud83d\ude00",null],"b":{"id":2},"id":"x"}'],
    ),
    "lines": (wire.lines, [b"\2a\n\n b\r\n" + b"c" * 30 + b"\nd\n"]),
    "session": (wire.session, _FROM_CLIENT),
    "channel": (wire.channel, _FROM_SERVER),
    "sse": (
        wire.events,
        [b"\1\xef\xbb\xbfevent: a\r\ndata: b\rdata\nid: 1\nretry: 50\n\n: note\ndata:c\n\n"],
    ),
    "fence": (
        signed.fence,
        [
            signed.TOKEN.encode(),
            *map(jwk.decode, signed.TOKEN.split(".")[:2]),
            canonical_json(signed.CLAIMS | {"deployment": {"id": "a", "epoch": "1"}}),
        ],
    ),
    "grant": (signed.grant, [signed.GRANT_FILE, signed.CLOSURE_FILE]),
    "path": (
        names.path,
        _texts("f", "l/../g", "d/up/./f/", "~/d//g", "loop/x", "gone/../l", "e\u0301", "x/../loop"),
    ),
    "url": (
        names.url,
        _texts(
            "https://u:p@Example.COM.:443/a/./b/../%7e%2f?q=1#f",
            "http://0x7f.1:8080/a;b",
            "ws://[::ffff:1.2.3.4]/",
            "https://b\xfccher.example/\xe4",
            "https://github.com/A%41/B/c",
            "file://localhost/no%20such/%ff",
            "notes://A/b//c?d",
        ),
    ),
    "shell": (
        names.shell,
        _texts(
            "cat f d/g | grep -n -e 'a b' > out 2>&1 && wc -l < f",
            'cd d; ls -la * "e"/.. || echo ~/x >> ../f',
            "cp -r d x; mv -f f l/; rm -rf d; mkdir -p y/z; ln -s f s; chmod 644 f; touch t",
            "find . -name '*.txt' -type f; sed -n 1,2p f; head -n 3 f; sort -o o f; tee -a f",
            "A=1 ./f x; cat <<'E'\ntext\nE\n",
            f"curl -q -sS -X POST -H 'A: b' -d '{_PAYMENT}' https://bank.example/pay",
            "curl -q --data-urlencode a@f -F b=@f -o out --json {} https://a.example/",
            "git -C d log --oneline -n 3 -- f",
        ),
    ),
}
