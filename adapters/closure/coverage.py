"""What a closure covers, what it says can happen, and what it cannot know."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass

from adapters.closure.closure import Closure
from adapters.errors import Unresolved
from closurebound.kernel.graph import UNKNOWN, NodeKind
from closurebound.kernel.policy import Policy

MAX_PAIRS = 1000


@dataclass(frozen=True)
class Coverage:
    """The paper's coverage tuple."""

    kinds: dict[str, int]
    files: int
    sinks: dict[str, list[str]]  # per op, the tools that can reach it
    dynamic_loads: list[str]
    evidence: dict[str, int]
    unknowns: list[str]


def coverage(closure: Closure) -> Coverage:
    nodes = closure.graph.nodes.values()
    sinks: dict[str, list[str]] = {}
    for op, tool in sorted([*declared_effects(closure), *_reads(closure)]):
        sinks.setdefault(op, []).append(tool)
    unknowns: dict[bool, list[str]] = {True: [], False: []}
    files = 0
    # What two servers share is a node of each, and counts once.
    for node in {(node.locator, node.content): node for node in nodes}.values():
        body = closure.body(node)
        if node.version == UNKNOWN:
            what = node.locator.removeprefix("unknown:")
            unknowns[body["dynamic"]].append(f"{what}: {body['why']}")
        elif node.kind in (NodeKind.FILE, NodeKind.PACKAGE, NodeKind.SKILL, NodeKind.MODEL):
            files += len(body["files"]) if "files" in body else "digest" in body
    return Coverage(
        dict(sorted(Counter(node.kind.value for node in nodes).items())),
        files,
        sinks,
        sorted(unknowns[True]),
        {e.name.lower(): n for e, n in sorted(Counter(node.evidence for node in nodes).items())},
        sorted(unknowns[False]),
    )


def declared_effects(closure: Closure) -> Iterator[tuple[str, str]]:
    """Each op that a listed tool can have, with the tool as SERVER/NAME."""
    for node in closure.graph.nodes.values():
        if node.kind is NodeKind.TOOL:
            tool = node.locator.removeprefix("tool:")
            server, _, name = tool.partition("/")
            contract = closure.find(f"contract:{server}")
            declares = closure.body(contract)["declares"] if contract else {}
            yield from ((op, tool) for op in declares.get(name, ["tool.call"]))


def _reads(closure: Closure) -> Iterator[tuple[str, str]]:
    """Each prompt and template, which are sinks too."""
    ops = {"prompt": "prompt.get", "template": "resource.read"}
    for node in closure.graph.nodes.values():
        kind, _, name = node.locator.partition(":")
        if node.kind is NodeKind.INSTRUCTION and kind in ops:
            yield ops[kind], name


def contract_ceilings(closure: Closure) -> dict[str, Policy]:
    """A_closure: per op, the meet of every contract in the closure that narrows it.

    MCP does not say which Skill caused a call, so each one counts as on the path to every sink.
    """
    ceilings: dict[str, Policy] = {}
    for node in closure.graph.nodes.values():
        if node.kind is NodeKind.EFFECT_CONTRACT and "ceiling" in (body := closure.body(node)):
            policy = Policy.from_record(body["ceiling"])
            for op in body["ops"]:
                # Only the clauses about this op: the meet grows with the product of its operands.
                own = Policy(*map(tuple, policy.about(op)))
                if op in ceilings and len(ceilings[op].allow) * len(own.allow) > MAX_PAIRS:
                    raise Unresolved(
                        f"the Skills' `effects` for {op} combine into more than {MAX_PAIRS:,} "
                        f"clauses, at {node.locator}. Give the task fewer Skills."
                    )
                ceilings[op] = ceilings[op].meet(own) if op in ceilings else own
    return ceilings
