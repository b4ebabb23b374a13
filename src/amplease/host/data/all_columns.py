"""Reads every column of numbers in a table, whatever its headings."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from amplease.base.errors import InputError
from amplease.host.data.columns.headings import Column, quoted
from amplease.host.data.columns.layout import EVERY, Found
from amplease.host.data.columns.number_block import NOT_FINITE
from amplease.host.data.numerals import DecimalMarks, is_blank, matching, parse_numbers
from amplease.host.data.options import DEFAULTS, ReadOptions
from amplease.host.data.records import REMARK, SKIP
from amplease.host.data.sources.source import Batch, Flags, Floats, Source
from amplease.host.data.table import MAX_ROWS, opened


@dataclass(frozen=True)
class Numbers:
    values: Floats  # A row for each record, in the file's order. NaN where a cell has no number.
    headings: tuple[str, ...]
    assumptions: tuple[str, ...] = ()


def read_numbers(
    path: Path,
    choices: Sequence[str] = (),
    options: ReadOptions = DEFAULTS,
    progress: Callable[[float], None] = lambda share: None,
) -> Numbers:
    """`choices` are headings, or numbers from 1. A row with no number in it is no record."""
    with opened(path, [Column(EVERY, tuple(choices))], options) as source:
        found = list(source.layout.found.values())
        marks = DecimalMarks(options.decimal, comma_is_decimal=source.comma_is_decimal)
        parts, rows = [np.empty((0, len(found)))], 0
        for batch in source.batches:
            parts.append(_records(batch, source, marks, str(path), options))
            if (rows := rows + len(parts[-1])) > MAX_ROWS:
                raise InputError(f"{path}: has more than the limit of {MAX_ROWS:,} rows")
            progress(min(batch.done, 1.0))
    values = np.concatenate(parts)
    used = np.asarray(~np.isnan(values).all(axis=0))
    if not used.any():
        raise InputError(f"{path}: holds no table of numbers")
    kept = {each.index: each.heading for each, is_used in zip(found, used, strict=True) if is_used}
    notes = list(source.notes)
    unread = [each.index for each in found] if choices else range(len(source.layout.headings))
    if left_out := [quoted(source.layout.headings[at]) for at in unread if at not in kept]:
        notes.append(f"Left out {', '.join(left_out[:20])}, whose cells are not plain numbers.")
    if marks.guessed:
        notes.append("Took commas for decimal marks (--read decimal=point if they are not).")
    return Numbers(values if used.all() else values[:, used], tuple(kept.values()), tuple(notes))


def _records(
    batch: Batch, source: Source, marks: DecimalMarks, name: str, options: ReadOptions
) -> Floats:
    found = source.layout.found

    def cell(key: str, at: int) -> str:
        text, heading = batch.texts[found[key].index][at].as_py(), found[key].heading
        return (
            f"{name}: {source.place(int(batch.rows[at]))}: {quoted(text)} under {quoted(heading)}"
        )

    texts = {key: batch.texts[f.index] for key, f in found.items() if f.index in batch.texts}
    if doubt := marks.settle(texts):
        raise InputError(
            f"{cell(*doubt)} could have a decimal comma or a thousands separator; "
            "say which with --read decimal=comma or --read decimal=point"
        )
    parsed = {key: _column(batch, each, marks.of(key)) for key, each in found.items()}
    is_record = np.logical_or.reduce([stated for _, stated, _ in parsed.values()])
    if 0 in batch.texts:
        is_record &= ~matching(batch.texts[0], REMARK)
    values = np.column_stack([column for column, _, _ in parsed.values()])
    faults = {
        at: f"{name}: {source.place(int(batch.rows[at]))}: {why}"
        for at, why in batch.misshapen.items()
        if is_record[at]
    }
    values[list(faults)] = np.nan
    for key, (_, stated, unreadable) in parsed.items():
        if stated.any() and (unreadable := unreadable & is_record).any():
            at = int(unreadable.argmax())
            faults.setdefault(at, f"{cell(key, at)} is not a usable number")
    if faults and options.bad_rows is None:
        raise InputError(f"{faults[min(faults)]}; {SKIP}")
    records: Floats = values[is_record]
    return records


def _column(batch: Batch, found: Found, mark: str) -> tuple[Floats, Flags, Flags]:
    """The values; the cells that state one, be it NaN; and those that hold something else."""
    cells, numbers = batch.texts.get(found.index), batch.numbers.get(found.index)
    unreadable = np.zeros(len(batch.rows), bool)
    if cells is None:
        assert numbers is not None
        return numbers, ~unreadable, unreadable
    values = parse_numbers(cells, mark)
    if numbers is not None:
        values = np.where(np.isnan(numbers), values, numbers)
    stated = ~np.isnan(values)
    if (lacking := np.flatnonzero(~stated)).size:
        stated[lacking] = matching(cells.take(lacking), NOT_FINITE)
        unreadable[lacking] = ~stated[lacking] & ~is_blank(cells.take(lacking))
    return values, stated, unreadable
