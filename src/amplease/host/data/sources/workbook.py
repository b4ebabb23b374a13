"""Excel workbooks: the sheet that holds the records, and the sheets that continue it."""

import datetime as dt
import re
import warnings
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import islice
from typing import Any, BinaryIO

import numpy as np
import openpyxl
import pyarrow as pa
from openpyxl.utils.datetime import to_excel

from amplease.base.errors import InputError
from amplease.host.data.columns.headings import Column, quoted
from amplease.host.data.columns.layout import Layout, Miss, find_layout
from amplease.host.data.options import ReadOptions
from amplease.host.data.sources.source import Batch, Source, wanted_indices

MAX_UNPACKED_BYTES = 4 * 2**30
MAX_STRINGS_BYTES = 256 * 2**20
MAX_SHEETS = 500
_HEAD_ROWS = 500
_SHEET_ROWS = 2**20  # Excel's own limit.
_ROWS_AT_ONCE = 5000
_BYTES_PER_CELL = 40
_SUMMARY = re.compile(r"statis.*|.*summary|.*info|(step|cycle)s?(tab|table|sheet)?|(工步|循环).?")


@dataclass(frozen=True)
class _Sheet:
    cells: Any
    layout: Layout
    is_empty: bool

    @property
    def stem(self) -> str:
        return re.sub(r"[\W\d_]", "", self.cells.title).lower()


def open_workbook(
    file: BinaryIO, name: str, columns: Sequence[Column], options: ReadOptions
) -> Source | Miss:
    with _damage_as_error(name):
        unpacked = _check_size(file, name)
        book = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)
        if len(book.worksheets) > MAX_SHEETS:
            raise InputError(f"{name}: has more than the limit of {MAX_SHEETS} sheets")
        sheets, misses = [], [Miss(-1, "has no sheets")]
        for cells in _named(book.worksheets, options.sheet, name):
            cells.reset_dimensions()  # Some cyclers declare a size of one cell.
            head = [list(map(_text, row)) for row in islice(cells.values, _HEAD_ROWS)]
            layout = find_layout(head, columns, options)
            if isinstance(layout, Miss):
                misses.append(
                    Miss(layout.matched, f"sheet {quoted(cells.title)}: {layout.message}")
                )
            else:
                sheets.append(_Sheet(cells, layout, not any(map(any, head[layout.first_row :]))))
    if not sheets:
        return max(misses, key=lambda miss: miss.matched)
    sheets = [sheet for sheet in sheets if not sheet.is_empty] or sheets[:1]
    sheets = [sheet for sheet in sheets if not _SUMMARY.fullmatch(sheet.stem)] or sheets
    titles = [quoted(sheet.cells.title) for sheet in sheets]
    if len({_shape(sheet) for sheet in sheets}) > 1:
        raise InputError(
            f"{name}: the sheets {', '.join(titles)} each hold a table; "
            "choose one with --read sheet=NAME"
        )

    def place(row: int) -> str:
        return f"sheet {titles[(row - 1) // _SHEET_ROWS]}, row {(row - 1) % _SHEET_ROWS + 1}"

    note = f"Read sheet {', then '.join(titles)} (--read sheet=NAME picks one)."
    notes = (note,) if len(book.worksheets) > 1 and options.sheet is None else ()
    return Source(sheets[0].layout, _batches(sheets, name, unpacked), place, notes)


def _shape(sheet: _Sheet) -> object:
    """Sheets continue each other if their columns agree, and their names but for numbers."""
    columns = tuple((key, found.index, found.unit) for key, found in sheet.layout.found.items())
    return columns, sheet.stem


@contextmanager
def _damage_as_error(name: str) -> Iterator[None]:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # About styles, which do not matter here.
            yield
    except InputError:
        raise
    except Exception as error:  # openpyxl lets through whatever its parsers raise.
        raise InputError(f"{name}: is not an xlsx workbook, or is damaged: {error}") from None


def _check_size(file: BinaryIO, name: str) -> int:
    with zipfile.ZipFile(file) as archive:
        sizes = [(part.filename, part.file_size) for part in archive.infolist()]
    total = sum(size for _, size in sizes)
    held = sum(size for part, size in sizes if "worksheets/" not in part and part.endswith("xml"))
    if total > MAX_UNPACKED_BYTES or held > MAX_STRINGS_BYTES:
        raise InputError(f"{name}: unpacks beyond the limit of 4 GiB, or 256 MiB of shared text")
    return total


def _named(sheets: list[Any], choice: str | None, name: str) -> list[Any]:
    if choice is None:
        return sheets
    if named := [sheet for sheet in sheets if sheet.title.lower().strip() == choice.lower()]:
        return named
    titles = ", ".join(quoted(sheet.title) for sheet in sheets)
    raise InputError(f"{name}: has no sheet {quoted(choice)}, only {titles}")


def _batches(sheets: list[_Sheet], name: str, unpacked: int) -> Iterator[Batch]:
    cells_read = 0
    for number, sheet in enumerate(sheets):
        wanted, first = wanted_indices(sheet.layout), sheet.layout.first_row + 1
        rows = sheet.cells.iter_rows(min_row=first, max_col=wanted[-1] + 1, values_only=True)
        while True:
            with _damage_as_error(name):
                part = list(islice(rows, _ROWS_AT_ONCE))
            if not part:
                break
            if first + len(part) - 1 > _SHEET_ROWS:
                raise InputError(f"{name}: a sheet has more rows than Excel's {_SHEET_ROWS:,}")
            cells_read += len(part) * len(sheet.layout.headings)
            columns = {at: [row[at] for row in part] for at in wanted}
            yield Batch(
                number * _SHEET_ROWS + first + np.arange(len(part)),
                min(cells_read * _BYTES_PER_CELL / unpacked, 0.99),
                {
                    at: pa.array(["" if _is_number(c) else _text(c) for c in cells], pa.string())
                    for at, cells in columns.items()
                },
                {
                    at: np.array([c if _is_number(c) else np.nan for c in cells], float)
                    for at, cells in columns.items()
                },
            )
            first += len(part)


def _is_number(cell: object) -> bool:
    return type(cell) is float or (type(cell) is int and abs(cell) < 1e300)


def _text(cell: object) -> str:
    """Time cells are spelled as a text export would spell them."""
    if isinstance(cell, dt.datetime) and cell.year > 1905:
        return cell.isoformat(" ")
    if isinstance(cell, dt.datetime):  # A duration of over a day, which Excel counts from 1900.
        cell = dt.timedelta(days=to_excel(cell))
    if isinstance(cell, dt.timedelta):
        minutes, milliseconds = divmod(round(cell.total_seconds() * 1000), 60_000)
        return f"{minutes // 60}:{minutes % 60:02}:{milliseconds / 1000:06.3f}"
    return "" if cell is None else str(cell).strip()
