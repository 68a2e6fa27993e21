"""What a new user expects of a wrapped filesystem server, through the SDK's client."""

import asyncio
import json


async def reads_is_refused_and_gets_a_write_confirmed(call, run, project, name):
    read = await call("read_text_file", path=project / "notes.txt")
    assert (read.admitted, read.text) == (True, "hello\n")
    secret = await call("read_text_file", path=project / ".env")
    assert secret.verdict == ("DENY", "prohibited") and "hunter2" not in secret.text
    writing = asyncio.create_task(call("write_file", path=project / name, content="new"))
    while not (waiting := json.loads((await asyncio.to_thread(run, "pending", "--json")).stdout)):
        assert not writing.done(), writing.result()
    assert not (project / name).exists()
    run("confirm", waiting[0]["id"])
    assert (await writing).admitted and (project / name).read_text() == "new"
