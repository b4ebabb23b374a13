"""First-order lags over uneven rows. A pair's voltage is one, and so is each of its derivatives."""

import math

import numpy as np
from numpy.typing import NDArray

from amplease.cell.compiling import Floats, compiled, inlined
from amplease.cell.equations import approach

Rows = NDArray[np.intp]

_approach = inlined(approach)


def ramp_weights(spans: Floats) -> tuple[Floats, Floats, Floats]:
    """Over intervals of so many time constants: the weights of the state, and of a ramp's ends."""
    lost = -np.expm1(-spans)
    mean = np.divide(lost, spans, out=np.ones(len(spans)), where=spans > 0)
    return 1 - lost, mean - (1 - lost), 1 - mean


@compiled
def lag(kept: Floats, added: Floats, start: float) -> Floats:
    """y[n + 1] = kept[n] × y[n] + added[n]."""
    lagged = np.empty(len(kept) + 1)
    lagged[0] = start
    for n in range(len(kept)):
        lagged[n + 1] = kept[n] * lagged[n] + added[n]
    return lagged


@compiled
def tapered(travels: Floats, start: float, taper: float, both_ends: bool) -> Floats:
    """A state that slows as it nears 1, and with `both_ends` as it nears −1.

    The lines are the state, then for each interval its slopes: by the state before, by the travel,
    and by the taper's logarithm. Those three leave their last entry unused.
    """
    out = np.zeros((4, len(travels) + 1))
    out[0, 0] = start
    for n in range(len(travels)):
        end, travel = math.copysign(1.0, travels[n]), abs(travels[n])
        if end < 0 and not both_ends:
            out[0, n + 1], out[1, n], out[2, n] = out[0, n] - travel, 1.0, 1.0
            continue
        before = 1 - end * out[0, n]
        after = _approach(before, travel, taper)
        kept, speed = math.exp((before - travel - after) / taper), -math.expm1(-after / taper)
        out[0, n + 1], out[1, n], out[2, n] = end * (1 - after), kept, speed
        out[3, n] = -end * (after - kept * before + speed * travel)
    return out


@compiled
def lag_by_knot(
    kept: Floats, added: tuple[Floats, Floats], knot: Rows, up: Floats, rows: Rows, out: Floats
) -> None:
    """One lag for each knot of a table, written to `out` at `rows` only.

    What is added at each end of an interval is shared between the knots around that row's soc:
    `up` of it to `knot + 1`, and the rest to `knot`.
    """
    from_start, from_end = added
    lagged = np.zeros(out.shape[1] + 1)
    owed, written = 1.0, 0  # The decay is applied only when a row is written.
    for n in range(len(kept) + 1):
        if n:
            owed *= kept[n - 1]
            if owed < 1e-100:
                for k in range(len(lagged)):
                    lagged[k] = lagged[k] * owed if abs(lagged[k] * owed) > 1e-30 else 0.0
                owed = 1.0
            for row, amount in ((n - 1, from_start[n - 1] / owed), (n, from_end[n - 1] / owed)):
                lagged[knot[row]] += amount * (1 - up[row])
                lagged[knot[row] + 1] += amount * up[row]
        if written < len(rows) and rows[written] == n:
            for k in range(out.shape[1]):
                value = lagged[k] * owed
                out[written, k] = value if abs(value) > 1e-30 else 0.0  # Denormals are slow.
            written += 1


@compiled
def lag_shifts(kept: Floats, added: tuple[Floats, Floats], shifts: Floats, rows: Rows) -> Floats:
    """One lag for each column of `shifts`, which scales what is added. Only `rows` are returned."""
    from_start, from_end = added
    lagged, out, written = np.zeros(shifts.shape[1]), np.zeros((len(rows), shifts.shape[1])), 0
    for n in range(len(kept) + 1):
        for k in range(len(lagged) if n else 0):
            value = kept[n - 1] * lagged[k] + from_start[n - 1] * shifts[n - 1, k]
            value += from_end[n - 1] * shifts[n, k]
            lagged[k] = value if abs(value) > 1e-30 else 0.0
        if written < len(rows) and rows[written] == n:
            for k in range(len(lagged)):
                out[written, k] = lagged[k]
            written += 1
    return out
