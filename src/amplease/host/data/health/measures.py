"""Each cycle's capacity, energy, efficiency and resistance, and how the capacity fades."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage, stats

from amplease.host.data.cycles.charge import interval_ah
from amplease.host.data.health.resistance import RESTING, resistance_ohm, usual_delay_s
from amplease.host.data.recording import Recording
from amplease.host.data.sources.source import Floats

_BALANCED = 2.0  # With charge and discharge further apart than this, there is no efficiency.
_SAME_CUT_OFF, _SAME_CURRENT = 0.01, 0.15
_AT_THE_END = 0.98  # Of the discharge.
_MOST_FADE_POINTS = 500  # Theil and Sen's slope takes every pair.
_CONSTANT = 0.1  # Of the usual current.
_HELD = 0.002  # Of the voltage's range. Nearer to its end, a charger may be holding it.
_DQ_DV_POINTS, _DQ_DV_SMOOTHING = 250, 2.0


@dataclass(frozen=True)
class Cycle:
    cycle: int
    start_s: float
    duration_s: float
    discharge_ah: float
    charge_ah: float
    discharge_wh: float
    charge_wh: float
    coulombic_efficiency: float | None
    energy_efficiency: float | None
    discharge_current_a: float | None  # At which half the charge flowed, or faster.
    cut_off_v: float | None  # The lowest voltage, if the discharge ended there.
    resistance_ohm: float | None
    resistance_after_s: float


@dataclass(frozen=True)
class Fade:
    """Over the cycles that discharged alike: to the usual cut-off, at the usual current."""

    cycles: tuple[int, ...]
    first_ah: float
    last_ah: float
    ah_per_cycle: float


@dataclass(frozen=True)
class CycleRows:
    """Each interval has the charge that flowed in it, and `rows` has one more entry than they."""

    number: int
    rows: slice
    moved_ah: Floats


def split(recording: Recording) -> list[CycleRows]:
    """For a recording read with `cycles`. The interval before a cycle's first row is its own."""
    time_s = recording.time_s
    moved_ah = interval_ah(time_s, recording.current_a, recording.net_ah, recording.restarts)
    bounds = [*(max(row - 1, 0) for row, _ in recording.cycles), len(time_s) - 1]
    return [
        CycleRows(number, slice(first, last + 1), moved_ah[first:last])
        for (_, number), first, last in zip(recording.cycles, bounds, bounds[1:], strict=False)
    ]


def measure(recording: Recording, parts: list[CycleRows]) -> list[Cycle]:
    assert recording.voltage_v is not None
    delay_s = usual_delay_s(recording.time_s, recording.current_a, recording.voltage_v)
    return [_measured(recording, part, delay_s) for part in parts]


def _measured(recording: Recording, part: CycleRows, delay_s: float) -> Cycle:
    time_s, current_a, voltage_v = _columns(recording, part)
    moved_ah, out = part.moved_ah, part.moved_ah < 0
    moved_wh = moved_ah * _under_load(voltage_v, current_a, moved_ah)
    discharge_ah, discharge_wh = (abs(float(moved[out].sum())) for moved in (moved_ah, moved_wh))
    charge_ah, charge_wh = (float(moved[~out].sum()) for moved in (moved_ah, moved_wh))
    balanced = charge_wh > 0 and 1 / _BALANCED < discharge_ah / charge_ah < _BALANCED
    loaded = current_a < -RESTING * np.abs(current_a).max()
    loaded[0] = False  # It is the last row of the cycle before.
    lowest = int(np.where(loaded, voltage_v, np.inf).argmin())
    ended = loaded.any() and -moved_ah[:lowest][out[:lowest]].sum() > _AT_THE_END * discharge_ah
    return Cycle(
        part.number,
        float(time_s[0]),
        float(time_s[-1] - time_s[0]),
        discharge_ah,
        charge_ah,
        discharge_wh,
        charge_wh,
        discharge_ah / charge_ah if balanced else None,
        discharge_wh / charge_wh if balanced else None,
        _usual_a(current_a, moved_ah, -1) if loaded.any() else None,
        float(voltage_v[lowest]) if ended else None,
        resistance_ohm(time_s, current_a, voltage_v, delay_s),
        delay_s,
    )


def fade(cycles: list[Cycle]) -> Fade | None:
    ended = [c for c in cycles if c.cut_off_v is not None and c.discharge_current_a]
    if not ended:
        return None
    found = np.array([(c.cut_off_v, c.discharge_current_a) for c in ended], float)
    usual = np.quantile(found, 0.5, axis=0, method="lower")
    near = (np.abs(found - usual) <= usual * (_SAME_CUT_OFF, _SAME_CURRENT)).all(axis=1)
    alike = [cycle for cycle, is_near in zip(ended, near, strict=True) if is_near]
    if len(alike) < 2:
        return None
    some = alike[:: len(alike) // _MOST_FADE_POINTS + 1]
    slope = stats.theilslopes([c.discharge_ah for c in some], [c.cycle for c in some])[0]
    numbers = tuple(cycle.cycle for cycle in alike)
    return Fade(numbers, alike[0].discharge_ah, alike[-1].discharge_ah, float(slope))


def dq_dv(recording: Recording, part: CycleRows, sign: int) -> tuple[Floats, Floats] | None:
    """Volts, and Ah a volt with the current's sign. None unless a constant current did most."""
    _, current_a, voltage_v = _columns(recording, part)
    usual_a = _usual_a(current_a, part.moved_ah, sign)
    constant = np.abs(sign * current_a - usual_a) < _CONSTANT * usual_a
    constant &= sign * voltage_v < (sign * voltage_v).max() - _HELD * np.ptp(voltage_v)
    kept = np.flatnonzero(constant[:-1] & constant[1:])
    moved_ah = sign * part.moved_ah
    if len(kept) < 8 or moved_ah[kept].sum() < 0.3 * moved_ah[moved_ah > 0].sum():
        return None
    # Each interval's charge counts at its mean voltage. Sorted, they give charge against voltage.
    volts = (voltage_v[kept] + voltage_v[kept + 1]) / 2
    order = np.argsort(volts, kind="stable")
    volts, sizes_ah = volts[order], moved_ah[kept][order]
    if volts[0] == volts[-1]:
        return None
    grid_v = np.linspace(volts[0], volts[-1], _DQ_DV_POINTS)
    slopes = np.gradient(np.interp(grid_v, volts, np.cumsum(sizes_ah) - sizes_ah / 2), grid_v)
    return grid_v, sign * ndimage.gaussian_filter1d(slopes, _DQ_DV_SMOOTHING)


def _columns(recording: Recording, part: CycleRows) -> tuple[Floats, Floats, Floats]:
    assert recording.voltage_v is not None
    rows = part.rows
    return recording.time_s[rows], recording.current_a[rows], recording.voltage_v[rows]


def _under_load(voltage_v: Floats, current_a: Floats, moved_ah: Floats) -> Floats:
    """Each interval's voltage. Across a step, it is that of the row at which the current flowed."""
    before, after = (
        np.maximum(amps * np.sign(moved_ah), 0) + 1e-30 for amps in (current_a[:-1], current_a[1:])
    )
    volts: Floats = (before * voltage_v[:-1] + after * voltage_v[1:]) / (before + after)
    return volts


def _usual_a(current_a: Floats, moved_ah: Floats, sign: int) -> float:
    """The median over the charge that flowed one way, so that rests do not count."""
    sizes_a = np.maximum(sign * current_a[:-1], sign * current_a[1:])
    weights = np.maximum(sign * moved_ah, 0)
    if not weights.any():
        return 0.0
    order = np.argsort(sizes_a)
    return float(sizes_a[order[np.searchsorted(np.cumsum(weights[order]), weights.sum() / 2)]])
