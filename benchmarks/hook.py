"""Whole runs of the hook's command, as a client waits for them."""

import json
import subprocess
import time
from collections.abc import Iterator

from benchmarks.freshness import plant
from benchmarks.stage import Governed, Stage
from tests.harness import COMMAND, eventually

#: By name: the tool, its arguments, and the exit status that shows it was judged.
EVENTS = {
    "Read": ("Read", {"file_path": "project/a.txt"}, 0),
    "Write, which is synced": ("Write", {"file_path": "project/b.txt", "content": "x" * 4096}, 0),
    "Write, refused": ("Write", {"file_path": "project/.env", "content": ""}, 2),
    "Bash, a pipeline": ("Bash", {"command": "cat project/a.txt | sort > project/b.txt"}, 0),
    "Bash, `git status`": ("Bash", {"command": "git -C project status"}, 0),
    "Grep of 2,000 files": ("Grep", {"pattern": "a", "path": "project"}, 0),
}
FIRST = "The first event, which starts the resident process"


def hook_times(stage: Stage, rounds: int) -> Iterator[tuple[str, float]]:
    """In milliseconds."""
    allow = {"op": ["file.*", "vcs.*"], "target": "../project/**"}
    deny = [{"op": "file.*", "target": "**/.env"}]
    ours = Governed(stage, server={"hook": "claude-code"}, allow=allow, deny=deny)
    plant(project := ours.home.parent / "project", 2000, 100)
    subprocess.run(["git", "init", "--quiet", project], env=stage.env, check=True)

    def timed(tool: str, arguments: object, status: int) -> float:
        event = {"hook_event_name": "PreToolUse", "tool_name": tool, "tool_input": arguments}
        event |= {"cwd": str(project.parent), "tool_use_id": str(began := time.perf_counter())}
        done = subprocess.run(
            [COMMAND, "hook", "claude-code", "--home", ours.home],
            input=json.dumps(event).encode(),
            env=stage.env,
            capture_output=True,
            check=False,
        )
        assert done.returncode == status, done.stderr
        return (time.perf_counter() - began) * 1000

    state = ours.home / "state"
    for _ in range(rounds):
        yield FIRST, timed(*EVENTS["Read"])
        yield from ((name, timed(*event)) for name, event in EVENTS.items() for _ in range(5))
        for each in state.glob("hook-*.sock"):
            each.unlink()
        eventually(lambda: not any((state / "owners").iterdir()))
