"""Each measure, in interleaved rounds. A sample's name says what it is, and of whom."""

import statistics
import subprocess
import sys
import time
from collections import defaultdict
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
from functools import partial

from adapters.effects.engine import normalize
from benchmarks.clients import Client, Stdio, mebibytes
from benchmarks.hook import hook_times
from benchmarks.stage import ECHO, PROGRAMS, Governed, Stage
from closurebound.kernel.commitment import closure_root
from tests.evaluation import lifecycle, world
from tests.harness import BARE_PYTHON, PEERS
from tests.postgres import Postgres

#: Per measure and subject, one value for each round.
Samples = dict[tuple[str, str], list[float]]
_CALLS, _IN_FLIGHT = 1000, 16


class Bench:
    def __init__(self, stage: Stage, rounds: int) -> None:
        self._stage, self._rounds = stage, rounds
        self.samples: Samples = defaultdict(list)

    def _calls(self, name: str, client: Client, count: int = _CALLS) -> None:
        client.echoes(count // 5)
        times = sorted(client.echoes(count))
        self.samples["p50", name].append(statistics.median(times) * 1000)
        self.samples["p99", name].append(times[len(times) * 99 // 100] * 1000)

    def _in_turn(self, clients: Mapping[str, Client]) -> None:
        with ExitStack() as stack:
            for client in clients.values():
                stack.enter_context(closing(client))
            for _ in range(self._rounds):
                for name, client in clients.items():
                    self._calls(name, client)

    def hook(self) -> None:
        for name, took in hook_times(self._stage, self._rounds):
            self.samples["hook", name].append(took)

    def stdio(self) -> None:
        stage, ours = self._stage, Governed(self._stage)
        subjects: dict[str, Callable[[], Stdio]] = {
            "direct": partial(stage.stdio, *ECHO),
            "relay": partial(stage.stdio, BARE_PYTHON, PROGRAMS / "relay.py", *ECHO),
            "least": partial(
                stage.stdio,
                sys.executable,
                PROGRAMS / "least.py",
                stage.scratch / "least.db",
                *ECHO,
            ),
            "FastMCP": stage.fastmcp,
            "ours": ours.stdio,
        }
        for start in subjects.values():  # so that each has its bytecode
            start().close()
        for _ in range(self._rounds):
            for name, start in subjects.items():
                with closing(start()) as client:
                    self.samples["start", name].append(client.started_in * 1000)
                    self.samples["first call", name].append(client.echoes(1)[0] * 1000)
                    self._calls(name, client)
                    self.samples["rate", name].append(client.rate(2 * _CALLS, _IN_FLIGHT))
                    self.samples["memory", name].append(mebibytes(client.process))
                    if name == "ours":
                        ours.sees_a_change(client)

    def http(self) -> None:
        stage, ours = self._stage, Governed(self._stage)
        remote = Governed(stage, server={"url": stage.listen(*ECHO, "http")})
        self._in_turn(
            {"mcp-proxy": stage.mcp_proxy(), "HTTP": ours.http(), "HTTP twice": remote.http()}
        )
        for each in (ours, remote):
            with closing(each.http()) as client:
                client.echoes(1)
                each.sees_a_change(client)

    def scale(self) -> None:
        sizes = {"10 files": (10, 10), "50,000 files": (50_000, 10), "1,000 clauses": (10, 1000)}
        self._in_turn({name: Governed(self._stage, *size).stdio() for name, size in sizes.items()})

    def approval(self) -> None:
        tree = self._stage.tree(50_000)
        for _ in range(self._rounds):
            began = time.perf_counter()
            command = ["find", ".", "-type", "f", "-exec", "sha256sum", "{}", "+"]
            subprocess.run(command, cwd=tree, stdout=subprocess.DEVNULL, check=True)
            self.samples["hashing", "sha256sum"].append((time.perf_counter() - began) * 1000)
            ours = Governed(self._stage, 50_000)
            self.samples["hashing", "approve"].append(ours.approved_in * 1000)
            with closing(ours.stdio()) as client:
                client.echoes(10)
                self.samples["hashing", "one change"].append(ours.sees_a_change(client) * 1000)

    def sizes(self) -> None:
        ours = Governed(self._stage)
        for _ in range(self._rounds):
            for size in (1, 10):
                with closing(ours.stdio()) as client:
                    client.echoes(10)
                    before = mebibytes(client.process, "VmHWM")
                    took = statistics.median(client.echoes(5, size * 10**6))
                    self.samples["p50", f"{size} MB"].append(took * 1000)
                    self.samples["memory", f"{size} MB"].append(
                        mebibytes(client.process, "VmHWM") - before
                    )

    def stamps(self) -> None:
        ours = Governed(self._stage)
        with closing(ours.stdio(sys.executable, PROGRAMS / "without_inotify.py")) as client:
            for _ in range(self._rounds):
                self._calls("stamps", client, 50)
            ours.sees_a_change(client)

    def filesystem(self) -> None:
        (folder := self._stage.scratch / "written").mkdir()
        program = str(PEERS / "node/node_modules/.bin/mcp-server-filesystem")
        server, allow = (
            {"command": program, "args": [str(folder)]},
            {"op": "file.*", "target": f"{folder}/**"},
        )
        ours = Governed(self._stage, 10, server=server, allow=allow)
        with (
            closing(self._stage.stdio(program, folder)) as direct,
            closing(ours.stdio()) as governed,
        ):
            for _ in range(self._rounds):
                for name, client in {"direct": direct, "governed": governed}.items():
                    path, times = str(folder / name), defaultdict(list)
                    for number in range(300):
                        for tool, given in (
                            ("write_file", {"content": str(number)}),
                            ("read_text_file", {}),
                        ):
                            began = time.perf_counter()
                            result = client.call(tool, {"path": path} | given)
                            times[tool].append(time.perf_counter() - began)
                        client.check(result, str(number))
                    for tool, each in times.items():
                        self.samples["p50", f"{tool} {name}"].append(statistics.median(each) * 1000)

    def postgres(self) -> None:
        with Postgres(fsync=True) as server, ExitStack() as stack:
            ours = Governed(self._stage, store=server.database())
            replicas = [stack.enter_context(closing(ours.stdio())) for _ in range(2)]
            replicas[1].echoes(100)
            for _ in range(self._rounds):
                self._calls("PostgreSQL", replicas[0], _CALLS // 2)
                self.samples["rate", "1 replica"].append(replicas[0].rate(_CALLS, _IN_FLIGHT))
                began = time.perf_counter()
                with ThreadPoolExecutor() as threads:
                    list(threads.map(lambda each: each.rate(_CALLS, _IN_FLIGHT), replicas))
                self.samples["rate", "2 replicas"].append(
                    2 * _CALLS / (time.perf_counter() - began)
                )
            ours.sees_a_change(replicas[0])

    def kernel(self) -> None:
        """The paper's three costs, on the evaluation's own fixture."""
        graph, (call, witness) = world.Nodes().closure().graph, world.request()
        ceiling, site = (
            world.view().tasks[world.TASK].ceiling,
            world.scene(call, witness, None).site,
        )
        contract = world.contract(call.server)
        case = next(case for case in lifecycle.CASES.values() if case.expected.sent == 1)

        def gate() -> None:
            found = normalize(contract, site, call.tool, call.arguments, witness=witness)
            assert all(effect in ceiling for effect in found.effects)

        def whole_case() -> None:
            assert lifecycle.run(case, self._stage.scratch) == case.expected

        works = {
            "commitment": (partial(closure_root, graph), 2000),
            "gate": (gate, 2000),
            "case": (whole_case, 20),
        }
        for _ in range(self._rounds):
            for name, (work, repeats) in works.items():
                began = time.perf_counter()
                for _ in range(repeats):
                    work()
                self.samples["p50", name].append((time.perf_counter() - began) / repeats * 1000)
