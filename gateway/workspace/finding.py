"""Which workspace is meant. A hook asks this for every event, so it imports next to nothing."""

import os
from pathlib import Path

from adapters.errors import Problem


def find_home(given: Path | None) -> Path:
    """`--home`, else CLOSUREBOUND_HOME, else the nearest `.closurebound` at or above here."""
    if named := given or os.environ.get("CLOSUREBOUND_HOME"):
        folder = Path(named).expanduser().resolve()
        places, lacking = [folder, folder / ".closurebound"], f"{folder} has no gateway.yaml"
    else:
        here = Path.cwd()
        places = [folder / ".closurebound" for folder in (here, *here.parents)]
        # The nearest one decides, even if incomplete: a parent's policy is no fallback.
        places = [place for place in places if place.is_dir()][:1]
        lacking = f"no .closurebound/gateway.yaml in {here} or above it"
    for place in places:
        if (place / "gateway.yaml").exists():
            return place.resolve()
    raise Problem(f"{lacking}. Run `closurebound init`, or name your workspace with --home.")
