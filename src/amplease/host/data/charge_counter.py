"""Makes the cycler's own charge counter cumulative and signed, whichever way it was kept."""

from collections.abc import Iterator

import numpy as np

from amplease.base.errors import InputError
from amplease.host.data.columns.vocabulary import (
    CHARGED,
    COUNTER,
    CURRENT,
    DISCHARGED,
    TIME,
    VOLTAGE,
)
from amplease.host.data.sources.source import Floats
from amplease.host.data.table import Table

_STRETCHES = 16
_AGREES, _PASSES = 0.02, 0.15  # Disagreement with the current, as a part of the charge moved.
_SLIPS = {
    CURRENT.key: {"mA": 1e-3, "uA": 1e-6},
    TIME.key: {"ms": 1e-3, "min": 60.0, "h": 3600.0, "d": 86400.0},
}


def net_charge(table: Table, unitless: list[str]) -> Floats | None:
    """Try each way of reading the counters, and keep the one that follows the current.

    `unitless` names the columns whose unit was assumed, which the counter can disprove.
    """
    keys = [column.key for column in (COUNTER, CHARGED, DISCHARGED) if column.key in table.values]
    if not keys or len(table.rows) < 2:
        return None
    current = table.values[CURRENT.key]
    hours = np.diff(table.values[TIME.key]) / 3600
    expected = (current[1:] + current[:-1]) / 2 * hours
    if not expected.any():
        return None
    sample = hours[:: len(hours) // 100_000 + 1]
    long = hours > 10 * np.median(sample[sample > 0]) if sample.any() else hours > 0
    del hours, sample
    moved = np.cumsum(np.abs(expected))
    starts = np.unique(np.searchsorted(moved, np.arange(_STRETCHES) * moved[-1] / _STRETCHES))
    del moved

    def mismatch(counted: Floats) -> float:
        # In a gap of the log, the counter knows of charge that the current does not.
        gaps = np.flatnonzero(long)
        sizes = np.abs(expected[gaps])
        gaps = gaps[np.abs(np.abs(counted[gaps]) - sizes) > 0.5 * sizes]
        errors = counted - expected
        errors[gaps] = 0
        total = np.abs(expected).sum() - np.abs(expected[gaps]).sum()
        return float(np.abs(np.add.reduceat(errors, starts)).sum() / total) if total > 0 else np.inf

    best, least = None, _PASSES
    for key, counted in _readings(table, expected):
        stated = bool(table.found[key].unit)
        for size in (1.0,) if stated else (1.0, 1e-3):
            if (error := mismatch(counted * size if size != 1 else counted)) < least:
                best, least = counted * size, error
        if least < _AGREES:
            break
        if stated and best is None:
            _check_units(table, key, unitless, counted, expected)
    if best is None:
        headings = ", ".join(map(table.heading, keys))
        table.notes.append(f"Left out {headings}: the count does not follow the current.")
        return None
    return np.concatenate([[0.0], np.cumsum(best)])


def _check_units(
    table: Table, counter: str, unitless: list[str], counted: Floats, expected: Floats
) -> None:
    ratio = np.abs(counted).sum() / np.abs(expected).sum()
    for key in unitless:
        for unit, size in _SLIPS[key].items():
            if abs(ratio / size - 1) < 0.05:
                usual = "s" if key == TIME.key else "A"
                raise InputError(
                    f"{table.name}: {table.heading(key)} has no unit, and "
                    f"{table.heading(counter)} suggests {unit}; say which with "
                    f"--read {key}_unit={unit} or --read {key}_unit={usual}"
                )


def _readings(table: Table, expected: Floats) -> Iterator[tuple[str, Floats]]:
    """Yield the charge of each interval, by each way that cyclers count."""

    def column(key: str) -> Floats:
        return table.values[key] * table.found[key].size

    if COUNTER.key in table.values:
        yield COUNTER.key, _signed(table, column(COUNTER.key), expected)
    if CHARGED.key in table.values and DISCHARGED.key in table.values:
        yield CHARGED.key, _rises(column(CHARGED.key)) - _rises(column(DISCHARGED.key))
    for key in (COUNTER.key, DISCHARGED.key, CHARGED.key):
        if key in table.values:
            yield key, _unsigned(column(key), expected) * _direction(table)
            yield key, _signed(table, -column(key), expected)


def _signed(table: Table, counter: Floats, expected: Floats) -> Floats:
    """A reset leaves no more on the counter than could have flowed since the row before."""
    steps = np.diff(counter)
    at = np.flatnonzero(np.abs(counter[1:] - expected) < np.abs(steps - expected))
    current, time = table.values[CURRENT.key], table.values[TIME.key]
    most_a = np.maximum(np.abs(current[at]), np.abs(current[at + 1]))
    possible_ah = 1.5 * most_a * (time[at + 1] - time[at]) / 3600 + 0.001 * np.abs(counter[at])
    at = at[np.abs(counter[at + 1]) <= possible_ah]
    steps[at] = counter[at + 1]
    return steps


def _unsigned(counter: Floats, expected: Floats) -> Floats:
    """A fall is a reset, or else a count downwards, as in Maccor's pairs of pulses."""
    counter = np.abs(counter)
    steps = np.diff(counter)
    at = np.flatnonzero(steps < 0)
    fall, left, size = -steps[at], counter[at + 1], np.abs(expected[at])
    steps[at] = np.where(np.abs(left - size) < np.abs(fall - size), left, fall)
    return steps


def _rises(counter: Floats) -> Floats:
    """For a counter that only grows, until it is reset."""
    counter = np.abs(counter)
    steps = np.diff(counter)
    at = np.flatnonzero(steps < 0)
    steps[at] = np.where(counter[at + 1] < 0.9 * counter[at], counter[at + 1], 0)
    return steps


def _direction(table: Table) -> Floats:
    current = table.values[CURRENT.key]
    signs: Floats = np.sign(np.where(current[1:] != 0, current[1:], current[:-1]))
    if VOLTAGE.key in table.values:  # Across a gap between two rests, only the voltage tells.
        at, voltage = np.flatnonzero(signs == 0), table.values[VOLTAGE.key]
        signs[at] = np.sign(voltage[at + 1] - voltage[at])
    return signs
