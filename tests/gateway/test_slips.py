"""Our YAML files as people type and paste them: the clean file's meaning, or the cause."""

import pytest

from adapters.document import Document
from adapters.effects.contract import Contract
from adapters.errors import Problem
from closurebound.kernel.effect import Effect
from tests.gateway.test_configuration import ALLOW, SETTINGS, load

DENY = f"{ALLOW}      - op: '*'\ndeny:\n  - "
PAY = "op: payment.send\n        "
CONTRACT = "version: 1\nname: a\nrevision: 1\ntools:\n  t:\n    effects:\n      - "


@pytest.mark.parametrize(
    ("clause", "cause"),
    [
        ("op: file.read\n    target: /a/**, /b/**", "as a list"),
        ("op: file.read\n    target: '**/.env **/*.pem'", "as a list"),
        ("op: net.fetch\n    target: https://a.example/,https://b.example/", "as a list"),
        ("op: db.read\n    target: up/a, up/b", "as a list"),
        ("op: file.read, file.write", r"as \[a, b\]"),
        ("op: message.send\n    recipient: a@x.example, b@x.example", "no single address"),
        ("op: message.send\n    recipient: Ann <a@x.example>", "no single address"),
        ("op: payment.send\n    recipient:\n      a\n      b", "start each with -"),
        ("op: payment.send\n    recipient:\n      - a\n        - b", "start each with -"),
        ("op: payment.send\n    recipient: 'Acme\xa0Ltd'", r"hidden character <U\+00A0>"),
        ("op: file.read\n    target: /a/.e\u200bnv", r"hidden character <U\+200B>"),
        ("op: file.read\n    target: '**/.env '", "space at an end"),
        ("op: file.read\n    target: /a/**# keys", "space before the #"),
        ("op: file.read\n    target: '**\\.env'", "backslash"),
        ("op: file.read\n    target: /My\\ Files", "backslash"),
        ('op: file.read\n    target: "/a\\tmp"', "backslash"),
        ("op: file.read\n    target: '%USERPROFILE%/.ssh'", "variables"),
        ("op: file.read\n    target: '!**/.env'", "does not negate"),
        ("op: file.read\n    target: ~.ssh/**", "no user's home"),
        ("op: file.read\n    target: ./.env", r'"\.\./\.env"'),
        ("op: payment.send\n    amount: {min: 1.500, currency: EUR}", r"Write 1500 or 1\.5\."),
        ("op: payment.send\n    amount: {min: 1,500, currency: USD}", "A comma ends a value"),
        ("{op:file.read}", "space after the colon"),
        ("op: file.read\n    target:\n      - /a\n      -", "an entry of 'target'"),
        ("op: file.read\n<<<<<<< HEAD\n    target: /a", "merge conflict"),
        ("op: file.read\n---", "second document"),
    ],
)
def test_a_prohibition_that_would_silently_miss_is_refused(space, clause, cause):
    with pytest.raises(Problem, match=rf"policy\.yaml:\d+: .*{cause}"):
        load(space, DENY + clause)


@pytest.mark.parametrize(
    ("written", "effect"),
    [
        ("target: /My Files/a, b", Effect("file.read", "/My Files/a, b")),
        ("target: /C# notes/[id]", Effect("file.read", "/C# notes/[id]")),
        ("target: '/a\\\\b'", Effect("file.read", "/a\\b")),
        ('target: "/a\\u00A0b"', Effect("file.read", "/a\xa0b")),
        ("target: /a\u3000b\u200dc", Effect("file.read", "/a\u3000b\u200dc")),
        ("recipient: Smith, John", Effect("payment.send", "a", "Smith, John")),
        ("recipient: Mu\u0308ller", Effect("payment.send", "a", "M\xfcller")),
        ("recipient: Acme/Site", Effect("message.send", "a", "acme/site")),
        ("recipient: Acme\n      Ltd", Effect("payment.send", "a", "Acme Ltd")),
    ],
)
def test_an_odd_name_that_is_meant_is_denied(space, written, effect):
    ceiling = load(space, f"{DENY}op: {effect.op}\n    {written}").tasks["work"].ceiling
    assert effect not in ceiling and Effect(effect.op, "/other", "other") in ceiling


def test_a_tab_is_a_space_wherever_it_does_not_indent(space):
    tabs = "version:\t1\t\n\t\n\t# why\nservers:\n  up:\t# it\n    command: x\t\n    args:\n"
    view = load(space, settings=f'{tabs}      -\t"a\tb"\t# c\n      - |\n        d\n        \te\n')
    assert view.settings.servers["up"].spec.args == ("a\tb", "d\n\te\n")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (f"{SETTINGS}    args: [\u2013y]", "5: .*long dash"),
        (f"{SETTINGS}    args:\n      - @scope/server", "6: .*starts with @ in quotes"),
        (f"{SETTINGS}    args: [a: b]", "5: .*colon or braces in quotes"),
        (f"{SETTINGS}    env:\n      A: \u201chunter2\u201d", "6: a curly quote"),
        (f"{SETTINGS}    env:\n      A\xa0: hunter2", "6: .*hidden character"),
        (f"{SETTINGS}    env:\n      A=hunter2", "5: env: should be a mapping"),
        (f"{SETTINGS}    env:\n      A: hunter2 $TOKEN", "6: A: .*only with braces"),
        (f"{SETTINGS}    revision: 25.11.2025", "5: revision: .*Choose from"),
        (f"{SETTINGS}    timeout: 1.200", "5: timeout: .*two readings"),
        (f"{SETTINGS}    timeout: 60s", "5: timeout: should be a plain number"),
        (f"%YAML 1.3\n---\n{SETTINGS}", "1: .*Remove the %YAML line"),
    ],
)
def test_a_slip_in_the_settings_is_named_without_its_secret(space, text, cause):
    with pytest.raises(Problem, match=rf"gateway\.yaml:{cause}") as raised:
        load(space, settings=text)
    assert "hunter2" not in str(raised.value)


@pytest.mark.parametrize(
    ("rule", "cause"),
    [
        ("amount: {arg: cents, currency: USD, decimals: }", "'decimals' has no value"),
        ("idempotency:", "'idempotency' has no value"),
        ("amount: {arg: sum, currency: $}", "such as USD"),
        ("recipient: {arg: ''}", "`arg` is empty"),
    ],
)
def test_a_rule_that_would_misread_a_payment_is_refused(rule, cause):
    text = f"{CONTRACT}{PAY}target: a\n        {rule}"
    with pytest.raises(Problem, match=f"c.yaml:9: .*{cause}"):
        Contract(Document("c.yaml", text.encode()))
