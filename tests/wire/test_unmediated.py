"""What a server can do only by means that the gateway does not relay."""

from tests.harness import PEER_PYTHON

ASKING = """
from mcp.server.mcpserver import Context, MCPServer
from pydantic import BaseModel

server = MCPServer("asking")

class Name(BaseModel):
    name: str

@server.tool()
async def greet(ctx: Context) -> str:
    return (await ctx.elicit("Who are you?", Name)).action

server.run()
"""


def test_a_server_that_asks_in_the_earlier_way_is_told_the_setting_that_it_needs(space):
    (space.root / "asking.py").write_text(ASKING)
    space.server("up", command=PEER_PYTHON, args=[str(space.root / "asking.py")])
    client = space.start()
    said = client.answer(client.begin("up__greet"))["error"]["message"]
    assert "`revision: 2025-11-25`" in said and "Server 'up'" in said
