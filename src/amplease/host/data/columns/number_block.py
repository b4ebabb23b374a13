"""Finds a table of numbers among a file's first rows, when nothing is known of its headings."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

Rows = Sequence[Sequence[str]]

NOT_FINITE = r"(?i)^[\s\"']*([+\-−]?(nan|inf|infinity|∞)|na|n/a|null|none|#\S+[!?a])[\s\"']*$"
_NUMBER = re.compile(
    r"""[\s="']*[-+−]?(\d{1,3}([., \xa0\u202f'’]\d{3})+|\d+|(?=[.,]\d))([.,]\d*)?"""  # noqa: RUF001
    r"""([eE][-+]?\d+)?[\s"']*"""
)
_RUN_TOGETHER = re.compile(r"[-+\d.,eE]+([ |;\t]+[-+\d.,eE]+)+")


@dataclass(frozen=True)
class NumberBlock:
    headings: tuple[str, ...]  # "column 3" where the file has none.
    numeric: tuple[int, ...]
    first_row: int


def find_numbers(rows: Rows, *, decimal_comma: bool) -> NumberBlock | None:
    """None if these rows hold no such table, as when they were split at the wrong separator."""
    filled = [at for at, row in enumerate(rows) if any(row)]
    patterns = {at: tuple(n for n, c in enumerate(rows[at]) if _is_number(c)) for at in filled}
    counts = Counter(filter(None, patterns.values()))
    if not counts:
        return None
    usual = max(counts, key=lambda pattern: counts[pattern] * len(pattern))
    start = next(n for n, at in enumerate(filled) if patterns[at] == usual)
    below = [rows[at] for at in filled[start:]]
    width = max(len(rows[at]) for at in filled if patterns[at] == usual)
    numeric = tuple(n for n in range(width) if _mostly_numbers(below, n))
    if not numeric or _is_badly_split(below, numeric):
        return None
    while start and _is_record(rows[filled[start - 1]], numeric):
        start -= 1
    above = [rows[at] for at in filled[:start]]
    if _counts_columns(rows[filled[start]], below[1:]):
        above, start = [rows[filled[start]]], start + 1
    headings = _headings(above, numeric, width)
    has_commas = width == 1 and any("," in row[0] for row in below)
    if has_commas and not decimal_comma and "," in (headings[0] or ","):
        return None  # 1,5 is more likely two columns than one.
    if len(numeric) > 1 and any(headings) and not headings[0]:
        numeric = tuple(n for n in numeric if n)  # A data frame's row labels.
    named = tuple(heading or f"column {n + 1}" for n, heading in enumerate(headings))
    return NumberBlock(named, numeric, filled[start])


def _is_number(cell: str) -> bool:
    return _NUMBER.fullmatch(cell[:100]) is not None


def _is_word(cell: str) -> bool:
    return bool(cell.strip("-")) and not _is_number(cell) and not re.match(NOT_FINITE, cell)


def _cells(row: Sequence[str], columns: Sequence[int]) -> list[str]:
    return [row[n] if n < len(row) else "" for n in columns]


def _mostly_numbers(rows: Rows, column: int) -> bool:
    cells = [row[column] for row in rows if column < len(row)]
    numbers = sum(map(_is_number, cells))
    return numbers > 0 and numbers >= sum(map(_is_word, cells))


def _is_badly_split(rows: Rows, numeric: Sequence[int]) -> bool:
    if len(rows[0]) == 1:
        return " " in rows[0][0]
    others = (cell for n, cell in enumerate(rows[0]) if n not in numeric)
    return any(_RUN_TOGETHER.fullmatch(cell[:100]) for cell in others)


def _is_record(row: Sequence[str], numeric: Sequence[int]) -> bool:
    """One bad cell leaves a row a record, so that it is reported and not taken for the header."""
    cells = _cells(row, numeric)
    words = sum(map(_is_word, cells))
    if words:
        return words == 1 < len(cells) and all(cells) and any(map(_is_number, cells))
    return any(cells) and len(row) > numeric[-1]


def _counts_columns(row: Sequence[str], rest: Rows) -> bool:
    """A data frame with no names is saved with the headings 0, 1, 2, above its fractions."""
    cells = list(row if row[0] else row[1:])
    counted = len(row) > 1 and cells == [str(n) for n in range(len(cells))]
    return counted and bool(rest) and (not row[0] or any("." in cell for cell in rest[0]))


def _headings(above: Rows, numeric: Sequence[int], width: int) -> list[str]:
    """From the row above the numbers, and the one above that if the first holds only units."""
    lines: list[list[str]] = []
    for row in reversed(above[-2:]):
        named = sum(map(bool, _cells(row, numeric)))
        if len(row) <= numeric[-1] or (lines and (named < max(2, len(numeric) - 1))):
            break
        lines.insert(0, _cells(row, range(width)))
    return [" ".join(filter(None, (line[n] for line in lines))) for n in range(width)]
