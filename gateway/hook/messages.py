"""What a relay and its resident say to each other: one request, then one answer."""

import json
from typing import NamedTuple

MAX_EVENT = 64 << 20
BLOCK = 2  # the only exit status that stops a call


class Request(NamedTuple):
    """A line of JSON, which `size` bytes of event follow."""

    principal: str  # "" for the default
    env: dict[str, str]
    cwd: str
    size: int


class Answer(NamedTuple):
    """The hook's exit status and output. The default leaves the call to the client's own rules."""

    status: int = 0
    out: str = ""
    err: str = ""

    @classmethod
    def refusal(cls, why: object) -> "Answer":
        return cls(BLOCK, err=f"ClosureBound refused this call: {why}")


def line(message: Request | Answer) -> bytes:
    return json.dumps(message).encode() + b"\n"
