"""Finds the header among a table's first rows, and the wanted columns in it."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import islice

from amplease.base.errors import InputError
from amplease.host.data.columns.headings import Column, Match, quoted, squash
from amplease.host.data.columns.number_block import Rows, find_numbers
from amplease.host.data.options import ReadOptions

MAX_COLUMNS = 2000
SAMPLE_ROWS = 200
_MOST_HEADERS_TRIED = 1000
EVERY = "*"  # The key of a column that stands for those of its names, or else for all numbers.

_VALUE = re.compile(r"""[\s="':]*[-+−]?[.,]?\d""")


@dataclass(frozen=True)
class Found:
    column: Column
    index: int
    heading: str
    name: str  # Which of the column's names matched.
    unit: str  # Empty if neither the file nor the user gave one.
    rank: int = 0
    unit_is_users: bool = False
    rivals: tuple[str, ...] = ()  # Headings that fit as well, over other values.
    strange_unit: str = ""

    @property
    def size(self) -> float:
        return self.column.sizes.get(self.unit, 1.0)


@dataclass(frozen=True)
class Layout:
    found: Mapping[str, Found]
    headings: tuple[str, ...]
    first_row: int  # Counted from 0.
    indent: int = 0  # Of the records, where rows for cycles and steps lie between them.


@dataclass(frozen=True)
class Miss:
    """The nearest thing to a header in rows that have none."""

    matched: int
    message: str


def is_value(cell: str) -> bool:
    return _VALUE.match(cell) is not None


def find_layout(rows: Rows, columns: Sequence[Column], options: ReadOptions) -> Layout | Miss:
    if columns and columns[0].key == EVERY:
        return _every_column(rows, columns[0].names, options)
    filled = [at for at, row in enumerate(rows) if any(row)]
    needed = [column for column in columns if column.required]
    headers = [n for n, at in enumerate(filled) if _may_be_header(rows[at])]
    best: Layout | None = None
    best_merit = (0, 0, 0)
    miss = _miss(needed, {}, rows[filled[headers[0]]] if headers else ())
    seen: set[tuple[str, ...]] = set()
    for n in headers:
        header = tuple(rows[filled[n]])
        if header in seen or len(seen) == _MOST_HEADERS_TRIED:
            continue
        seen.add(header)
        below = [rows[at] for at in filled[n + 1 : n + 1 + SAMPLE_ROWS]]
        layout = _lay_out(header, below, columns, options)
        if any(column.key not in layout.found for column in needed):
            miss = max(miss, _miss(needed, layout.found, header), key=lambda m: m.matched)
        elif _fits(layout, below) and (merit := _merit(layout)) > best_merit:
            indent = _nesting(header, [rows[at] for at in filled[max(n - 6, 0) : n]], below)
            best = replace(layout, first_row=filled[n + layout.first_row] + 1, indent=indent)
            best_merit = merit
    return best or _without_header(rows, columns, options) or miss


def check_layout(layout: Layout, place: str) -> None:
    """Refuse a header that leaves a needed column in doubt."""
    for found in layout.found.values():
        key, option = found.column.key, found.column.option
        if found.rivals and found.column.gaps != "ignore":
            both = " and ".join(map(quoted, (found.heading, found.rivals[0])))
            fix = f"choose by heading or number, as in --read {option}={found.index + 1}"
            raise InputError(
                f"{place}: the {key} could be either of {both}; {fix if option else 'remove one'}"
            )
        if found.strange_unit:
            fix = f"; give it with --read {option}_unit=UNIT" if option else ""
            raise InputError(f"{place}: {quoted(found.strange_unit)} is no unit of {key}{fix}")


def name_columns(
    header: Sequence[str], below: Rows, columns: Sequence[Column], options: ReadOptions
) -> dict[str, Found]:
    """Each column takes its best heading, after those that the user chose have taken theirs."""
    if "t" in header:  # Then a capital T is not the time.
        header = ["Temp" if heading == "T" else heading for heading in header]
    found: dict[str, Found] = {}
    for column in sorted(columns, key=lambda column: _chosen(column, options) is None):
        free = [at for at in range(len(header)) if all(at != f.index for f in found.values())]
        choice = _chosen(column, options)
        if choice is None:
            pick = _recognise(column, header, free, below)
        else:
            pick = _look_up(column, header, free, choice)
        if pick:
            unit = getattr(options, f"{column.option}_unit", None)
            found[column.key] = (
                replace(pick, unit=squash(unit), unit_is_users=True) if unit else pick
            )
    return found


def _chosen(column: Column, options: ReadOptions) -> str | None:
    return getattr(options, column.option, None)


def _look_up(column: Column, header: Sequence[str], free: list[int], choice: str) -> Found | None:
    fits = [at for at in free if header[at] == choice]
    if choice.isdecimal():
        fits = fits or [at for at in free if str(at + 1) == choice]
    fits = fits or [at for at in free if squash(header[at]) == squash(choice) != ""]
    if not fits:
        return None
    heading = header[fits[0]]
    name = match.name if (match := column.match(heading)) else ""
    rivals = tuple(header[at] for at in fits[1:])
    return Found(column, fits[0], heading, name, column.unit_of(heading), rivals=rivals)


def _recognise(column: Column, header: Sequence[str], free: list[int], below: Rows) -> Found | None:
    def cells(at: int) -> list[str]:
        return [row[at] for row in below if at < len(row) and row[at]]

    def merit(at: int) -> tuple[bool, int, bool]:
        usable = any(is_value(cell) != (column.kind == "mode") for cell in cells(at))
        return not usable, matches[at].rank, not matches[at].unit

    matches: dict[int, Match] = {at: m for at in free if (m := column.match(header[at]))}
    if not matches:
        return None
    best = min(matches, key=merit)
    size = column.sizes.get(matches[best].unit)
    rivals = tuple(
        header[at]
        for at, match in matches.items()
        if merit(at) == merit(best)
        and column.sizes.get(match.unit) == size
        and cells(at) != cells(best)
    )
    match = matches[best]
    return Found(column, best, header[best], match.name, match.unit, match.rank, rivals=rivals)


def _may_be_header(row: Sequence[str]) -> bool:
    cells = list(islice(filter(None, row), 40))
    return len(row) <= MAX_COLUMNS and 3 * sum(map(is_value, cells)) <= len(cells) - 1


def _lay_out(
    header: tuple[str, ...], below: Rows, columns: Sequence[Column], options: ReadOptions
) -> Layout:
    """`first_row` here counts the rows under the header that hold units or the rest of names."""
    plain = name_columns(header, below, columns, options)
    if not below or any(map(is_value, below[0])):
        return Layout(plain, header, 0)
    second = [*below[0], *[""] * len(header)]
    joined = tuple(f"{top} {under}".strip() for top, under in zip(header, second, strict=False))
    stacked = name_columns(joined, below[1:], columns, options)
    for key, found in plain.items():
        unit = found.column.unit_of(joined[found.index])
        if key not in stacked and _chosen(found.column, options) and unit:
            stacked[key] = found if found.unit_is_users else replace(found, unit=unit)
    if not any(found.column.sizes and squash(second[found.index]) for found in stacked.values()):
        return Layout(plain, header, 0)
    for key, found in plain.items():
        if key in stacked or any(found.index == other.index for other in stacked.values()):
            continue
        if found.unit or not found.column.sizes:
            stacked[key] = found
        elif found.column.gaps != "ignore":
            stacked[key] = replace(found, strange_unit=second[found.index])
    return Layout(stacked, joined, 1)


def _merit(layout: Layout) -> tuple[int, int, int]:
    """More columns, then better names, then one row: a title is not the top half of a header."""
    needed = [found for found in layout.found.values() if found.column.required]
    return len(layout.found), -sum(found.rank for found in needed), -layout.first_row


def _fits(layout: Layout, below: Rows) -> bool:
    """Whether values follow soon. A header with nothing below it fits, and is refused later."""
    needed = [f.index for f in layout.found.values() if f.column.required]
    if any(not layout.headings[at] or is_value(layout.headings[at]) for at in needed):
        return False
    if any(found.name for found in layout.found.values()):
        return True
    rows = below[layout.first_row :][:1]  # Picked by number, so any line of a preamble would fit.
    return all(at < len(row) and is_value(row[at]) for row in rows for at in needed)


def _indent(row: Sequence[str]) -> int:
    return next(at for at, cell in enumerate(row) if cell)


def _nesting(header: Sequence[str], above: Rows, below: Rows) -> int:
    indent = _indent(header)
    outer_header = any(
        _indent(row) < indent and sum(map(bool, row)) > 2 and _may_be_header(row) for row in above
    )
    return indent if outer_header and any(_indent(row) >= indent for row in below) else 0


def _without_header(rows: Rows, columns: Sequence[Column], options: ReadOptions) -> Layout | None:
    choices = [_chosen(column, options) or "" for column in columns if column.required]
    if not all(choice.isdecimal() and len(choice) < 5 for choice in choices):
        return None
    for at, row in enumerate(rows):
        if all(
            0 < int(choice) <= len(row) and is_value(row[int(choice) - 1]) for choice in choices
        ):
            headings = tuple(f"column {n + 1}" for n in range(len(row)))
            found = name_columns(headings, (), columns, options)
            complete = all(column.key in found for column in columns if column.required)
            return Layout(found, headings, at) if complete else None
    return None


def _every_column(rows: Rows, choices: Sequence[str], options: ReadOptions) -> Layout | Miss:
    table = find_numbers(rows, decimal_comma=options.decimal == "comma")
    if table is None:
        return Miss(0, "holds no table of numbers")
    if len(table.headings) > MAX_COLUMNS:
        return Miss(MAX_COLUMNS, f"has more than the limit of {MAX_COLUMNS:,} columns")
    found = {}
    for choice in choices or [str(at + 1) for at in table.numeric]:
        header = table.headings if choices else [""] * len(table.headings)
        pick = _look_up(Column("point"), header, list(range(len(header))), choice)
        if pick is None or pick.rivals:
            among = ", ".join(map(quoted, table.headings[:30]))
            fault = "several columns" if pick else "no column"
            return Miss(len(table.numeric), f"has {fault} {quoted(choice)}, among {among}")
        found[str(pick.index)] = replace(pick, heading=table.headings[pick.index])
    return Layout(found, table.headings, table.first_row)


def _miss(needed: Sequence[Column], found: Mapping[str, Found], header: Sequence[str]) -> Miss:
    missing = [column for column in needed if column.key not in found]
    message = f"found no column of {' or '.join(column.key for column in missing)}"
    if headings := [quoted(heading) for heading in header if heading]:
        message += f" among {', '.join(headings[:30])}{', ...' * (len(headings) > 30)}"
    if options := [f"--read {column.option}=COLUMN" for column in missing if column.option]:
        message += f"; give its heading or number with {' '.join(options)}"
    return Miss(len(needed) - len(missing), message)
