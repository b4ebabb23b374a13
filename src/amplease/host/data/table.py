"""The one way in: any supported file becomes columns of numbers, in the file's own units."""

import stat
import zlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import BinaryIO

import numpy as np
import pyarrow as pa

from amplease.base.errors import InputError
from amplease.base.text import describe
from amplease.host.data.columns.headings import Column, quoted
from amplease.host.data.columns.layout import Found, Miss, check_layout
from amplease.host.data.columns.vocabulary import CURRENT
from amplease.host.data.options import ReadOptions
from amplease.host.data.records import Records
from amplease.host.data.sources.source import Floats, Indices, Source
from amplease.host.data.sources.text import MAX_TEXT_BYTES, open_text
from amplease.host.data.sources.vectors import open_matlab, open_parquet

MAX_ROWS = 50_000_000

_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "is an old .xls or a locked workbook; save it as xlsx or CSV",
    b"BIO-LOGIC": "is BioLogic's binary .mpr; export it as text (.mpt)",
    b"NEWARE": "is Neware's binary .nda; export it as CSV or xlsx",
    b"\x00\x01\x00\x00Standard": "is Arbin's .res database; export it as CSV or xlsx",
}


@dataclass
class Table:
    """Columns are taken out of `values` as they are used, so that large ones are freed early."""

    name: str
    found: Mapping[str, Found]
    values: dict[str, Floats]
    rows: Indices
    place: Callable[[int], str]
    clocks: set[str]  # The columns that were clock readings or dates, and are now in seconds.
    notes: list[str]
    is_nested: bool  # Then a gap in `rows` is where a step begins.

    def where(self, at: int) -> str:
        return f"{self.name}: {self.place(int(self.rows[at]))}"

    def heading(self, key: str) -> str:
        return quoted(self.found[key].heading)

    def changes(self, key: str) -> tuple[int, ...]:
        """The rows at which a column takes a new value. There are none if it is absent."""
        return tuple((np.flatnonzero(abs(np.diff(self.values.get(key, ()))) > 0) + 1).tolist())

    def keep(self, selection: Indices | slice) -> None:
        self.rows = self.rows[selection]
        for key in self.values:
            self.values[key] = np.ascontiguousarray(self.values[key][selection])


def read_table(
    path: Path,
    columns: Sequence[Column],
    options: ReadOptions,
    progress: Callable[[float], None] | None,
) -> Table:
    with opened(path, _asked(columns, options), options) as source:
        return _gather(source, str(path), options, progress)


@contextmanager
def opened(path: Path, columns: Sequence[Column], options: ReadOptions) -> Iterator[Source]:
    """Whatever goes wrong while the source is read becomes an error that names the file."""
    if options.cycles and not any(column.key == CURRENT.key for column in columns):
        raise InputError(f"--read cycles: {path} is not read as a cell's recording here")
    try:
        status = path.stat()
        if not stat.S_ISREG(status.st_mode):
            raise InputError(f"{path}: is a folder, pipe or device, and not a file")
        if status.st_size == 0:
            raise InputError(f"{path}: is empty")
        if status.st_size > MAX_TEXT_BYTES:
            raise InputError(f"{path}: is larger than the limit of 16 GiB")
        with path.open("rb") as file:
            source = _open(file, path, status.st_size, columns, options)
            if isinstance(source, Miss):
                raise InputError(f"{path}: {source.message}")
            check_layout(source.layout, str(path))
            yield source
    except InputError:
        raise
    except (OSError, EOFError, ValueError, zlib.error, pa.ArrowException) as error:
        raise InputError(f"{path}: cannot be read: {describe(error)}") from None


def _asked(columns: Sequence[Column], options: ReadOptions) -> list[Column]:
    """A column that the user named must be there, and one set to "none" is not looked for."""
    asked = []
    for column in columns:
        choice = getattr(options, column.option, None)
        if choice is None:
            asked.append(column)
        elif choice.lower() != "none":
            asked.append(replace(column, required=True))
        elif column.required:
            raise InputError(f"--read {column.option}=none: this command needs the {column.key}")
    return asked


def _open(
    file: BinaryIO, path: Path, size: int, columns: Sequence[Column], options: ReadOptions
) -> Source | Miss:
    """By content, as a Maccor export's suffix is its channel and many an .xls is text."""
    name, start = str(path), file.read(128)
    file.seek(0)
    for mark, problem in _OTHER_FORMATS.items():
        if start.startswith(mark) and (b"\0" in start or b"\x1a" in start):
            raise InputError(f"{name}: {problem}")
    if start.startswith(b"PK\x03\x04"):
        from amplease.host.data.sources.workbook import open_workbook  # openpyxl loads slowly.

        return open_workbook(file, name, columns, options)
    if start.startswith(b"MATLAB") and start[126:] in (b"IM", b"MI"):
        return open_matlab(file, name, columns, options)
    if start.startswith(b"SQLite format 3\0"):
        from amplease.host.data.sources.history import open_history

        return open_history(path, columns, options)
    if start.startswith(b"PAR1\x15"):
        return open_parquet(file, columns, options)
    return open_text(file, name, size, columns, options)


def _gather(
    source: Source, name: str, options: ReadOptions, progress: Callable[[float], None] | None
) -> Table:
    records = Records(source, name, options)
    rows: list[Indices] = []
    parts: list[dict[str, Floats]] = []
    total = 0
    for batch in source.batches:
        numbers, values = records.parse(batch)
        if (total := total + len(numbers)) > MAX_ROWS:
            raise InputError(f"{name}: has more than the limit of {MAX_ROWS:,} rows")
        rows.append(numbers)
        parts.append(values)
        if progress:
            progress(min(batch.done, 1.0))
    if total == 0:
        raise InputError(records.why_empty())
    columns = {}
    for key in {key for part in parts for key in part}:
        columns[key] = np.concatenate(
            [
                part.pop(key) if key in part else np.full(len(numbers), np.nan)
                for part, numbers in zip(parts, rows, strict=True)
            ]
        )
    clocks = {key for key, is_clock in records.is_clock.items() if is_clock}
    notes = [*source.notes, *records.notes()]
    found, is_nested = source.layout.found, source.layout.indent > 0
    return Table(name, found, columns, np.concatenate(rows), source.place, clocks, notes, is_nested)
