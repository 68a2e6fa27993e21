"""The npm resolver, against layouts on disk and against Node itself."""

import json
import os
import shutil
import subprocess

import pytest

from adapters.closure import node
from adapters.closure.coverage import coverage
from adapters.closure.disk import Disk
from adapters.closure.node.syntax import loads
from adapters.closure.resolve import Resolution, World, resolve_closure
from closurebound.kernel.graph import NodeKind
from tests.closure.launches import write


def package(folder, *needs, text="", **fields):
    name = folder.rpartition("node_modules/")[2]
    record = {"name": name, "version": "1.0.0", "dependencies": dict.fromkeys(needs, "*")}
    return {f"{folder}/package.json": record | fields, f"{folder}/index.js": text}


def below(links, world):
    return resolve_closure(Resolution(NodeKind.SERVICE, "top", {}, links=links), world)


def program(root, *words, **env):
    write(root, {"bin/node": "binary"})
    world = World(Disk(notify=False))
    found = node.program(
        world, (str(root / "bin/node"), *(words or ["app/main.js"])), env, str(root)
    )
    return found, below(found.links, world)


def closure(root, *words, **env):
    return program(root, *words, **env)[1]


def path_to(found, locator):
    return [each.locator for each in found.graph.path_to(found.find(locator))][1:]


@pytest.mark.parametrize(
    ("text", "specifiers", "dynamic"),
    [
        ("import a from 'a'; import 'b'; import * as c from \"c\"", "a b c", False),
        ("export {a} from 'a'; export * from './b.js'; export const from = 1", "a ./b.js", False),
        ("import a from './a.json' with {type: 'json'}", "./a.json", False),
        ("require('a'); require /* c */ (`b`); await import('c')", "a b c", False),
        ("require.resolve('a'); module.require('b'); __require('c')", "a b c", False),
        ("\ufeff#!/usr/bin/env node\r\nrequire('a')\r\n", "a", False),
        ("// require('a')\nconst s = \"import('b')\", t = 'require'", "", False),
        ("if (require.main === module) Array.from(x); import.meta.url; new URL(u)", "", False),
        ("const require = createRequire(import.meta.url); require('a')", "a", False),
        ("import {createRequire} from 'module'; typeof require", "module", False),
        ("new Worker(new URL('w.js', import.meta.url))", "./w.js", False),
        ("new URL('data.json', import.meta.url)", "", False),
        ("import type {T} from 't'; let x: Map<a, b>; import a = require('a')", "t a", False),
        ("require(name)", "", True),
        ("import(`./${name}.js`)", "", True),
        ("require('./' + name)", "", True),
        (r"require('\x61')", "", True),
        ("const load = require", "", True),
        ("const load = module.createRequire(x)", "", True),
        ("eval(text)", "", True),
        ("new Function(text)", "", True),
        ("f instanceof Function; Function.prototype.call(f) // dlopen", "", False),
        ("process.dlopen(module, path)", "", True),
        ("import {register} from 'module'; register('./h', import.meta.url)", "module ./h", False),
        ("import m from 'module'; m.register('h', import.meta.url)", "module h", False),
        ("require('node:module').register('./h', base)", "node:module ./h", True),
        ("const m = await import('module'); m.register(name)", "module", True),
        ("import {register as r} from 'module'", "module", True),
        ("const {register: r} = require('module')", "module", True),
        ("import {createRequire} from 'module'; app.register(plugin)", "module", False),
        ("register('./h', import.meta.url)", "", False),
    ],
)
def test_imports_are_read_from_the_syntax(text, specifiers, dynamic):
    assert loads(text.encode()) == (set(specifiers.split()), dynamic)


PROJECT = {
    "app/package.json": {
        "name": "app",
        "imports": {"#lib/*": {"node": "./lib/*.js"}},
        "exports": {"./self": "./self.js"},
        "devDependencies": {"linter": "*"},
    },
    "app/main.js": "for (const x of [require('./plain'), require('./folder'), require('#lib/own'),"
    "require('app/self'), require('./settings'), require('top'), require('fs/promises')]);",
    "app/plain.js": "require('./main.js'); require('../shared/util.cjs')",
    "app/folder/package.json": {"main": "inner"},
    "app/folder/inner.js": "",
    "app/lib/own.js": "",
    "app/self.js": "",
    "app/settings.json": {"password": "hunter2"},
    "app/notes.db": "data",
    "app/unused.js": "",
    "shared/util.cjs": "",
    **package(
        "app/node_modules/top",
        *("middle", "alias", "linked", "stored"),
        text="for (const x of [require('middle'), require('alias'), require('linked'),"
        "require('stored'), require('bundled'), require('peer'), require('hoisted')]);",
        optionalDependencies={"optional": "*"},
        peerDependencies={"peer": "*"},
        bundleDependencies=["bundled"],
    ),
    **package("app/node_modules/top/node_modules/bundled"),
    **package("app/node_modules/middle", "@scope/leaf", "top", text="require('@scope/leaf')"),
    **package("node_modules/@scope/leaf"),
    **package("app/node_modules/alias", name="real"),
    **package("app/node_modules/peer"),
    **package("app/node_modules/hoisted"),
    **package("app/node_modules/linter"),
    "app/node_modules/linked": "-> ../../packages/linked",
    **package("packages/linked", name="linked", text="require('./table.json')"),
    "packages/linked/table.json": [],
    "packages/linked/cache.json": [],
    "app/node_modules/stored": "-> .pnpm/stored@1/node_modules/stored",
    **package("app/node_modules/.pnpm/stored@1/node_modules/stored", "kin", text="require('kin')"),
    "app/node_modules/.pnpm/stored@1/node_modules/kin": "-> ../../kin@1/node_modules/kin",
    **package("app/node_modules/.pnpm/kin@1/node_modules/kin"),
}


@pytest.fixture
def root(tmp_path):
    write(tmp_path, PROJECT)
    return tmp_path.resolve()


@pytest.mark.skipif(not shutil.which("node"), reason="needs Node")
def test_every_file_that_node_loads_is_bound(root):
    script = "require('./app/main.js'); console.log(JSON.stringify(Object.keys(require.cache)))"
    loaded = json.loads(subprocess.check_output(["node", "-e", script], cwd=root))
    found = closure(root)
    bound = {
        os.path.join(place, name).rstrip("/")
        for key, place in found.places.items()
        for name in found.body(found.graph.nodes[key]).get("files", [""])
    }
    assert len(loaded) == 18
    assert set(loaded) <= bound
    assert not coverage(found).unknowns + coverage(found).dynamic_loads


def test_edges_give_the_dependency_path(root):
    found = closure(root)
    assert path_to(found, "npm:@scope/leaf")[1:] == ["npm:top", "npm:middle", "npm:@scope/leaf"]
    assert path_to(found, "npm:hoisted")[1:] == ["npm:top", "npm:hoisted"]
    assert found.body(found.find("npm:optional")) == {"absent": True}
    assert found.find("npm:real").version == "1.0.0"
    assert "hunter2" not in json.dumps(found.record())


@pytest.mark.parametrize(
    "change",
    [
        {"node_modules/@scope/leaf/index.js": " "},
        {"node_modules/@scope/leaf/added.txt": ""},
        package("app/node_modules/@scope/leaf", text=" "),
        package("app/node_modules/middle/node_modules/@scope/leaf"),
        {"app/node_modules/@scope/leaf.js": ""},
        {"app/node_modules/@scope/leaf/index.js": ""},
        package("node_modules/optional"),
        {"app/node_modules/hoisted/index.js": " "},
        {"app/node_modules/stored": "-> peer"},
        {"packages/linked/index.js": " "},
        {"packages/linked/table.json": [1]},
        {"app/plain": "// tried before plain.js"},
        {"app/package.json": PROJECT["app/package.json"] | {"type": "module"}},
        {"app/lib/package.json": {"type": "module"}},
    ],
    ids=lambda change: next(iter(change)),
)
def test_a_change_to_what_can_load_is_drift(root, change):
    before = closure(root).root
    write(root, change)
    assert closure(root).root != before


def test_data_and_unrelated_tools_are_no_drift(root):
    before = closure(root).root
    write(root, {"app/notes.db": "more", "app/new.json": {}, "app/unused.js": "1"})
    write(root, {"packages/linked/cache.json": [1], "app/node_modules/.cache/x": ""})
    write(root, {"app/node_modules/linter/index.js": "1", **package("app/node_modules/formatter")})
    write(root, {"app/package.json": PROJECT["app/package.json"] | {"scripts": {"lint": "x"}}})
    assert closure(root, HOME=str(root / "elsewhere")).root == before


def test_the_memory_servers_data_inside_its_package_is_no_drift(tmp_path):
    folder = "node_modules/@modelcontextprotocol/server-memory"
    write(tmp_path, package(folder) | {f"{folder}/dist/index.js": ""})
    before = closure(tmp_path, f"{folder}/dist/index.js").root
    write(tmp_path, {f"{folder}/dist/memory.jsonl": "{}"})
    assert closure(tmp_path, f"{folder}/dist/index.js").root == before
    write(tmp_path, {f"{folder}/dist/index.js": " "})
    assert closure(tmp_path, f"{folder}/dist/index.js").root != before


def test_another_entry_in_the_same_package_is_drift(root):
    write(root, {"run": "-> app/node_modules/peer/index.js", "app/node_modules/peer/b.js": ""})
    found, before = program(root, "run", "--flag")
    assert (found.package, found.arguments) == ("npm:peer", ("--flag",))
    write(root, {"run": "-> app/node_modules/peer/b.js"})
    assert closure(root, "run").root != before.root


def test_a_link_out_of_a_package_binds_its_target(root):
    write(root, {"app/node_modules/peer/more.js": "-> ../../unused.js"})
    assert closure(root).find(f"file:{root}/app/unused.js")


def test_the_registry_is_bound_without_its_credentials(root):
    address = "https://me:hunter2@npm.example/hunter3/top/-/top-1.0.0.tgz"
    lock = {"packages": {"node_modules/top": {"resolved": address}}}
    write(root, {"app/node_modules/.package-lock.json": lock})
    found = closure(root)
    assert found.body(found.find("npm:top"))["registry"] == "npm.example"
    assert "hunter" not in json.dumps(found.record())


@pytest.mark.parametrize(
    ("words", "env"),
    [
        (["-r", "./a b.js", "empty.js", "x"], {}),
        (["--title", "t", "--import=./a%20b.js", "--no-warnings", "--", "empty", "x"], {}),
        (["empty.js", "x"], {"NODE_OPTIONS": '--max-old-space-size=99 --require "./a b.js"'}),
        (["--env-file", ".env", "empty.js", "x"], {}),
        (["--loader", "extra", "empty.js", "x"], {"NODE_PATH": "libraries"}),
        (["-e", "require('./a b')", "x"], {}),
        (["node_modules/tsx/index.js", "watch", "typed.ts", "x"], {}),
    ],
)
def test_code_named_by_flags_and_variables_is_bound(tmp_path, words, env):
    write(tmp_path, {"a b.js": "", "empty.js": "", "libraries/extra.js": "require('../a b.js')"})
    write(tmp_path, {".env": "TOKEN=1\r\nNODE_OPTIONS='-r ./libraries/extra.js'\r\n"})
    write(
        tmp_path,
        {"typed.ts": "import {a} from './next.js'; let b: T", **package("node_modules/tsx")},
    )
    write(tmp_path, {"next.ts": "import './a b.js'"})
    found, bound = program(tmp_path, *words, **env)
    assert found.arguments == ("x",)
    assert bound.body(bound.find(f"file:{tmp_path}/a b.js"))["digest"]


@pytest.mark.parametrize(
    ("words", "text", "told"),
    [
        (["main.js"], "require(process.argv[2])", "computed import"),
        (["main.js"], "import {fork} from 'node:child_process'", "child_process"),
        (["main.js"], "import 'https://me:hunter2@example.com/a.js'", "import of example.com/a.js"),
        (["--preserve-symlinks", "main.js"], "", "node --preserve-symlinks"),
        (["--run", "start"], "", "node --run"),
    ],
)
def test_what_cannot_be_followed_is_a_visible_unknown(tmp_path, words, text, told):
    write(tmp_path, {"main.js": text})
    found = coverage(closure(tmp_path, *words))
    (only,) = found.unknowns + found.dynamic_loads
    assert only.startswith(told)


@pytest.mark.parametrize(
    "text", ["", "[1]", '{"dependencies": 7, "name": [], "version": "UNKNOWN"}']
)
def test_a_malformed_manifest_still_binds_the_bytes(root, text):
    write(root, {"app/node_modules/peer/package.json": text})
    found = closure(root)
    assert "index.js" in found.body(found.find("npm:peer"))["files"]
    assert not coverage(found).unknowns


def test_a_skill_resolves_alike_anywhere_and_looks_no_higher_than_its_boundary(tmp_path):
    own = {
        "run.mjs": "import './own.mjs'; import '../lib.js'; import '../../out.js'; import 'above'",
        "own.mjs": "import(x)",
        "bare": "#!/usr/bin/env node\nrequire('near')",
        "package.json": {"devDependencies": {"declared": "1"}},
        "package-lock.json": {"packages": {"": {"dependencies": {"locked": "1"}}}},
    }
    found = []
    for place in (tmp_path / "one", tmp_path / "two/node/deeper"):
        write(place / "repo/skill", own)
        write(place / "repo", {"lib.js": "", **package("node_modules/near")})
        write(place, {"out.js": str(place), **package("node_modules/above", text=str(place))})
        world = World(Disk(notify=False))
        found.append(
            below(node.skill_links(world, f"{place}/repo/skill", own, f"{place}/repo"), world)
        )
    assert found[0].root == found[1].root
    assert {each.locator: each.version for each in found[0].graph.nodes.values()} == {
        "top": "",
        "file:../lib.js": "",
        "npm:near": "1.0.0",
        **dict.fromkeys(["npm:above", "npm:declared", "npm:locked"], "absent"),
        "unknown:import of ../../out.js": "UNKNOWN",
        "unknown:computed import in own.mjs": "UNKNOWN",
    }
