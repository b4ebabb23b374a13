"""Gathers the commands. Each imports its heavy libraries only when it runs."""

import importlib
from collections.abc import Sequence
from typing import Annotated, Any

import typer

# As `--help` lists them: the bench, a live system, then the path from data to a plan.
COMMANDS = (
    *("demo", "new", "simulate", "replay", "monitor", "record", "history", "characterize"),
    *("data", "cell", "doe", "plan", "subset", "narx", "search", "probability"),
)


def run(words: Sequence[str]) -> None:
    """Go straight to the command that is named: a group's parser would load pydantic, for 0.2 s."""
    command = build_command([name for name in words[:1] if name in COMMANDS] or COMMANDS)
    path, rest = ["amplease"], list(words)
    while rest and rest[0] in getattr(command, "commands", ()):
        path.append(rest.pop(0))
        command = command.commands[path[-1]]
    command(rest, " ".join(path), help_option_names=["-h", "--help"], max_content_width=100)


def build_command(names: Sequence[str] = COMMANDS) -> Any:
    app = typer.Typer(epilog="Example: amplease demo", no_args_is_help=True, rich_markup_mode=None)
    app.callback()(_amplease)
    for name in names:
        importlib.import_module(f"amplease.host.commands.{name}").register(app)
    root: Any = typer.main.get_command(app)
    root.commands = {name: root.commands[name] for name in names}
    _tidy_help(root)
    return root


def _print_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"amplease {version('amplease')}")
        raise typer.Exit


Version = Annotated[
    bool,
    typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version."),
]


def _amplease(version: Version = False) -> None:
    """Request-based battery management: the bench, and the tools around it."""


def _tidy_help(command: Any) -> None:
    """A summary is never cut short, and an example stays on one line, to be copied."""
    first_sentence = " ".join(command.help.split()).split(". ")[0]
    command.short_help = first_sentence.removesuffix(".") + "."
    command.epilog = command.epilog.replace("Example:", "\b\nExample:")
    for child in getattr(command, "commands", {}).values():
        _tidy_help(child)
