"""Reads named columns of numbers from a CSV file, without numpy."""

import csv
import math
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

from amplease.base.errors import InputError
from amplease.base.text import read_text

MAX_BYTES = 64 * 2**20
_MAX_PREAMBLE_LINES = 200
_SEPARATORS = (",", ";", "\t", "|", " ")
_COMMENT = re.compile(r"#(\s|$)")  # Not a spreadsheet's #N/A.
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")


def read_columns(path: Path, names: Sequence[str]) -> Iterator[tuple[int, tuple[float, ...]]]:
    """Yield each row's line number and its values, in the order of `names`."""
    lines = read_text(path, MAX_BYTES).split("\n")
    header_at, separator, header = _find_header(path, lines, names)
    columns = [header.index(name) for name in names]
    marks: set[str] = set()
    cell = r"(-?\d{1,30}(?:\.\d{1,30})?)"
    plain_row = re.compile(
        re.escape(separator).join([cell] * len(header)) if len(header) < 99 else "(?!)"
    )
    for number, line in enumerate(lines[header_at + 1 :], start=header_at + 2):
        if "," not in marks and (row := plain_row.fullmatch(line)):  # Most rows, at speed.
            cells = [row[column + 1] for column in columns]
            if not marks and "." in "".join(cells):
                marks.add(".")
            yield number, tuple(map(float, cells))
            continue
        place = f"{path}: line {number}"
        cells = _split(line, separator)
        if not any(cells) or _COMMENT.match(line) or _repeats_headings(cells, header):
            continue
        if len(cells) <= max(columns) or any(cells[len(header) :]):
            raise InputError(f"{place}: has {len(cells)} values under {len(header)} headings")
        yield number, tuple(_number(cells[c], f"{place}, {header[c]}", marks) for c in columns)


def _find_header(path: Path, lines: list[str], names: Sequence[str]) -> tuple[int, str, list[str]]:
    for index, line in enumerate(lines[:_MAX_PREAMBLE_LINES]):
        for separator in _SEPARATORS:
            header = [_key(cell) for cell in _split(line, separator)]
            if all(name in header for name in names):
                for name in names:
                    if header.count(name) > 1:
                        raise InputError(f"{path}: line {index + 1}: {name} heads two columns")
                return index, separator, header
    raise InputError(f"{path}: found no header line with the columns {', '.join(names)}")


def _repeats_headings(cells: list[str], header: list[str]) -> bool:
    """Whether a row is the header again, or only the units that its names end in."""
    keys = [_key(cell) for cell in cells]
    units = (key in ("", name.rpartition("_")[2]) for key, name in zip(keys, header, strict=False))
    return keys == header or (len(keys) <= len(header) and any(keys) and all(units))


def _split(line: str, separator: str) -> list[str]:
    try:
        cells = next(csv.reader([line.strip(" ")], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        return [line]
    if len(cells) == 1 and line.startswith('"') and separator in cells[0] and cells[0] != line:
        return _split(cells[0], separator)  # A spreadsheet quoted the whole line.
    return [cell.strip() for cell in cells]


def _key(heading: str) -> str:
    """`Time (s)`, `time-s` and `TIME_S` are all `time_s`."""
    return "_".join(re.findall(r"[a-z0-9]+", heading.lower()))


def _number(cell: str, place: str, marks: set[str]) -> float:
    marks.update(mark for mark in ".," if mark in cell)
    if len(marks) > 1:
        raise InputError(
            f'{place}: "{cell}" is ambiguous, as the numbers use both "." and ","; '
            "save them without thousands separators"
        )
    plain = cell.replace(",", ".").replace("−", "-")
    if not _NUMBER.fullmatch(plain) or not math.isfinite(float(plain)):
        raise InputError(f'{place}: "{cell[:40]}" is not a number')
    return float(plain)
