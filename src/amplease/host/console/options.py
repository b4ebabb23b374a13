"""Options that mean the same in every command."""

from collections.abc import Callable
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from amplease.base.errors import InputError


class Shape(StrEnum):
    LINEAR = "linear"
    HOLD = "hold"


AsJson = Annotated[bool, typer.Option("--json", help="Print one JSON document, and nothing else.")]
Seed = Annotated[int, typer.Option(metavar="N", min=0, help="The same seed gives the same result.")]
Report = Annotated[
    Path | None, typer.Option(metavar="FILE.html", help="Write a report that works offline.")
]
Out = Annotated[Path, typer.Option("--out", "-o", metavar="FILE", help="The file to write.")]
Between = Annotated[
    Shape,
    typer.Option(case_sensitive=False, help="Whether the current ramps to the next row, or holds."),
]
Ambient = Annotated[
    float | None, typer.Option(metavar="X", help="For a file that has no temperature.")
]
Profile = Annotated[Path, typer.Argument(metavar="PROFILE", show_default=False)]
ScenarioFile = Annotated[Path, typer.Argument(metavar="SCENARIO.toml", show_default=False)]


def check_outputs(outputs: list[Path | None], inputs: list[Path]) -> None:
    """Refuse, before any long work, an output that would replace an input or another output."""
    taken = {path.resolve() for path in inputs}
    for path in filter(None, outputs):
        if path.is_dir():
            raise InputError(f"{path}: cannot be written: it is a folder")
        if path.resolve() in taken:
            raise InputError(f"{path}: is already an input or output of this command")
        taken.add(path.resolve())


def add_group(
    app: typer.Typer, name: str, summary: str, *examples: tuple[Callable[..., None], str]
) -> None:
    """Commands under one name, each with the arguments of its example. The first is the group's."""
    lines = {each: f"Example: amplease {name} {each.__name__} {words}" for each, words in examples}
    group = typer.Typer(help=summary, epilog=lines[examples[0][0]], no_args_is_help=True)
    for command, line in lines.items():
        group.command(epilog=line)(command)
    app.add_typer(group, name=name)
