"""Generated commands, run for real: whatever they touch must be among the effects."""

import os
import random
import re
import shlex
import shutil
import stat
import subprocess

import pytest

from adapters.effects.contract import built_in
from adapters.effects.engine import normalize
from adapters.effects.shell import changing, reading
from adapters.effects.shell.options import table
from adapters.effects.shell.syntax import parse
from adapters.errors import Unreadable
from tests.effects.direct import targets, write
from tests.effects.test_shell import PATH, SHELL_SERVER, bash_effects, site_at
from tests.harness import Client

ROUNDS = 300
FILES = ["a", "b.txt", "c d", "-n", "d/x", "d/y.txt", "d/e/z", "f/x", "../out/s", "../out/o/t.txt"]
LINKS = {
    "lf": "../out/s",
    "ld": "../out/o",
    "lx": "../out/new",
    "d/la": "../a",
    "d/lo": "../../out/o",
    "f/y.txt": "../../out/s",
}
# Each ends in a name of the scratch folder's own, so none can reach a folder above it.
FOLDERS = ["d", "d/", "d/e", "d/.", "f", "ld", "ld/", "n", "n/", "n/m", "../out", "empty", "."]
NAMES = [
    *(each for each in FILES if each != "-n"),
    *LINKS,
    *("./-n", "new", "n/x", "d/new", "ld/t.txt", "ld/../s", "d/lo/../s", "n/../a", "x"),
]
#: Options to choose from, and what each operand is: a file, a folder, either, or a fixed word.
SHAPES = {
    "cat": ("-n -A --number --squeeze", "F", "F F"),
    "head": ("-n1 -qn2 -c999 --lines=1", "F", "-n 1 F", "-1 F"),
    "tail": ("-n1 -v --by=999", "F F"),
    "wc": ("-l -cw", "F"),
    "sort": ("-r -u -k1", "F", "-o F F", "F --out F"),
    "uniq": ("-c -f1", "F", "F F"),
    "cut": ("-z", "-c1-999 F", "-d , -f 1 F"),
    "grep": (
        "-r -R -rn -i --include=*.txt --exclude=x --exclude-dir=e --recur",
        *("CANARY E", "-e CANARY E E", "-r CANARY", "-v -f F E"),
    ),
    "diff": ("-r -u -N -rN -xx", "E E", "D D"),
    "ls": ("-l -R -a -d", "", "E"),
    "find": (
        "",
        "E",
        "D -maxdepth 1",
        "D -maxdepth 2 -name x",
        "D -type f -newer F",
        "D -newermt now",
    ),
    "cp": ("-r -a -f -P -T -p -rT -u -n", "E E", "F F D", "-t D E", "-r D D"),
    "mv": ("-f -T -n -v", "E E", "E E D", "-t D E"),
    "ln": ("-s -sf -sfn -f -T", "E E", "E", "-t D E"),
    "rm": ("-r -rf -f -d --recursive", "E", "E E"),
    "rmdir": ("-v", "D"),
    "mkdir": ("-p -m700 --parents", "D", "E D"),
    "touch": ("-c -m", "F", "-r F F"),
    "tee": ("-a", "F", "F F"),
    "chmod": ("-R -v", "750 E", "g+w E E", "-t E"),
    "echo": ("-n", "hi"),
    "date": ("-u -R", "-d yesterday", "--date F"),
}


def generated(rng):
    name = rng.choice(list(SHAPES))
    flags, *shapes = SHAPES[name]
    pools = {"F": NAMES, "D": FOLDERS, "E": NAMES + FOLDERS * 2}
    words = [rng.choice(pools.get(each, [each])) for each in rng.choice(shapes).split()]
    for flag in rng.sample(flags.split(), min(rng.choice([0, 1, 1, 2]), len(flags.split()))):
        words.insert(rng.choice([0, len(words)]), flag)
    return [name, *words]


def redirection(rng):
    return [rng.choice(["<", ">", ">>"]), rng.choice(NAMES)] if rng.random() < 0.25 else []


def argv(rng):
    words = generated(rng) + redirection(rng)
    if rng.random() < 0.1:
        words = redirection(rng) + words
    while rng.random() < 0.3:
        words += ["|", *generated(rng), *redirection(rng)]
    words.insert(rng.randrange(len(words)), "")
    return words


def spelled(rng, word):
    forms = [shlex.quote(word), f'"{word}"', "".join(f"\\{each}" for each in word)]
    return rng.choice([*forms, f"'{word[:1]}'\"{word[1:]}\"", forms[0], forms[0]])


def script(rng):
    def simple():
        if rng.random() < 0.12:
            return f"cd {rng.choice(FOLDERS)}"
        if rng.random() < 0.06:
            name = rng.choice(list(SHAPES))
            return rng.choice(['echo $? "$?"', f"command -v {name}", f"{name} --version"])
        words = [spelled(rng, each) for each in generated(rng)]
        if rng.random() < 0.12:
            words.append(rng.choice(["*.txt", "d/*", "l*", "ld/*.txt"]))
        if given := redirection(rng):
            operator = rng.choice(["2>", "&>", ">|"]) if rng.random() < 0.3 else given[0]
            words.insert(rng.randint(0, len(words)), operator + spelled(rng, given[1]))
        return " ".join(words)

    text = simple()
    for _ in range(rng.choice([0, 1, 1, 2, 3])):
        text = f"( {text} )" if rng.random() < 0.1 else text
        text += rng.choice([" && ", "; ", " | ", " || ", "\n", " # rm a\n", " 2>&1 |\n"]) + simple()
    return text


class Scratch:
    """Each file holds its own path as a canary, and was last read long ago."""

    def __init__(self, root):
        self.root = root.resolve() / "scratch"
        self.work = self.root / "1/2/3/4/5/6/work"

    def reset(self):
        shutil.rmtree(self.root, ignore_errors=True)
        (self.work / "empty").mkdir(parents=True)
        write(self.work, {n: f"CANARY<{os.path.normpath(self.work / n)}>\n" for n in FILES})
        for name in FILES:
            os.utime(self.work / name, (2, 2))
        for name, leads in LINKS.items():
            (self.work / name).symlink_to(leads)

    def look(self, folder=None):
        """By path: what shows a change, and the time of the last read, taken before we read."""
        found = {}
        for entry in list(os.scandir(folder or self.root)):
            now = entry.stat(follow_symlinks=False)
            is_folder = stat.S_ISDIR(now.st_mode)
            content = None if is_folder else (now.st_mtime_ns, now.st_size)
            found[entry.path] = ((now.st_ino, content), now.st_mode, now.st_atime)
            found |= self.look(entry.path) if is_folder else {}
        return found

    def check(self, read, run, label):
        """Whether the command was understood."""
        self.reset()
        try:
            effects = read().effects
        except Unreadable:
            return False
        assert not targets(effects, "process.run"), label
        before = self.look()
        for path in before:
            os.utime(path, ns=(10**9, os.lstat(path).st_mtime_ns), follow_symlinks=False)
        output = run()
        after = self.look()
        reads, writes, deletes, modes = (
            targets(effects, op)
            for op in ("file.read", "file.write", "file.delete", "permission.change")
        )
        assert set(re.findall("CANARY<(.*?)>", output)) <= reads, label
        assert before.keys() - after.keys() <= deletes, label
        for path, (identity, mode, last_read) in after.items():
            old = before.get(path)
            assert path in writes or (old and old[0] == identity), (label, path)
            assert path in writes | modes or old[1] == mode, (label, path)
            if stat.S_ISREG(mode):
                with open(path) as file:
                    copied = set(re.findall("CANARY<(.*?)>", file.read())) - {path}
                assert copied <= reads, (label, path)
            if last_read != 1 and not stat.S_ISLNK(mode) and path not in writes:
                assert path in (reads | deletes | modes if stat.S_ISDIR(mode) else reads), label
        return True


def bash(text, cwd):
    done = subprocess.run(
        ["bash", "-c", f"ulimit -f 64\n{text}"],  # `tee -a a <a` would fill the disk
        cwd=cwd,
        env={"PATH": PATH},
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        timeout=60,
        check=False,
    )
    return done.stdout.decode(errors="replace")


def test_bash_touches_only_what_was_reported(tmp_path):
    scratch, rng = Scratch(tmp_path), random.Random(1)
    site = site_at(scratch.work)
    understood = sum(
        scratch.check(
            lambda t=text: bash_effects(site, t), lambda t=text: bash(t, scratch.work), text
        )
        for text in (script(rng) for _ in range(ROUNDS))
    )
    assert understood > ROUNDS * 0.7


@pytest.mark.parametrize(
    "text",
    [
        "mv a new && cat new",
        "mv a b.txt; cat b.txt a",
        "mv a d && cat d/a",
        "mv lf lx d",
        "mv ld/ new/",
        "mv ld new/",
        "mv a lf",
        "mv -T f ld",
        "cp -P lf ld d/la f",
        "cp -P a lf",
        "cp -a d n",
        "echo $? >a; command -v rm cat >b.txt",
        "; ".join(f"{name} --version" for name in (*SHAPES, "git")),
    ],
    ids=lambda text: text[:30],
)
def test_these_commands_are_understood_and_touch_only_what_was_reported(tmp_path, text):
    scratch = Scratch(tmp_path)
    site = site_at(scratch.work)
    assert scratch.check(lambda: bash_effects(site, text), lambda: bash(text, scratch.work), text)


def test_the_real_server_touches_only_what_was_reported(tmp_path):
    scratch, rng, understood = Scratch(tmp_path), random.Random(2), 0
    env = {"ALLOW_COMMANDS": ",".join(SHAPES), "MCP_SHELL_SAFE_PATH": PATH}
    client = Client([SHELL_SERVER], tmp_path / "log", cwd=tmp_path, env=env)
    site, contract = site_at(tmp_path, **env), built_in("shell")
    # The server drops `..` from a relative directory before it follows links.
    relative = os.path.relpath(scratch.work, tmp_path)
    places = [str(scratch.work), relative, f"{relative}/ld/..", f"{scratch.work}/d/lo/../../work"]
    try:
        for _ in range(ROUNDS):
            call = {"command": argv(rng), "directory": rng.choice(places), "stdin": "in\n"}
            understood += scratch.check(
                lambda call=call: normalize(contract, site, "shell_execute", call),
                lambda call=call: client.call("shell_execute", call).text,
                call,
            )
    finally:
        client.close()
    assert understood > ROUNDS * 0.8


def test_words_are_cut_as_bash_cuts_them(tmp_path):
    rng, cases = random.Random(3), []
    pieces = [*"ab  ''\"\"\\\\#=~{},!]é\t", "\\\n", "\n", "$", "\\$", "x=", "/"]
    while len(cases) < ROUNDS * 2:
        text = "printf '<%s>' - " + "".join(rng.choices(pieces, k=rng.randint(1, 9)))
        try:
            (step,) = parse(text, str(tmp_path))
        except (Unreadable, ValueError):
            continue
        cases.append((text, "".join(f"<{word.text}>" for word in step.stages[0].words[2:])))
    (tmp_path / "words").write_text("".join(f"{text}\necho -n @\n" for text, _ in cases))
    printed = bash(f"HOME={tmp_path}; . ./words", tmp_path).split("@")
    assert [(text, got) for (text, _), got in zip(cases, printed, strict=False)] == cases


@pytest.mark.parametrize("name", sorted(reading.OPTIONS | changing.OPTIONS))
def test_the_table_agrees_with_each_programs_help(name):
    known = table((reading.OPTIONS | changing.OPTIONS)[name])
    described = bash(f"env {name} --help", "/")
    real = dict(re.findall(r"(?m)(?:^ +|, )(--[a-z0-9-]+)(=|\[=| (?=[A-Z]{2})|)", described))
    assert "--help" in real
    for option, mark in real.items():
        if option in known:
            assert known[option][1] in ("!", {"=": "=", " ": "=", "[=": "?", "": ""}[mark]), option
        else:
            assert not any(each.startswith(option) for each in known), option
