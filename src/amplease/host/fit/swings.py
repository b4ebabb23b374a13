"""The discharges and charges in a log, by the turning points of its count of charge."""

from itertools import pairwise

import numpy as np

from amplease.cell.compiling import Floats
from amplease.host.data.cycles.boundaries import by_current


def deepest_fall(charge_ah: Floats) -> slice:
    end = int((np.maximum.accumulate(charge_ah) - charge_ah).argmax())
    return slice(end - int(charge_ah[end::-1].argmax()), end + 1)


def moved_ah(charge_ah: Floats, swing: slice) -> float:
    """Positive for a charge."""
    return float(charge_ah[swing.stop - 1] - charge_ah[swing.start])


def falls(charge_ah: Floats, source: str) -> list[slice]:
    """Each cycle's discharge, in order. Pass the count's negative for the charges."""
    firsts = [row for row, _ in by_current(np.diff(charge_ah), source)]
    found = []
    for first, end in pairwise([*firsts, len(charge_ah)]):
        fall = deepest_fall(charge_ah[(start := max(0, first - 1)) : end])
        found.append(slice(start + fall.start, start + fall.stop))
    return [fall for fall in found if moved_ah(charge_ah, fall) < 0]
