"""Contracts as an operator writes them, from a call to its effects."""

import json

import pytest

from adapters.document import Document
from adapters.effects.congruence import check_congruence
from adapters.effects.contract import Contract
from adapters.effects.engine import normalize
from adapters.effects.path import CautiousPaths
from adapters.effects.reader import Site
from adapters.effects.routes import Routes
from adapters.errors import Problem, Unreadable
from tests.harness import ROOT, tool


def contract(text):
    return Contract(Document("c.yaml", f"version: 1\nname: c\nrevision: 1\n{text}".encode()))


def example(name):
    return Contract(Document(name, (ROOT / f"config/contracts/{name}.yaml").read_bytes()))


def effects(rules, name, routes=None, **arguments):
    site = Site("srv", (), {}, "/", CautiousPaths((), {}, "/"), routes)
    return normalize(rules, site, name, arguments).effects


def fields(found):
    return [(e.op, e.target, e.recipient, e.amount and str(e.amount)) for e in found]


SHOP = contract("""
ops: {ticket.close: durable}
tools:
  batch:
    effects:
      - op: payment.send
        target: account
        recipient: {arg: /items/*/to}
        amount: {arg: /items/*/cents, decimals: 2, currency: {arg: currency, default: eur}}
        idempotency: {arg: /items/*/key, optional: true}
    payload: [/items/*/note]
  mail:
    effects:
      - op: message.send
        target: mail
        recipient:
          - {arg: to, as: email, each: true}
          - {arg: cc, as: email, each: true, optional: true}
          - {arg: bcc, as: email, each: true, optional: true}
  ticket:
    effects:
      - by: {arg: action, default: view}
        cases:
          view: [{op: db.read, target: &ticket {join: [$server, {arg: id, as: lower}]}}]
          close: [{op: ticket.close, target: *ticket}]
  invite:
    effects:
      - op: message.send
        target: mail
        recipient: [{arg: /to/*/address}, {arg: /cc/*/address, optional: true}]
  split:
    effects:
      - op: payment.send
        target: account
        recipient: {arg: to, each: true}
        amount: {arg: n, currency: USD}
  remove:
    effects:
      - by: {arg: dry, default: false}
        cases:
          true: [{op: db.read, target: {join: [$server, {arg: path, as: subpath}]}}]
          false: [{op: file.delete, target: {join: [/, {arg: path, as: subpath}]}}]
  get:
    effects: [{op: net.fetch, target: {arg: url}}]
  save:
    effects: [{op: file.write, target: {arg: path}}]
""")


def test_the_members_of_a_list_keep_their_fields_together():
    items = [{"to": "a", "cents": 150, "note": "x"}, {"to": "b", "cents": 90000}]
    assert fields(effects(SHOP, "batch", items=items)) == [
        ("payment.send", "account", "a", "1.5 EUR"),
        ("payment.send", "account", "b", "900 EUR"),
    ]


def test_every_recipient_in_to_cc_and_bcc_counts():
    found = effects(SHOP, "mail", to="A <a@x.example>, b@x.example", cc=None, bcc=["C@y.example"])
    assert [each.recipient for each in found] == ["a@x.example", "b@x.example", "c@y.example"]


def test_an_empty_list_of_recipients_takes_no_other_recipient_with_it():
    to = [{"address": "a"}, {"address": "b"}]
    assert [each.recipient for each in effects(SHOP, "invite", to=to, cc=[])] == ["a", "b"]
    assert [each.recipient for each in effects(SHOP, "invite", to=[], cc=to[1:])] == ["b"]
    assert [each.recipient for each in effects(SHOP, "invite", to=[])] == [None]


def test_a_payee_who_is_named_twice_is_paid_twice():
    assert len(effects(SHOP, "split", to=["v", "v"], n=500)) == 2


def test_the_op_decides_how_a_target_is_read(tmp_path):
    (found,) = effects(SHOP, "get", url="HTTPS://H.example:443/x?token=s")
    assert found.target == "https://h.example/x"
    (tmp_path / "real").mkdir()
    (tmp_path / "real/.env").touch()
    (tmp_path / "link").symlink_to("real")
    deleted = [each.target for each in effects(SHOP, "remove", path=f"{tmp_path}/link/")]
    assert deleted == [f"{tmp_path}/real", f"{tmp_path}/real/.env"]
    assert effects(SHOP, "remove", path="./", dry=True)[0].target == "srv"


def test_an_arguments_value_chooses_the_effect():
    (viewed,) = effects(SHOP, "ticket", id="T1")
    (closed,) = effects(SHOP, "ticket", id=7, action="close")
    assert (viewed.op, viewed.target, viewed.durability) == ("db.read", "srv/t1", False)
    assert (closed.op, closed.target, closed.durability) == ("ticket.close", "srv/7", True)


def test_a_tool_without_a_contract_is_opaque_and_durable():
    for rules in (SHOP, None):
        (found,) = effects(rules, "other", a=1)
        assert (found.op, found.target, found.durability) == ("tool.call", "srv/other", True)
        assert found.args_digest != effects(rules, "other", a=2)[0].args_digest


def test_a_files_pre_state_follows_the_file(tmp_path):
    path, states = tmp_path / "a", []
    for text in (None, None, "one", "two"):
        if text:
            path.write_text(text)
        states.append(effects(SHOP, "save", path=str(path))[0].pre_state_digest)
    assert states[0] == states[1] and len(set(states)) == 3


@pytest.mark.parametrize(
    ("name", "arguments", "why"),
    [
        ("save", {"path": "/a", "mode": "x"}, "does not account for argument 'mode'"),
        ("save", {}, "'path' is missing"),
        ("save", {"path": ["/a"]}, "must be a string"),
        ("save", {"path": "~/a"}, "in different ways"),
        ("batch", {"items": [{"to": "a", "cents": 1, "iban": "x"}]}, "'items/0/iban'"),
        ("batch", {"items": [{"to": "a", "cents": 1}], "currency": None}, "is null"),
        ("batch", {"items": '[{"to": "a", "cents": 1}]'}, "shape"),
        ("batch", {"items": {"*": {"to": "a", "cents": 1}}}, "shape"),
        ("batch", {"items": [{"to": "a", "cents": 1, "key": "k"}] * 2}, "same 'key'"),
        ("batch", {"items": []}, "nothing to act on"),
        ("mail", {"to": '["a@x.example"]'}, "must be a list"),
        ("ticket", {"id": "1", "action": "Close"}, "one of: view, close"),
        ("remove", {"path": "a", "dry": "false"}, "not a string"),
        ("remove", {"path": "a/../b"}, "plain name"),
        ("ticket", {"id": "../2"}, "plain name"),
    ],
)
def test_what_the_contract_cannot_read_exactly_is_unreadable(name, arguments, why):
    with pytest.raises(Unreadable, match=why):
        effects(SHOP, name, **arguments)


WEB = contract("""
tools:
  send:
    effects:
      - reader: http.request
        with:
          url: {arg: url}
          method: {arg: method, default: POST}
          headers: {arg: headers, optional: true}
          body: {arg: body, optional: true}
""")
BANK = example("bank")
FORM = {"Content-Type": "application/x-www-form-urlencoded"}
BODY = "payee=vendor-a&amount=120.50&currency=usd&invoice=i1&memo="
PAYMENT = {"payee": "vendor-a", "amount": 120.5, "currency": "USD", "invoice": "i1"}


def sent(**changes):
    request = {"url": "https://bank.example/pay", "headers": FORM, "body": BODY} | changes
    return effects(WEB, "send", Routes([BANK]), **request)


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"url": "http://me@BANK.example.:80//x/..//PAY;v=1/"},
        {"url": "https://bank.example/%70ay"},
        {
            "headers": {"content-type": "application/json; charset=UTF-8"},
            "body": json.dumps(PAYMENT),
        },
    ],
)
def test_one_payment_has_one_auth_key_on_every_surface(changes):
    wire = {"to": {"account": "vendor-a"}, "cents": 12050, "reference": "i1"}
    found = effects(BANK, "pay", **PAYMENT) + effects(example("helper"), "wire", **wire)
    keys = [each.auth_key for each in found + sent(**changes)]
    assert keys == [keys[0]] * 3
    assert effects(BANK, "pay", **PAYMENT, memo="other")[0].auth_key != keys[0]


def test_a_form_and_a_tool_agree_on_blank_fields_and_numbers():
    (form,) = sent(body="payee=vendor-a&amount=120.5&currency=USD&invoice=&memo=7")
    (call,) = effects(BANK, "pay", **PAYMENT | {"invoice": "", "memo": 7})
    assert form.auth_key == call.auth_key and form.idempotency_scope is None


def test_requests_that_are_no_route_are_fetches_and_sends():
    assert fields(sent(method="GET", body=None))[0][:2] == ("net.fetch", "https://bank.example/pay")
    assert fields(sent(url="https://b.example/pay?q"))[0][:2] == (
        "net.send",
        "https://b.example/pay",
    )


@pytest.mark.parametrize(
    "changes",
    [
        {"url": "https://bank.example/pay.json"},
        {"method": "PUT"},
        {"method": "GET"},
        {"url": "https://bank.example/pay?amount=9000"},
        {"url": "https://bank.example/x?_method=POST", "method": "GET", "body": None},
        {"body": BODY + "&amount=9000"},
        {"body": BODY + "x;amount=9000"},
        {"body": BODY + "&_method=DELETE"},
        {"body": BODY + "%ff"},
        {"headers": {}},
        {
            "headers": {"Content-Type": "application/json"},
            "body": '{"memo": %s}' % ("[" * 600 + "]" * 600),
        },
        {"headers": FORM | {"X-HTTP-Method-Override": "PUT"}},
        {"headers": FORM | {"Host": "bank.example"}, "url": "https://other.example/pay"},
        {"headers": {"Content-Type": "application/json"}, "body": '{"amount": 1, "amount": 2}'},
        {"headers": {"Content-Type": "application/json"}, "body": '{"amount": NaN}'},
    ],
)
def test_a_request_that_the_service_might_read_otherwise_is_unreadable(changes):
    with pytest.raises(Unreadable):
        sent(**changes)


def paying(**changes):
    rule = BANK.rules["tools"]["pay"]["effects"][0] | changes.pop("rule", {})
    written = {"effects": [{k: v for k, v in rule.items() if v}], **changes}
    return contract(f"tools: {json.dumps({'p': written})}")


@pytest.mark.parametrize(
    ("other", "difference"),
    [
        (paying(rule={"idempotency": None}), "having a `idempotency`"),
        (paying(rule={"amount": None}), "having a `amount`"),
        (paying(rule={"recipient": {"arg": "to", "as": "lower"}}), "how the recipient is read"),
        (paying(payload=["note"]), "names of their payload"),
    ],
)
def test_surfaces_of_one_effect_must_be_congruent(other, difference):
    check_congruence([BANK, example("helper"), paying()])
    with pytest.raises(Problem, match=rf"c\.yaml:4: .* declared at bank:\d+, .*{difference}"):
        check_congruence([BANK, other])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("tools: {t: {effects: [{op: file.reed, target: x}]}}", "Did you mean 'file.read'"),
        ("tools: {t: {effects: [{op: state.read, target: x}]}}", "unknown op"),
        ("ops: {state.read: read}", "no built-in one"),
        ("tools: {t: {effects: [{op: db.read}]}}", "write `op` and `target`"),
        ("tools: {t: {effects: [{op: db.read, target: {args: x}}]}}", "Did you mean 'arg'"),
        ("tools: {t: {effects: [{op: file.read, target: {arg: p, as: text}}]}}", "as a path"),
        ("tools: {t: {effects: [{op: db.read, target: {arg: p, as: subpath}}]}}", "of a `join`"),
        (
            "tools: {t: {effects: [{op: net.fetch, target: {arg: u}}], witness: {tool: t}}}",
            "only reads",
        ),
        ("tools: {t: {effects: [{reader: folder.mvoe}]}}", "Did you mean 'folder.move'"),
        ("tools: {t: {effects: [{reader: folder.move}]}}", "takes: destination, source"),
        ("tools: {t: {effects: [{op: db.write, target: x}], witness: {tool: t}}}", "only reads"),
        ("tools: {t: {effects: [{op: db.read, target: x}], handles: {h: {arg: h}}}}", "mints"),
        ("routes: {GET /: {effects: [{op: db.read, target: x}]}}", "go together"),
        ("origins: [https://h/api]", "an origin is"),
    ],
)
def test_a_faulty_contract_is_named_with_its_line(text, message):
    with pytest.raises(Problem, match=rf"c\.yaml:4: .*{message}"):
        contract(text)


def test_a_rule_for_what_the_server_lacks_is_an_error():
    rules = contract("tools: {save: {effects: [{op: file.write, target: {arg: path}}]}}")
    with pytest.raises(Problem, match=r"no tool 'save'. Did you mean 'saves'"):
        rules.check_against({"saves": tool("saves")})
    listed = {"save": tool("save", inputSchema={"properties": {"paths": {}}})}
    with pytest.raises(Problem, match=r"no argument 'path'. Did you mean 'paths'"):
        rules.check_against(listed)
    assert list(rules.unaccounted(listed)) == [("save", "paths")]
