"""The operations that an effect can be."""

from closurebound.kernel.effect import Effect

#: Each built-in op, and whether it is durable. A contract may declare more.
OPS = {
    "file.read": False,
    "file.write": True,
    "file.delete": True,
    "message.send": True,
    "payment.send": True,
    "db.read": False,
    "db.write": True,
    "db.schema": True,
    "deploy.apply": True,
    "permission.change": True,
    "vcs.read": False,
    "vcs.write": True,
    "net.fetch": False,
    "net.send": True,
    "process.run": True,
    "resource.read": False,
    "prompt.get": False,
    "tool.call": True,
}
#: The op of a probe. No contract can declare it, so no agent's call has it.
PROBE_OP = "state.read"
#: The ops whose target is a resolved, absolute path.
PATH_OPS = frozenset(op for op in OPS if op.startswith(("file.", "vcs.")))
#: The ops whose target is a canonical URL.
NET_OPS = frozenset({"net.fetch", "net.send"})
#: The ops whose target starts with a server's name.
SERVER_OPS = frozenset({"tool.call", "resource.read", "prompt.get"})
#: The ops that say nothing of what will happen. An `allow` must name them: `*` leaves them out.
UNBOUNDED_OPS = frozenset({"process.run", "tool.call"})


def carries_data(effect: Effect) -> bool:
    """Whether the effect can take what the agent knows somewhere else. A fetch can, in its URL."""
    return effect.durability or effect.op == "net.fetch"
