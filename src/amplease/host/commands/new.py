"""`amplease new`."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from amplease.base.errors import InputError
from amplease.host.console.options import AsJson


class Kind(StrEnum):
    BMS = "bms"
    LMS = "lms"
    SCENARIO = "scenario"
    SEARCH = "search"
    PLAN = "plan"


_STARTERS = Path(__file__).parents[1] / "starters"
_NEXT_STEP = {
    Kind.BMS: "amplease-bms check --config {}",
    Kind.LMS: "amplease-lms check --config {}",
    Kind.SCENARIO: "amplease simulate {} --report run.html",
    Kind.SEARCH: "amplease search {} -o runs.csv --report search.html",
    Kind.PLAN: "amplease plan {} -o profile.csv --report plan.html",
}

Which = Annotated[Kind, typer.Argument(metavar="KIND", case_sensitive=False, show_default=False)]
Target = Annotated[
    Path | None, typer.Option("--out", "-o", metavar="FILE", help="Default: KIND.toml.")
]
Force = Annotated[bool, typer.Option("--force", help="Replace a file that exists.")]


def register(app: typer.Typer) -> None:
    app.command(epilog="Example: amplease new scenario -o fan.toml")(new)


def new(kind: Which, out: Target = None, force: Force = False, as_json: AsJson = False) -> None:
    """Write a config, scenario, search or plan to start from. It runs as it is."""
    import shlex

    from amplease.base.files import write_text
    from amplease.host.console.terminal import say
    from amplease.node_runtime.command_line import print_json

    out = out or Path(f"{kind}.toml")
    if out.is_file() and not force:
        raise InputError(f"{out}: exists already; name another with -o, or add --force")
    write_text(out, (_STARTERS / f"{kind}.toml").read_text(encoding="utf-8"))
    next_step = _NEXT_STEP[kind].format(shlex.quote(str(out)))
    if as_json:
        print_json({"file": str(out), "next": next_step})
    else:
        say(f"Wrote {out}. Edit it, then run: {next_step}")
