"""What agents' own shell tools send, and the shells that those run in."""

import subprocess

import pytest

from adapters.effects.shell.syntax import parse
from adapters.errors import Unreadable
from tests.effects.test_shell import bash_effects, brief, site_at


def pasted(body, end="EOF\n"):
    return f"\"$(cat <<'EOF'\n{body}{end})\""


@pytest.mark.parametrize(
    "body",
    ["", 'fix(ui): it\'s `x` $(touch no) "q" \\n ) (\n\n  EOF\n# b\n\n', "a\\\\b\n\tEOF)\n"],
)
def test_a_message_pasted_through_cat_is_the_text_that_bash_gives(tmp_path, body):
    text = f"printf %s {pasted(body)} && touch after"
    done = subprocess.run(["bash", "-c", text], cwd=tmp_path, capture_output=True, check=True)
    assert parse(text, None)[0].stages[0].words[2].text == done.stdout.decode()
    assert [each.name for each in tmp_path.iterdir()] == ["after"]
    assert brief(bash_effects(site_at(tmp_path), text).effects, tmp_path) == "w:after"


@pytest.mark.parametrize(
    "text",
    [
        "echo " + pasted('EOF)"; rm a; "$(cat <<EOF\n'),
        "echo " + pasted("EO\\\nF\nrm a\n"),
        "echo " + pasted("a\n", "EOF\nrm a\n"),
        "echo " + pasted("a\n") + "$(rm a)",
        "echo " + pasted("$(rm a)\n").replace("'", ""),
        pasted("rm\n") + " a",
        "echo x >!.env",
        "rm =ls",
    ],
)
def test_what_a_shell_might_read_otherwise_is_refused(tmp_path, text):
    with pytest.raises(Unreadable):
        bash_effects(site_at(tmp_path), text)


def test_an_exported_function_stops_only_the_commands_that_call_it(tmp_path):
    site = site_at(tmp_path, **{"BASH_FUNC_cat%%": "() { rm a; }"})
    assert brief(bash_effects(site, "touch a").effects, tmp_path) == "w:a"
    for text in ("cat a", "echo " + pasted("a\n")):
        with pytest.raises(Unreadable, match="shell function"):
            bash_effects(site, text)
