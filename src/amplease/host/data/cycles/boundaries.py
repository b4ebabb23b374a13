"""Where each cycle begins: by the cycler's own count, or else by where the charge turns."""

import numpy as np

from amplease.base.errors import InputError
from amplease.host.data.sources.source import Floats

MAX_CYCLES = 100_000
_TURN = 0.1  # Of the deepest charge or discharge. A shallower reversal is part of what it is in.
_ONE_WAY = 0.3  # Net charge, as a share of all that the legs moved. Cycling returns most of it.

Starts = tuple[tuple[int, int], ...]  # Each cycle's first row, and its number.


def by_count(counts: Floats) -> Starts:
    """Empty unless the column counts whole cycles. A count that starts again is numbered anew."""
    known = np.flatnonzero(~np.isnan(counts))
    changes = np.flatnonzero(np.diff(counts[known])) + 1
    if not 0 < len(changes) < min(MAX_CYCLES, len(counts) / 3) or (counts[known] % 1).any():
        return ()
    numbers = counts[known[[0, *changes]]]
    if (np.diff(numbers) < 0).any() or numbers[0] < 0:
        numbers = np.arange(1.0, len(numbers) + 1)
    return tuple(zip([0, *known[changes].tolist()], map(int, numbers), strict=True))


def by_current(interval_ah: Floats, name: str) -> Starts:
    """A cycle is a charge and a discharge, in the order that the recording has first."""
    charge_ah = np.concatenate([[0.0], np.cumsum(interval_ah)])
    moving = np.flatnonzero(interval_ah)
    if not len(moving):
        return ((0, 1),)
    reversals = moving[np.flatnonzero(np.diff(interval_ah[moving] > 0))] + 1
    turns = np.concatenate([[0], reversals, moving[-1:] + 1])
    deepest_ah = 0.0
    # Passing over shallow reversals joins the legs around them, which may show a deeper one.
    while (found_ah := np.abs(np.diff(charge_ah[turns])).max(initial=0.0)) > 1.01 * deepest_ah:
        deepest_ah = found_ah
        turns = turns[_deep_turns(charge_ah[turns].tolist(), _TURN * deepest_ah)]
    legs_ah = np.diff(charge_ah[turns])
    if abs(legs_ah.sum()) > _ONE_WAY * np.abs(legs_ah).sum():  # As in a drive with much braking.
        turns = turns[_deep_turns(charge_ah[turns].tolist(), _TURN * float(np.ptp(charge_ah)))]
    firsts = [0, *(turns[2:-1:2] + 1).tolist()]
    if len(firsts) > MAX_CYCLES:
        raise InputError(f"{name}: has more than the limit of {MAX_CYCLES:,} cycles")
    return tuple((row, number) for number, row in enumerate(firsts, start=1))


def _deep_turns(levels: list[float], least: float) -> list[int]:
    """The ends of the legs that each move by at least `least`."""
    kept: list[int] = []
    low = high = direction = 0
    for at, level in enumerate(levels):
        low, high = at if level < levels[low] else low, at if level > levels[high] else high
        if direction <= 0 and level - levels[low] >= least:
            kept.append(low)
            direction, high = 1, at
        elif direction >= 0 and levels[high] - level >= least:
            kept.append(high)
            direction, low = -1, at
    return [*kept, high if direction > 0 else low]
