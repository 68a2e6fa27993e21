"""The image in a `docker run` or `podman run`. Only a digest names one exactly."""

import re
from typing import NamedTuple

from adapters.closure.launch.flags import names
from adapters.closure.resolve import Resolution
from closurebound.kernel.graph import FLOATING, Evidence, NodeKind

ENGINES = ("docker", "podman", "nerdctl")
#: Every other long flag takes a value.
_SWITCHES = names(
    "--rm --interactive --tty --detach --init --privileged --read-only --quiet --publish-all "
    "--sig-proxy --no-healthcheck --oom-kill-disable --disable-content-trust --use-api-socket "
    "--debug --tls --tlsverify --tls-verify --remote --replace --rmi --env-host --http-proxy "
    "--no-hosts --no-hostname --read-only-tmpfs --rootfs --passwd --unsetenv-all --syslog"
)
_SHORT_SWITCHES = "itdPqD"
_EXACT = re.compile(r"(?:(?P<name>[^@]+)@|(?=sha256:))(?P<digest>sha256:[0-9a-f]{64})")


class Run(NamedTuple):
    image: str
    arguments: tuple[str, ...]

    @property
    def exact(self) -> bool:
        return _EXACT.fullmatch(self.image) is not None

    def node(self) -> Resolution:
        match = _EXACT.fullmatch(self.image)
        name = re.sub(r":[^/]*$", "", (match["name"] or "image") if match else self.image)
        if match:
            return Resolution(NodeKind.PACKAGE, f"oci:{name}", {}, match["digest"])
        return Resolution(NodeKind.PACKAGE, f"oci:{name}", {}, FLOATING, evidence=Evidence.DECLARED)

    def advice(self, engine: str) -> str:
        return (
            f"image '{self.image}' is named by a tag, which can move. Name it by digest, as "
            f"NAME@sha256:..., which `{engine} image inspect --format "
            f"'{{{{index .RepoDigests 0}}}}' {self.image}` prints."
        )


def read_run(words: list[str]) -> Run | None:
    """None for any other subcommand."""
    words = _past_flags(words)
    words = words[1:] if words[:1] == ["container"] else words
    rest = _past_flags(words[1:]) if words[:1] == ["run"] else []
    return Run(rest[0], tuple(rest[1:])) if rest else None


def _past_flags(words: list[str]) -> list[str]:
    while words and words[0].startswith("-"):
        flag, *words = words
        if flag == "--":
            break
        if flag.startswith("--"):
            takes_next = "=" not in flag and flag not in _SWITCHES
        else:  # in a cluster, the first letter that takes a value takes all the rest
            takes_next = len(flag[1:].lstrip(_SHORT_SWITCHES)) == 1
        words = words[takes_next:]
    return words
