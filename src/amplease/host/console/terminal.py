"""Output for people. Results go to standard output, and progress to standard error."""

import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from rich import box
from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn
from rich.table import Table
from rich.text import Text

from amplease.base.text import printable

_PLAIN_PROGRESS_S = 5.0

Cell = str | tuple[str, str]  # Text, or text and a style.


def console(*, stderr: bool = False) -> Console:
    piped = not (sys.stderr if stderr else sys.stdout).isatty()
    return Console(
        stderr=stderr, markup=False, highlight=False, emoji=False, width=160 if piped else None
    )


def styled(cell: Cell) -> Text:
    text, style = (cell, "") if isinstance(cell, str) else cell
    return Text(printable(text), style)


def say(*cells: Cell, stderr: bool = False) -> None:
    console(stderr=stderr).print(*map(styled, cells), soft_wrap=True)


def say_notes(assumptions: Iterable[str], warnings: Iterable[str], *written: Path | None) -> None:
    """How every command ends."""
    for assumption in assumptions:
        say(("Note:", "yellow"), assumption)
    for warning in warnings:
        say(("Warning:", "yellow"), warning)
    if paths := [str(path) for path in written if path]:
        say(f"Wrote {', '.join(paths)}")


def table(headings: Sequence[str], rows: Iterable[Sequence[Cell]]) -> Table:
    grid = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for heading in headings:
        grid.add_column(styled(heading), overflow="fold")
    for row in rows:
        grid.add_row(*map(styled, row))
    return grid


def print_table(headings: Sequence[str], rows: Iterable[Sequence[Cell]]) -> None:
    console().print(table(headings, rows))


@contextmanager
def progress(label: str, total: float | None) -> Iterator[Callable[[float], None]]:
    """Yield a function that takes how much is done. In a log, the bar is an occasional line."""
    screen = console(stderr=True)
    columns = (
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        TaskProgressColumn(),
        TimeRemainingColumn(),
    )
    with Progress(
        *columns,
        console=screen,
        transient=True,
        redirect_stdout=False,
        disable=not screen.is_terminal,
    ) as bar:
        task = bar.add_task(printable(label), total=total)
        said_s = bar.get_time()

        def advance_to(done: float) -> None:
            nonlocal said_s
            bar.update(task, completed=done)
            if not screen.is_terminal and bar.get_time() - said_s > _PLAIN_PROGRESS_S:
                said_s = bar.get_time()
                say(f"{label}: {done / total:.0%}" if total else f"{label}: {done:g}", stderr=True)

        yield advance_to
