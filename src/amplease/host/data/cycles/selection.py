"""Keeps only the cycles that were asked for."""

from pathlib import Path

import numpy as np

from amplease.base.errors import InputError
from amplease.host.data.columns.vocabulary import BOOT, COUNTER, CURRENT, CYCLE, TIME
from amplease.host.data.cycle_choice import Span, parse_choices
from amplease.host.data.cycles.boundaries import Starts, by_count, by_current
from amplease.host.data.cycles.charge import interval_ah
from amplease.host.data.sources.source import Flags, Indices
from amplease.host.data.table import Table


def keep_cycles(table: Table, choices: str) -> Starts:
    """The table's counter must be cumulative. Returns where the kept cycles now begin."""
    by_file = parse_choices(choices)
    spans = by_file.get(Path(table.name).name, by_file.get(""))
    if spans is None:
        table.notes.append(f"Read every cycle, as --read cycles names only {', '.join(by_file)}.")
        spans = (Span("first", "last"),)
    firsts, numbers = np.transpose(_starts(table))
    chosen = np.logical_or.reduce([_within(span, numbers, table.name) for span in spans])
    lengths = np.diff(firsts, append=len(table.rows))
    if not chosen.all():
        seams = _keep_rows(table, np.flatnonzero(chosen.repeat(lengths)))
        table.notes.append(
            f"Read {chosen.sum():,} of its {len(numbers):,} cycles, from cycle "
            f"{numbers[chosen][0]}{', joined end to end' * bool(seams)}."
        )
    firsts = np.cumsum(lengths[chosen]) - lengths[chosen]
    return tuple(zip(firsts.tolist(), numbers[chosen].tolist(), strict=True))


def _starts(table: Table) -> Starts:
    values = table.values
    if CYCLE.key in values and (counted := by_count(values[CYCLE.key])):
        table.notes.append(
            f"Took the cycles from {table.heading(CYCLE.key)} "
            "(--read cycle_column=none goes by the current)."
        )
        return counted
    moved_ah = interval_ah(
        values[TIME.key], values[CURRENT.key], values.get(COUNTER.key), table.changes(BOOT.key)
    )
    return by_current(moved_ah, table.name)


def _within(span: Span, numbers: Indices, name: str) -> Flags:
    named = {"first": int(numbers[0]), "last": int(numbers[-1])}
    low, high = (named[end] if end in named else int(end) for end in (span.low, span.high))
    for end in (low, high):
        if end not in numbers:
            has = f"cycles {numbers[0]} to {numbers[-1]}" if len(numbers) > 1 else "only one"
            raise InputError(
                f"{name}: has no cycle {end}: it has {has}. To choose in one file of several, "
                "name it, as in --read cycles=FILE:3"
            )
    if low > high:
        raise InputError(f"--read cycles={span.low}-{span.high}: must give the earlier cycle first")
    return (numbers >= low) & (numbers <= high)


def _keep_rows(table: Table, rows: Indices) -> int:
    """Time and charge stand still over what is left out. Returns the number of such seams."""
    adjacent = np.diff(rows) == 1
    table.keep(rows)
    for key in table.values.keys() & {TIME.key, COUNTER.key}:
        table.values[key] = np.concatenate(
            [[0.0], np.cumsum(np.diff(table.values[key]) * adjacent)]
        )
    return int((~adjacent).sum())
