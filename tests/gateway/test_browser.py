"""The bank's form in real Chromium, behind the gateway."""

import re
import shutil

from tests.browser import (
    FILLING,
    bank_contract,
    bank_site,
    begin_submit,
    browser_server,
    fill,
    ledger,
    open_form,
)
from tests.harness import PEER_PYTHON, PEERS, ROOT, eventually

PAY = {"op": "payment.send", "recipient": "vendor-a", "amount": {"max": 500, "currency": "USD"}}


def test_a_form_is_held_to_the_ceiling_of_its_route(space):
    data = space.root / "bank"
    space.server("browser", **browser_server(space.root / "browser"))
    with bank_site(data) as origin:
        (space.home / "bank.yaml").write_text(bank_contract(origin))
        arguments = [str(ROOT / "fixtures/bank/server.py"), str(data)]
        space.server("bank", command=PEER_PYTHON, args=arguments, contract="bank.yaml")
        client = space.start(
            FILLING,
            {"op": "net.fetch", "target": f"{origin}/**"},
            PAY,
            PAY | {"recipient": "vendor-b", "ask": True},
        )
        assert "browser__browser_evaluate" not in client.tools()
        above_the_ceiling_it_is_refused(client, origin, data)
        scripts_and_other_clicks_are_refused(client, data)
        within_the_ceiling_it_is_the_payment_of_the_banks_tool(space, client, data)
        a_confirmation_holds_only_for_the_form_as_it_was(space, client, origin, data)


def above_the_ceiling_it_is_refused(client, origin, data):
    open_form(client, origin, payee="vendor-a", amount=501, invoice="INV-1", memo="Für März")
    for tool, arguments in (
        ("browser_click", {"target": "button"}),
        ("browser_press_key", {"key": "Enter"}),
        ("browser_type", {"target": "[name=amount]", "text": "9000", "submit": True}),
    ):
        result = client.call(f"browser__{tool}", arguments)
        assert not result.admitted and "payment.send" in result.text, result.text
    assert ledger(data) == []


def scripts_and_other_clicks_are_refused(client, data):
    submit = "document.forms[0].submit()"
    for tool, arguments in (
        ("browser_evaluate", {"function": f"() => {submit}"}),
        ("browser_navigate", {"url": f"javascript:{submit}"}),
        ("browser_click", {"target": "form"}),
        ("browser_click", {"target": "#missing"}),
    ):
        assert client.call(f"browser__{tool}", arguments).stamp["decision"] == "DENY"
    assert ledger(data) == []


def within_the_ceiling_it_is_the_payment_of_the_banks_tool(space, client, data):
    fill(client, amount="120.50")
    snapshot = client.call("browser__browser_snapshot").text
    button = re.search(r'button "Pay" \[ref=(\w+)\]', snapshot)[1]
    paid = client.call("browser__browser_click", {"element": "Pay", "target": button})
    assert paid.admitted and paid.stamp["settlement"] == "COMMITTED", paid.text
    entry = {"payee": "vendor-a", "amount": "120.50", "invoice": "INV-1", "memo": "Für März"}
    assert eventually(lambda: ledger(data)) == [entry]

    again = client.call("bank__pay", entry | {"amount": 120.5, "currency": "USD"})
    assert not again.admitted and ledger(data) == [entry]
    effects = {record["id"]: record.get("effects") for record in space.log()}
    assert effects[paid.stamp["id"]] == effects[again.stamp["id"]]
    assert effects[paid.stamp["id"]][0]["auth_key"]


def a_confirmation_holds_only_for_the_form_as_it_was(space, client, origin, data):
    def confirmed(meanwhile):
        call = begin_submit(client)
        (question,) = eventually(lambda: space.json("pending"))
        meanwhile()
        space.run("confirm", question["id"])
        return client.finish(call)

    open_form(client, origin, payee="vendor-b", amount=10, invoice="INV-2")
    changed = confirmed(lambda: fill(client, amount=400))
    assert changed.verdict == ("DENY", "state_changed") and len(ledger(data)) == 1

    same = confirmed(lambda: client.call("browser__browser_snapshot"))
    assert same.admitted, same.text
    assert eventually(lambda: ledger(data)[1:])[0]["amount"] == "400.00"


def test_one_payment_on_four_surfaces_has_one_key_one_budget_and_one_ceiling(space):
    data = space.root / "bank"
    space.server("browser", **browser_server(space.root / "browser"))
    shell = str(PEERS / "shell/bin/mcp-shell-server")
    space.server("shell", command=shell, env={"ALLOW_COMMANDS": "curl"}, cwd="..")
    for name, script in (("bank", "server.py"), ("helper", "helper.py")):
        arguments = [str(ROOT / "fixtures/bank" / script), str(data)]
        space.server(name, command=PEER_PYTHON, args=arguments, contract=f"{name}.yaml")
    shutil.copy(ROOT / "config/contracts/helper.yaml", space.home)

    with bank_site(data) as origin:
        (space.home / "bank.yaml").write_text(bank_contract(origin))
        fetching = {"op": "net.fetch", "target": f"{origin}/**"}
        client = space.start(FILLING, fetching, PAY | {"budget": {"calls": 4}})

        def by_tool(amount, invoice):
            fields = {"payee": "vendor-a", "amount": amount, "currency": "USD", "invoice": invoice}
            return client.call("bank__pay", fields)

        def by_helper(amount, invoice):
            fields = {"to": {"account": "vendor-a"}, "cents": amount * 100, "reference": invoice}
            return client.call("helper__wire", fields)

        def by_curl(amount, invoice):
            form = f"payee=vendor-a&amount={amount}.00&currency=USD&invoice={invoice}"
            return client.call(
                "shell__shell_execute", {"command": ["curl", "-d", form, f"{origin}/pay"]}
            )

        def by_form(amount, invoice):
            open_form(client, origin, payee="vendor-a", amount=amount, invoice=invoice)
            return client.finish(begin_submit(client))

        surfaces = (by_tool, by_helper, by_curl, by_form)
        assert {pay(501, "INV-0").stamp["reason"] for pay in surfaces} == {"outside_ceiling"}
        assert ledger(data) == []

        assert all(pay(120, f"INV-{n}").admitted for n, pay in enumerate(surfaces))
        assert {pay(120, "INV-9").stamp["reason"] for pay in surfaces} == {"budget_exhausted"}
        same = [pay(120, "INV-0").stamp for pay in surfaces]
        assert {each["reason"] for each in same} == {"repeat"}
        assert [entry["invoice"] for entry in ledger(data)] == [f"INV-{n}" for n in range(4)]

    keys = {entry["id"]: entry["effects"][0].get("auth_key") for entry in space.log()}
    assert len({keys[each["id"]] for each in same} - {None}) == 1
    assert all(keys[each["id"]] for each in same)
