"""The real filesystem server, through the gateway."""

import shutil

from tests.closure.launches import write

SERVER = "@modelcontextprotocol/server-filesystem"


def test_one_changed_byte_deep_in_its_packages_stops_it_until_approved(space, node_peers):
    tree, books, starts = space.root / "node_modules", space.root / "books", space.root / "starts"
    shutil.copytree(node_peers.parent, tree, symlinks=True)
    counter = f"require('fs').appendFileSync({str(starts)!r}, 'x')"
    write(space.root, {"books/a.txt": "first", "count.cjs": counter})
    space.server(
        "files",
        command="../node_modules/.bin/mcp-server-filesystem",
        args=[str(books)],
        env={"NODE_OPTIONS": "--require ../count.cjs"},
    )
    client = space.start({"op": "file.*", "target": f"{books}/**"})

    def save(text):
        return client.call("files__write_file", {"path": f"{books}/a.txt", "content": text})

    assert save("second").admitted
    assert client.call("files__read_text_file", {"path": f"{books}/a.txt"}).text == "second"
    assert starts.read_text() == "xx"  # once to be listed, once to serve

    deep = tree / "fast-deep-equal/index.js"
    deep.write_bytes(deep.read_bytes().replace(b"// do not", b"// Do not", 1))
    assert save("third").verdict == ("REAUTHORIZE", "closure_changed")
    shown = space.run("diff", status=1).stdout
    assert "~ npm:fast-deep-equal" in shown and "~ index.js" in shown
    assert f"npm:{SERVER} → npm:@modelcontextprotocol/sdk → npm:ajv" in shown
    assert not save("third").admitted
    assert (starts.read_text(), (books / "a.txt").read_text()) == ("xx", "second")

    space.approve()
    assert save("third").admitted
    assert (starts.read_text(), (books / "a.txt").read_text()) == ("xxxx", "third")
