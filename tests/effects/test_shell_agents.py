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


@pytest.mark.parametrize(
    ("text", "effects"),
    [
        ("sed -n '1,20p;/^def [a-z]/,$p' a link", "r:a"),
        ("sed -E -e 's/(a|b)\\/+/\\1/gI' -e 3d < a", "r:a"),
        ("sed -i s/x/y/ a", "r:a w:a"),
        ("sed -ni 1p link", "r:a w:link"),
    ],
)
def test_sed_is_read_where_it_shows_or_replaces_lines(tmp_path, text, effects):
    (tmp_path / "a").write_text("x\ny\n")
    (tmp_path / "link").symlink_to("a")
    assert brief(bash_effects(site_at(tmp_path), text).effects, tmp_path) == effects
    before = {each.name: each.lstat().st_ino for each in tmp_path.iterdir()}
    subprocess.run(["bash", "-c", text], cwd=tmp_path, capture_output=True, check=True)
    replaced = [e.name for e in tmp_path.iterdir() if e.lstat().st_ino != before.get(e.name)]
    assert replaced == effects.split(" w:")[1:]


@pytest.mark.parametrize(
    "words",
    [
        *("'w b' a", "'1r b' a", "1e a", "s/x/id/e a", "'s/x/y/w b' a", "-f b a", "-i.bak 1p a"),
        *("-in 1p a", "1p a -i", "'s/[/]/p/w b' a", "'s/[]/]/p/w b/' a", "'s/[^]/]/p/e' a"),
        *("-e 1p -e 'w b' a", "'1p\nw b' a"),
    ],
)
def test_any_other_use_of_sed_is_an_unknown_program(tmp_path, words):
    effects = bash_effects(site_at(tmp_path), f"sed {words}").effects
    assert [(each.op, each.target) for each in effects] == [("process.run", "sed")]
