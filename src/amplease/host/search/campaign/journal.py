"""Saves each run as it arrives: in the CSV file for people, and in a journal to resume from.

The journal lies beside the CSV file. Its lines are JSON: a heading, then runs, and a mark each time
that the campaign is finished. The CSV file is never read, so a spreadsheet may do what it likes.
"""

import csv
import json
import math
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any, TextIO

from amplease.base.errors import InputError
from amplease.base.files import replacing
from amplease.base.text import describe, printable
from amplease.host.search.models.model import Outcome

VERSION = 1
_FINISHED = "finished"

Key = tuple[str, int]  # A method, and the number of its run.
Run = tuple[list[float], Outcome]


@dataclass(frozen=True)
class Heading:
    fingerprint: str  # Of all that decides which runs are made, and what they give.
    budgets: tuple[int, ...]
    width: int
    version: int = VERSION


def journal_path(path: Path) -> Path:
    return path.with_name(path.name + ".journal")


def recall(path: Path, wanted: Heading, *, extensible: bool) -> tuple[Heading, dict[Key, Run]]:
    """The heading to go on under, and the runs that need not be made again."""
    journal = journal_path(path)
    if not (path.is_file() and journal.is_file()):
        return wanted, {}
    with _naming(journal, "read"), journal.open(encoding="utf-8", errors="replace") as file:
        heading = _heading(journal, file.readline())
        runs: dict[Key, Run] = {}
        finished = False
        for line in file:
            finished = line.strip() == f'"{_FINISHED}"'
            try:
                method, number, row, (value, status, detail) = json.loads(line)
                runs[method, number] = row, Outcome(float(value), status, detail)
            except (ValueError, TypeError):  # A mark, or the line that a crash cut short.
                continue
    budget, had = wanted.budgets[-1], heading.budgets[-1]
    fits = budget == had or (extensible and budget > had)
    if fits and heading.fingerprint == wanted.fingerprint:
        return replace(heading, budgets=tuple(sorted({*heading.budgets, budget}))), runs
    if runs and not finished:
        raise InputError(
            f"{path}: holds {len(runs):,} runs of an unfinished campaign with another model, "
            "spec or options; choose another file, or add --restart to discard them"
        )
    return wanted, {}


def _heading(journal: Path, line: str) -> Heading:
    try:
        written = json.loads(line)
        if written["version"] == VERSION:
            budgets = tuple(map(int, written["budgets"]))
            return Heading(written["fingerprint"], budgets or (0,), int(written["width"]))
    except (ValueError, TypeError, LookupError):
        pass
    raise InputError(f"{journal}: is no journal of version {VERSION}; --restart replaces it")


@contextmanager
def _naming(path: Path, done: str = "written") -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"{path}: cannot be {done}: {describe(error)}") from None


class Journal:
    def __init__(
        self,
        path: Path,
        names: Sequence[str],
        heading: Heading,
        runs: dict[Key, Run],
        several: bool,
    ) -> None:
        self._path, self._several = path, several
        self._columns = [*map(_text, names), "criticality", "status", "detail"]
        self._columns += ["method"] * several
        self._heading, self._runs = heading, runs
        self._files: tuple[TextIO, TextIO] | None = None
        self._stack = ExitStack()
        self._is_stream = path.exists() and not path.is_file()  # It gets only the final table.

    def add(self, key: Key, run: Run) -> None:
        if self._is_stream:
            return
        with _naming(self._path):
            journal, table = self._files or self._begin()
            journal.write(_line(key, run))
            journal.flush()
            csv.writer(table).writerow(self._cells(key[0], run))
            table.flush()

    def finish(self, runs: Iterable[tuple[str, Run]], weights: Sequence[float] | None) -> None:
        """Write the table again, in the order in which the runs were asked for."""
        if not self._is_stream:
            with _naming(self._path):
                (self._files or self._begin())[0].write(f'"{_FINISHED}"\n')
        self.close()
        rows = (self._cells(*each) for each in runs)
        if weights is None:
            self._write_table(self._columns, rows)
        else:
            weighted = ([*row, weight] for row, weight in zip(rows, weights, strict=True))
            self._write_table([*self._columns, "weight"], weighted)

    def close(self) -> None:
        with _naming(self._path):
            self._stack.close()

    def _begin(self) -> tuple[TextIO, TextIO]:
        """Put off until there is a run to save, so that a false start destroys nothing."""
        journal = journal_path(self._path)
        with replacing(journal) as scratch, scratch.open("w", encoding="utf-8") as file:
            file.write(json.dumps(asdict(self._heading)) + "\n")
            file.writelines(_line(*each) for each in self._runs.items())
        rows = (self._cells(method, run) for (method, _), run in self._runs.items())
        self._write_table(self._columns, rows)
        self._files = (
            self._stack.enter_context(journal.open("a", encoding="utf-8")),
            self._stack.enter_context(self._path.open("a", encoding="utf-8", newline="")),
        )
        return self._files

    def _write_table(self, columns: list[str], rows: Iterable[list[Any]]) -> None:
        with replacing(self._path) as new, new.open("w", encoding="utf-8", newline="") as file:
            writer = csv.writer(file)
            writer.writerow(columns)
            writer.writerows(rows)

    def _cells(self, method: str, run: Run) -> list[Any]:
        row, (value, status, detail) = run
        return [*row, value, status, _text(detail), *[method] * self._several]


def _line(key: Key, run: Run) -> str:
    row, (value, status, detail) = run
    return json.dumps([*key, row, ["nan" if math.isnan(value) else value, status, detail]]) + "\n"


def _text(text: str) -> str:
    """So that a spreadsheet does not take it for a formula."""
    return "'" * text.lstrip().startswith(("=", "+", "-", "@")) + printable(text)
