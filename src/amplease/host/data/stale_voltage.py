"""Mends a logger that notes each step of current at once, with the voltage that it last read."""

import numpy as np

from amplease.host.data.columns.vocabulary import CURRENT, TIME, VOLTAGE
from amplease.host.data.sources.source import Floats, Indices
from amplease.host.data.table import Table

_STEP = 0.05  # Of the peak current.
_MOST_REPEATS = 8
_BURST = 0.1  # Of the wait for the next reading.
_VISIBLE_V = 0.003
_HABIT = 0.9  # Among evenly spaced rows, this share of the steps must show it.
_FEWEST_FOR_A_HABIT = 3


def mend_stale_voltage(table: Table) -> None:
    """Rows after such a step take the next fresh reading, which was made under their current."""
    if VOLTAGE.key not in table.values or len(table.rows) < 4:
        return
    time, current, voltage = (table.values[column.key] for column in (TIME, CURRENT, VOLTAGE))
    steps = np.flatnonzero(np.abs(np.diff(current)) > _STEP * max(current.max(), -current.min()))
    repeats = steps[voltage[steps + 1] == voltage[steps]]
    if not len(repeats):
        return
    fresh = end_of_repeats(voltage, repeats, 1)
    sample = np.arange(0, len(voltage) - 1, len(voltage) // 100_000 + 1)
    visible_v = max(_VISIBLE_V, 3 * float(np.median(np.abs(voltage[sample + 1] - voltage[sample]))))
    step_a = np.abs(current[repeats + 1] - current[repeats])
    stale = np.abs(voltage[fresh] - voltage[repeats]) > visible_v
    stale &= np.abs(current[fresh] - current[repeats + 1]) < step_a / 2
    burst = time[fresh - 1] - time[repeats] < _BURST * (time[fresh] - time[fresh - 1])
    if stale.sum() < max(_FEWEST_FOR_A_HABIT, _HABIT * len(steps)):
        stale &= burst
    if not stale.any():
        return
    early = _mend_early_rows(time, voltage, repeats[stale & burst], fresh[stale & burst], visible_v)
    repeats, fresh = repeats[stale], fresh[stale]
    for offset in range(1, _MOST_REPEATS + 1):
        within = repeats + offset < fresh
        voltage[repeats[within] + offset] = voltage[fresh[within]]
    table.notes.append(
        f"{table.heading(VOLTAGE.key)} repeats an old reading at {len(repeats):,} of the steps of "
        f"current, from {table.place(int(table.rows[repeats[0] + 1]))}: "
        f"{(fresh - repeats - 1).sum() + early:,} rows took the nearest one under their own "
        "current (--read stale_voltage=keep)."
    )


def end_of_repeats(voltage: Floats, rows: Indices, direction: int) -> Indices:
    """The nearest row on one side whose voltage differs, if there is one close by."""
    ends = rows.copy()
    for _ in range(_MOST_REPEATS + 1):
        ends = np.clip(ends + direction * (voltage[ends] == voltage[rows]), 0, len(voltage) - 1)
    return ends


def _mend_early_rows(
    time: Floats, voltage: Floats, steps: Indices, fresh: Indices, visible_v: float
) -> int:
    """A reading made as the current changed has already left the trend towards its new level."""
    before = end_of_repeats(voltage, steps, -1)
    towards = np.sign(voltage[fresh] - voltage[steps])
    trend_v = towards * (voltage[before] - voltage[np.maximum(before - 1, 0)])
    moved_v = towards * (voltage[steps] - voltage[before])
    early = moved_v > visible_v + 2 * np.maximum(trend_v, 0)
    early &= time[steps] - time[before + 1] < _BURST * (time[fresh] - time[fresh - 1])
    steps, before = steps[early], before[early]
    for offset in range(1, _MOST_REPEATS + 2):
        within = before + offset <= steps
        voltage[before[within] + offset] = voltage[before[within]]
    return int((steps - before).sum())
