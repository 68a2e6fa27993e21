"""`schema`: the shape of our YAML files, for editors."""

from typing import Annotated

import typer

from gateway.cli.output import show_json
from gateway.workspace.schemas import Kind, json_schema


def schema(kind: Annotated[Kind, typer.Argument(metavar="gateway|policy|contract")]) -> None:
    """Print the JSON Schema of gateway.yaml, policy.yaml or a contract. Needs no workspace."""
    show_json(json_schema(kind))
