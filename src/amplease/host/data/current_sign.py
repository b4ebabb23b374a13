"""Gives the current its sign: by the mode column if need be, and checked against the voltage."""

import numpy as np

from amplease.base.errors import InputError
from amplease.host.data.columns.vocabulary import CHARGED, CURRENT, DISCHARGED, MODE, VOLTAGE
from amplease.host.data.sources.source import Floats
from amplease.host.data.table import Table

_OPTION = "--read positive=charge or --read positive=discharge"
_RESTING = 0.02  # Of the peak current.
_ONE_WAY = 0.98
_CLEAR = 0.8
_VISIBLE_V = 0.003
_RELAXATION_V = 0.02  # A drift of this size may be left over from before the log began.
_MOST_ROWS = 2_000_000  # Of evidence from the voltage.


def settle_direction(table: Table, positive: str | None) -> None:
    """Leave the table's current positive where it charges."""
    current, heading = table.values[CURRENT.key], table.heading(CURRENT.key)
    if not current.any():
        return
    modes, witness = _modes(table)
    said = modes is not None and _follow_modes(table, modes, witness, positive)
    if positive or said:
        if positive == "discharge" and not said:
            table.values[CURRENT.key] = 0.0 - current
        if min(_response(table)) < -_CLEAR and max(_response(table)) <= 0:
            table.notes.append(
                "The voltage falls on charge and rises on discharge: check the file."
            )
        return
    if _charges_and_discharges_unsigned(table):
        raise InputError(
            f"{table.name}: {heading} never changes sign, yet the voltage both climbs and falls "
            "under it; name the column that tells charge from discharge with --read mode=COLUMN, "
            f"or keep one direction with {_OPTION}"
        )
    jumps, trend = _response(table)
    if jumps < -_CLEAR and trend > _CLEAR:
        raise InputError(
            f"{table.name}: the voltage jumps against {heading} but drifts with it, so the sign "
            f"is unclear; settle it with {_OPTION}"
        )
    if jumps < -_CLEAR or (trend < -_CLEAR and jumps <= 0):
        table.values[CURRENT.key] = 0.0 - current
        table.notes.append(
            f"Reversed the sign of {heading}, as the voltage falls where it is positive "
            "(--read positive=charge keeps it)."
        )
    elif max(jumps, trend) < 0.5 and VOLTAGE.key in table.values:
        table.notes.append(
            "Took positive current to charge, which the voltage does not confirm "
            "(--read positive=discharge)."
        )


def _modes(table: Table) -> tuple[Floats | None, str]:
    """Each row's direction by the mode column, or else by which of two counters rises."""
    modes = table.values.pop(MODE.key, None)
    if modes is not None and (np.abs(modes) == 1).any():
        return modes, table.heading(MODE.key)
    if CHARGED.key in table.values and DISCHARGED.key in table.values:
        up, down = (
            np.diff(np.abs(table.values[key]), prepend=np.nan) > 0
            for key in (CHARGED.key, DISCHARGED.key)
        )
        if up.any() and down.any():
            modes = np.where(up == down, np.float32("nan"), np.where(up, 1, -1).astype(np.float32))
            return modes, "the charge and discharge counters"
    return None, ""


def _follow_modes(table: Table, modes: Floats, witness: str, positive: str | None) -> bool:
    """Apply the modes, and return whether they settled the sign."""
    current, heading = table.values[CURRENT.key], table.heading(CURRENT.key)
    charging, discharging = _leaning(current[modes == 1]), _leaning(current[modes == -1])
    overall = _leaning(current)
    against = discharging if overall > 0 else -charging
    if abs(overall) > _ONE_WAY and against > _ONE_WAY:
        # Rows such as Maccor's "O" and "S" carry on the current of the step that they end.
        known = np.where(np.isnan(modes), 0, np.arange(len(modes), dtype=np.int32))
        signs = modes[np.maximum.accumulate(known)]
        if "counters" in witness:  # They only move after a step's first row.
            signs = _from_next_in_step(signs, modes, current)
        unsure = np.isnan(modes) & (np.abs(current) > _RESTING * np.abs(current).max())
        table.values[CURRENT.key] = np.where(signs == -np.sign(overall), 0.0 - current, current)
        note = f"{heading} has no sign: took its direction from {witness}"
        if unsure.any():
            note += f", and from their neighbours for {unsure.sum():,} rows that give none"
        table.notes.append(f"{note}.")
        return True
    if positive:
        return False
    if min(-charging, discharging) >= 0 and max(-charging, discharging) > _CLEAR:
        table.values[CURRENT.key] = 0.0 - current
        table.notes.append(
            f"Reversed the sign of {heading} to agree with {witness} "
            "(--read positive=charge keeps it)."
        )
        return True
    return min(charging, -discharging) >= 0 and max(charging, -discharging) > _CLEAR


def _from_next_in_step(signs: Floats, modes: Floats, current: Floats) -> Floats:
    last = len(modes) - 1
    following = np.minimum.accumulate(np.where(np.isnan(modes), last, np.arange(last + 1))[::-1])
    ahead = modes[following[::-1]]
    return np.where(np.isnan(ahead) | (current == 0), signs, ahead)


def _leaning(values: Floats) -> float:
    """1 if all are positive, -1 if all are negative, and 0 if there are none."""
    total = float(np.abs(values).sum())
    return float(values.sum()) / total if total else 0.0


def _evidence(table: Table) -> tuple[Floats, Floats]:
    current = table.values[CURRENT.key]
    if VOLTAGE.key not in table.values:
        return current[:0], current[:0]
    start = max(int((current != 0).argmax()) - 10, 0)
    rows = slice(start, start + _MOST_ROWS)
    return current[rows], table.values[VOLTAGE.key][rows]


def _response(table: Table) -> tuple[float, float]:
    """From -1 to 1: how the voltage jumps at steps of current, and how it drifts under current."""
    current, voltage = _evidence(table)
    if len(current) < 2:
        return 0.0, 0.0
    peak = np.abs(current).max()
    span = 2 if len(current) > 50 else 1  # Some loggers read the voltage a row late.
    steps, moves = current[span:] - current[:-span], voltage[span:] - voltage[:-span]
    sudden = np.abs(np.diff(current))[: len(steps)] > 0.1 * peak
    sudden &= (np.abs(steps) > 0.1 * peak) & (np.abs(moves) > _VISIBLE_V)
    jumps = _leaning(steps[sudden] * moves[sudden])
    if not sudden.any() and min(current.max(), -current.min()) > 0.1 * peak and np.ptp(voltage):
        jumps = float(np.corrcoef(current, voltage)[0, 1])  # A smooth wave has no steps.
    flow = np.sign(current) * (np.abs(current) > _RESTING * peak)
    firsts = np.flatnonzero(np.diff(flow, prepend=np.nan) != 0)
    lasts = np.append(firsts[1:], len(flow)) - 1
    drifts = flow[firsts] * (voltage[lasts] - voltage[firsts])
    # Noise alone must not pass for a drift.
    noise_v = float(np.median(np.abs(np.diff(voltage, 2)))) if len(voltage) > 10 else 0.0
    drifts = drifts[np.abs(drifts) > max(_VISIBLE_V, 5 * noise_v)]
    return jumps, float(drifts.sum() / (np.abs(drifts).sum() + _RELAXATION_V))


def _charges_and_discharges_unsigned(table: Table) -> bool:
    current, voltage = _evidence(table)
    if abs(_leaning(current)) < _ONE_WAY:
        return False
    size = np.abs(current)
    firsts = np.flatnonzero(np.abs(np.diff(size, prepend=np.inf)) > 0.002 * size.max())
    lasts = np.append(firsts[1:], len(size)) - 1
    least, most = np.minimum.reduceat(size, firsts), np.maximum.reduceat(size, firsts)
    steady = (least > _RESTING * size.max()) & (least > 0.9 * most)
    top = np.maximum.reduceat(voltage, firsts)[steady]
    far_v = 0.1 * abs(float(np.median(voltage)))
    climbs, falls = top - voltage[firsts][steady], top - voltage[lasts][steady]
    return bool((climbs > far_v).any() and (falls > far_v).any())
