"""The floor for a proxy on asyncio: it parses each line, and writes it out again."""

import asyncio
import json
import sys
from collections.abc import Callable

LIMIT = 1 << 26


async def copy(reader: asyncio.StreamReader, write: Callable[[bytes], object]) -> None:
    while line := await reader.readline():
        write(json.dumps(json.loads(line)).encode() + b"\n")


async def main() -> None:
    loop, pipe = asyncio.get_running_loop(), asyncio.subprocess.PIPE
    server = await asyncio.create_subprocess_exec(
        *sys.argv[1:], stdin=pipe, stdout=pipe, limit=LIMIT
    )
    client = asyncio.StreamReader(LIMIT)
    await loop.connect_read_pipe(lambda: asyncio.StreamReaderProtocol(client), sys.stdin)
    output, _ = await loop.connect_write_pipe(asyncio.Protocol, sys.stdout)
    answers = asyncio.create_task(copy(server.stdout, output.write))
    await copy(client, server.stdin.write)
    server.stdin.close()
    await asyncio.gather(answers, server.wait())


asyncio.run(main())
