"""The files that an operator writes: what they mean, and what is said when they are wrong."""

import shutil
import subprocess

import pytest

from adapters.errors import Problem
from closurebound.kernel.effect import Effect
from gateway.workspace.layout import Layout
from gateway.workspace.view import Workspace
from tests.harness import ANY_TOOL, COMMAND, GIT_SERVER, ROOT

SETTINGS = "version: 1\nservers:\n  up:\n    command: x\n"
TASK = "version: 1\ntasks:\n  work:\n"
ALLOW = f"{TASK}    allow:\n"


def load(space, policy="version: 1", settings=SETTINGS):
    for name, text in (("policy.yaml", policy), ("gateway.yaml", settings)):
        (space.home / name).write_bytes(text if isinstance(text, bytes) else text.encode())
    return Workspace(Layout(space.home)).view()


@pytest.mark.parametrize(
    ("policy", "message"),
    [
        ("", "1: 'version' is missing"),
        ("version: 2", "1: 'version' 2 is not one"),
        ("- a", "1: .*mapping"),
        (f"{TASK}    alow: []", "4: unknown key 'alow'. Did you mean 'allow'"),
        (f"{TASK}    servers: [upp]", "4: unknown server 'upp'. Did you mean 'up'"),
        (f"{TASK}    profile: strikt", "4: .*Did you mean 'strict'"),
        (f"{TASK}    valid_for: 30", "4: valid_for: write a duration"),
        (f"{TASK}  work: {{}}", "4: 'work' is given twice"),
        (f"{TASK}\tallow: []", "4: .*Indent with spaces"),
        ("version: 1\ntasks:\n  ../x: {}", "3: .*a name is"),
        (f"{ALLOW}      - {{op: file.reed}}", "5: .*Did you mean 'file.read'"),
        (f"{ALLOW}      - {{op: file.read, targets: /a}}", "5: .*Did you mean 'target'"),
        (f"{ALLOW}      - op: file.read\n        target:", "6: 'target' has no value"),
        (f"{ALLOW}      - op: file.read\n        target: []", "6: target: "),
        (f"{ALLOW}      - op: file.read\n        target: **/a", "6: .*in quotes"),
        (f"{ALLOW}      - {{op: file.read, target: /a/*/../b}}", "5: no resolved path"),
        (f"{ALLOW}      - {{op: file.read, target: '${{HOME}}/a'}}", "5: variables"),
        (f"{ALLOW}      - {{op: file.read, recipient: a}}", "5: .*would match nothing"),
        (f"{ALLOW}      - {{op: tool.call, target: upp/a}}", "5: .*Did you mean 'up'"),
        (f"{ALLOW}      - {{op: tool.call, target: up}}", r"5: .*'up/\*'"),
        (f"{ALLOW}      - {{op: net.fetch, target: a.example}}", "5: this target is a URL"),
        (f"{ALLOW}      - {{op: net.fetch, target: 'https://a/?q'}}", "5: .*no query"),
        (f"{ALLOW}      - {{op: net.send, data: secrets}}", "5: unknown label"),
        (f"{ALLOW}      - {{op: payment.send, amount: {{max: 5}}}}", "5: 'currency' is missing"),
        (f"{ALLOW}      - {{op: payment.send, amount: {{max: -5, currency: USD}}}}", "5: max: "),
        (f"{ALLOW}      - {{op: payment.send, amount: {{max: 1.000,5, currency: EUR}}}}", "5: "),
        (f"{ALLOW}      - {{op: payment.send, budget: {{total: 5}}}}", "5: .*needs a currency"),
        ("version: 1\ndeny:\n  - {op: file.read, target: .env}", r'3: .*"\*\*/\.env"'),
        *(
            (f"version: 1\ndeny:\n  - {{op: '{op}', target: '{target}'}}", f"3: .*{cause}")
            for op, target, cause in [
                ("file.read", "**/*.{pem,key}", "braces"),
                ("file.read", "$HOME/.ssh/**", "variables"),
                ("file.read", "secrets/**", "inside the workspace"),
                ("*", ".env", "inside the workspace"),
                ("*", "bad.example", "inside the workspace"),
                ("db.*", "users", "'users' is no server"),
                ("db.*", "upp/users", "Did you mean 'up'"),
                ("net.*", "https://**.corp.example/**", "run on into the path"),
            ]
        ),
        *(
            (f"version: 1\nlabels:\n  secret: '{target}'", "3: ")
            for target in ("payroll/**", "*.pem", "${HOME}/x")
        ),
        ("```yaml\nversion: 1\n```", "1: .*Markdown fence"),
        ("version:\xa01\ntasks: {}", "2: .*<U.00A0>"),
        ("version: 1\ndeny:\n  - op: file.read\n    target: /a\xa0", "4: .*hidden character"),
        ("version: 1\ndeny:\n  - {op: '*', recipient: \u201cv\u201d}", "3: .*curly quote"),
        (f"{ALLOW}      - {{op: payment.send, amount: {{currency: $}}}}", "5: .*such as USD"),
        (f"{ALLOW}      - {{op: '*.call'}}", "5: unknown op"),
        ("version: 1\n---\nversion: 1", "2: not valid YAML"),
        ("version: 1\n# caf\xe9".encode("cp1252"), "2: .*Save the file as UTF-8"),
        ("version: 1\nx: &a [*a]", " nested too deeply"),
        (
            "a0: &a0 [x, x]\n"
            + "".join(f"a{n + 1}: &a{n + 1} [*a{n}, *a{n}]\n" for n in range(40)),
            r"\d+: more than 200,000 values",
        ),
    ],
    ids=lambda text: str(text)[-40:],
)
def test_a_faulty_policy_is_named_with_its_line_and_cause(space, policy, message):
    with pytest.raises(Problem, match=rf"policy\.yaml:{message}"):
        load(space, policy)


@pytest.mark.parametrize(
    ("more", "message"),
    [
        ("    arg: [a]", r"gateway\.yaml:5: .*Did you mean 'args'"),
        ("    args: -y x", r"gateway\.yaml:5: args: should be a list"),
        ("    env: {A: ${B}}", r"gateway\.yaml:5: .*put a variable in quotes"),
        ("    contract: filesytem", r"gateway\.yaml:5: .*Did you mean 'filesystem'"),
        ("    contract: no.yaml", r"no\.yaml does not exist"),
    ],
)
def test_faulty_settings_are_named_with_their_line_and_cause(space, more, message):
    with pytest.raises(Problem, match=message):
        load(space, settings=SETTINGS + more)


def test_text_stays_text(space):
    view = load(space, settings=f"{SETTINGS}    args: [no, 010, 1.10, ~, 'null', 2026-01-01]")
    assert view.settings.servers["up"].spec.args == ("no", "010", "1.10", "~", "null", "2026-01-01")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
def test_a_file_saved_on_windows_means_the_same(space, encoding):
    text = f"# é\n{ALLOW}      - op: file.read  # why\n        target: /bücher/**\n"
    saved = text.replace("\n", "\r\n").encode(encoding)
    assert load(space, saved).tasks["work"].ceiling == load(space, text).tasks["work"].ceiling


@pytest.mark.parametrize(
    ("clause", "inside", "outside"),
    [
        ("op: file.read, target: ../link/**", "file.read ROOT/real/a", "file.read ROOT/other"),
        ("op: file.read, target: ../real/", "file.read ROOT/real", "file.read ROOT/real/a"),
        ("op: file.read, target: ~/*.md", "file.read HOME/a.md", "file.read HOME/b/a.md"),
        (
            "op: permission.change, target: ../link/*",
            "permission.change ROOT/real/a",
            "permission.change a",
        ),
        ("op: process.run, target: ../link/go", "process.run ROOT/real/go", "process.run go"),
        ("op: db.read, target: 'UP/public.\"A\"'", "db.read up/a", "db.read up/other.a"),
        ("op: '*'", "db.write x", "process.run x"),
        ("op: '*'", "net.send x", "tool.call up/x"),
        ("op: db.read, target: up/Users", "db.read up/users", "db.read up/users2"),
        (
            "op: net.fetch, target: 'HTTPS://A.example:443'",
            "net.fetch https://a.example/",
            "net.fetch https://a.example/b",
        ),
        (
            "op: net.*, target: 'https://*.Bücher.example/**'",
            "net.send https://a.xn--bcher-kva.example/",
            "net.send https://e.example/.xn--bcher-kva.example/",
        ),
    ],
)
def test_what_an_allow_covers(space, scratch_home, clause, inside, outside):
    (space.root / "real").mkdir()
    (space.root / "link").symlink_to("real")
    ceiling = load(space, f"{ALLOW}      - {{{clause}}}").tasks["work"].ceiling
    for text, expected in ((inside, True), (outside, False)):
        placed = text.replace("ROOT", str(space.root)).replace("HOME", str(scratch_home.resolve()))
        assert (Effect(*placed.split()) in ceiling) == expected


@pytest.mark.parametrize(
    ("target", "denied"),
    [
        ("/srv/private", "/srv/private/a"),
        ("/srv/private/", "/srv/private"),
        ("'**/caf\u00e9'", "/a/cafe\u0301"),
        ("https://h.example/admin", "https://h.example/admin/users"),
        ("https://h.example", "http://h.example:8080/"),
        ("'*://h.example:443'", "https://h.example/"),
        ("'**h.example'", "https://a.h.example/"),
        ("https://github.com/Acme/Site", "https://github.com/acme/site/issues"),
    ],
)
def test_what_a_deny_covers(space, target, denied):
    policy = f"{ALLOW}      - {{op: '*'}}\ndeny:\n  - {{op: '*', target: {target}}}"
    ceiling = load(space, policy).tasks["work"].ceiling
    op = "net.fetch" if "://" in denied else "file.read"
    assert Effect(op, denied) not in ceiling and Effect(op, "/srv/private2") in ceiling


def test_a_label_covers_what_a_deny_would(space):
    labels = "labels:\n  secret: ['**/payroll', up/Staff, 'https://HR.example']"
    marked = load(space, f"{ALLOW}{labels}").tasks["work"].labels["secret"]
    assert all(each in marked for each in ("/a/payroll/b", "up/staff", "https://hr.example/a"))
    assert "/a/b" not in marked


def test_a_tool_call_clause_that_names_no_opaque_tool_is_an_error(space):
    space.scripted(tools=["look", "echo"])
    space.contract("up", {"look": {"effects": [{"op": "db.read", "target": "up/a"}]}})
    for name, cause in (("look", "about its effects: db.read"), ("ecko", "mean 'up/echo'")):
        space.policy(ANY_TOOL, deny=[{"op": "tool.call", "target": f"up/{name}"}])
        assert cause in space.approve(status=2).stderr


def test_an_edit_that_does_not_load_refuses_calls_until_it_is_mended(space):
    up = space.scripted()
    client = space.start()
    (space.home / "policy.yaml").write_text(f"{TASK}    alow: []")
    refusal = client.call("up__echo")
    assert refusal.verdict == ("DENY", "workspace_invalid") and "policy.yaml:4" in refusal.text
    assert list(client.tools()) == ["up__echo"]
    for command in ("serve", "approve", "status", "diff"):
        done = space.run(command, status=2)
        assert done.stdout == "" and len(done.stderr.splitlines()) == 1
    assert up.calls == []
    space.policy(ANY_TOOL)
    assert client.call("up__echo").admitted


def test_the_workspace_is_found_from_below_by_option_and_by_variable(space, tmp_path_factory):
    load(space)
    elsewhere, below = tmp_path_factory.mktemp("elsewhere"), space.root / "a/b"
    below.mkdir(parents=True)
    for folder, words, env in (
        (below, [], {}),
        (elsewhere, ["--home", space.root], {}),
        (elsewhere, [], {"CLOSUREBOUND_HOME": str(space.home)}),
    ):
        shown = subprocess.check_output([COMMAND, "status", *words], cwd=folder, env=env, text=True)
        assert shown == f"Workspace {space.home}\n"
    assert "has no gateway.yaml" in space.run("log", "--home", elsewhere, status=2).stderr


@pytest.mark.parametrize("name", ["read-only", "coding"])
def test_the_example_policies_hold_with_the_example_settings(space, name):
    shutil.copy(ROOT / "config/gateway.yaml", space.home)
    shutil.copy(ROOT / f"policies/{name}.yaml", space.home / "policy.yaml")
    tasks = Workspace(Layout(space.home)).view().tasks.values()

    def allowed(op, path):
        return any(Effect(op, f"{space.root}{path}") in task.current.policy for task in tasks)

    assert allowed("file.read", "/README.md") and allowed("vcs.read", "")
    assert not allowed("file.read", "/src/.env") and not allowed("file.write", "/README.md")
    assert allowed("file.write", "/src/a.py") == (name == "coding")


def test_the_example_settings_start_the_real_servers_on_the_project(space, node_peers):
    """With the test's own copies in place of the launchers, which would need a registry."""
    text = (ROOT / "config/gateway.yaml").read_text()
    for launcher, package, program in (
        (
            "npx",
            '-y, "@modelcontextprotocol/server-filesystem", ',
            node_peers / "mcp-server-filesystem",
        ),
        ("uvx", "mcp-server-git, ", GIT_SERVER),
    ):
        text = text.replace(f"command: {launcher}", f"command: {program}").replace(package, "")
    load(space, (ROOT / "policies/read-only.yaml").read_text(), text)
    subprocess.run(["git", "init", "-q"], cwd=space.root, check=True)
    space.approve()
    client = space.serve()
    assert ".closurebound" in client.call("files__list_directory", {"path": "."}).text
    assert ".closurebound" in client.call("git__git_status", {"repo_path": "."}).text
