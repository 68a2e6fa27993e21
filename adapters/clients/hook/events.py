"""What Claude Code tells a hook, and the one thing that it is told back beside a refusal."""

import json
import os
from enum import Enum, auto
from typing import NamedTuple

from adapters.errors import Problem
from adapters.text import decode
from closurebound.kernel.canonical import Json
from closurebound.strict import parse

SKILL = "Skill"
#: These act on the conversation alone. What a subagent then does comes through the hook itself.
_INWARD = frozenset(
    {
        *("Agent", "Task", "ListAgents", "AskUserQuestion", "EnterPlanMode", "ExitPlanMode"),
        *("TodoWrite", "TaskCreate", "TaskGet", "TaskList", "TaskUpdate", "ReportFindings"),
        *("TaskOutput", "TaskStop", "BashOutput", "KillShell", "CronList", "ScheduleWakeup"),
        *("ToolSearch", "StructuredOutput"),
    }
)
#: Like `mcp__…`, these cross MCP, where the gateway judges them once.
_OVER_MCP = frozenset(
    {
        *("ListMcpResourcesTool", "ReadMcpResourceTool", "ReadMcpResourceDirTool"),
        *("RefreshMcpTools", "WaitForMcpServers"),
    }
)
#: The modes in which the client's documentation promises that a hook's "ask" reaches a person.
_PROMPTING = ("default", "plan", "acceptEdits", "auto")


class Moment(Enum):
    BEFORE = auto()
    TYPED = auto()  # the user typed a command, which may be a Skill's
    SUCCEEDED = auto()
    FAILED = auto()


MOMENTS = {
    "PreToolUse": Moment.BEFORE,
    "UserPromptExpansion": Moment.TYPED,
    "PostToolUse": Moment.SUCCEEDED,
    "PostToolUseFailure": Moment.FAILED,
}


class Event(NamedTuple):
    moment: Moment
    tool: str
    arguments: dict[str, Json]
    cwd: str
    use: str  # the same before and after one use of a tool, or "" if the client gave no id
    prompts: bool


def is_judged(tool: str) -> bool:
    return not (tool.startswith("mcp__") or tool in _INWARD | _OVER_MCP)


def read_event(data: bytes, cwd: str) -> Event:
    """`cwd` is the hook's own, for an event that names none."""
    try:
        text = decode(data, "the event")
        given = json.loads(text)
        moment = MOMENTS.get(_field(given, "hook_event_name", str))
        if moment is None:
            raise ValueError(f"it is none of {', '.join(MOMENTS)}")
        if moment in (Moment.BEFORE, Moment.TYPED):  # a result may hold anything, and is not read
            given = parse(text.encode())
        if moment is Moment.TYPED:
            tool, arguments = SKILL, {"skill": _field(given, "command_name", str)}
        else:
            tool, arguments = _field(given, "tool_name", str), _field(given, "tool_input", dict)
        if tool in ("Agent", "Task") and arguments.get("isolation"):
            tool = "IsolatedAgent"  # it makes a work tree, or runs where there is no hook
        cwd = _field(given, "cwd", str) if "cwd" in given else cwd
        if not (tool and os.path.isabs(cwd)) or "\0" in cwd:
            raise ValueError("its tool has no name, or its `cwd` is no absolute POSIX path")
    except (ValueError, RecursionError) as error:
        raise Problem(
            f"the hook's input is no event that it can read: {error}. The operator can check the "
            "client's `hooks` settings against those that `closurebound init --hook` writes."
        ) from None
    use = given.get("tool_use_id") and json.dumps([given.get("session_id"), given["tool_use_id"]])
    prompts = moment is Moment.BEFORE and given.get("permission_mode") in _PROMPTING
    return Event(moment, tool, arguments, cwd, use or "", prompts)


def _field(event: Json, name: str, kind: type) -> Json:
    if not isinstance(event, dict) or not isinstance(event.get(name), kind):
        raise ValueError(f"it has no {'text' if kind is str else 'object'} `{name}`")
    return event[name]


def prompt(reason: str) -> str:
    """Has the client ask its user. There is no such function for "allow", which skips prompts."""
    said = {"permissionDecision": "ask", "permissionDecisionReason": reason}
    return json.dumps({"hookSpecificOutput": {"hookEventName": "PreToolUse"} | said})
