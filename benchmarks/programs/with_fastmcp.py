"""FastMCP's proxy at its fastest: one connected client, in the handshake era."""

import asyncio
import sys

from fastmcp import Client
from fastmcp.client.transports import StdioTransport
from fastmcp.server import create_proxy


async def main() -> None:
    async with Client(StdioTransport(sys.argv[1], sys.argv[2:]), mode="legacy") as client:
        await create_proxy(client).run_stdio_async(show_banner=False, log_level="ERROR")


asyncio.run(main())
