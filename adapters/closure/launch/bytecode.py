"""A Python child's private bytecode cache.

Python trusts cached bytecode whose source kept its size and time. So each state of a server's code
gets a folder of its own, and an approved change can never be answered from the one before.
"""

import os
import shutil
from contextlib import suppress
from pathlib import Path

from adapters.closure.closure import Closure
from adapters.closure.launch.spec import ServerSpec
from closurebound.kernel.canonical import digest

_KEPT = 4


def folder(spec: ServerSpec, code: Closure) -> str:
    """The same code in another project shares it: inside, Python files bytecode by path."""
    project, root = os.path.dirname(spec.home), code.graph.root
    nodes = (node for node in code.graph.nodes.values() if node != root)
    state = sorted([ascii(node.locator.replace(project, "", 1)), node.content] for node in nodes)
    return os.path.join(spec.state("pycache"), digest("CB:bytecode:v1", state)[:16])


def prune(spec: ServerSpec) -> None:
    """Losing a folder that is in use costs only the time to compile again."""
    with suppress(OSError):
        for old in sorted(Path(spec.state("pycache")).iterdir(), key=os.path.getmtime)[:-_KEPT]:
            shutil.rmtree(old, ignore_errors=True)
