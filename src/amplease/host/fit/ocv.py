"""The open-circuit voltage and the capacity, from a slow cycle or from a table."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import isotonic_regression

from amplease.base.errors import InputError
from amplease.cell.compiling import Floats
from amplease.cell.file import Cell
from amplease.host.data import Recording
from amplease.host.fit.prepared_test import excerpt, file_name, prepare
from amplease.host.fit.swings import falls, moved_ah

_GRID = np.unique(np.r_[np.arange(0, 50, 5), np.arange(50, 980, 10), np.arange(980, 1001, 5)]) / 1e3
_MOST_POINTS = 1001
_SLOW_RATE = 0.21  # Capacities an hour.
_SMOOTHING_SOC = 0.002
_NEARLY_AS_DEEP = 0.85
_OVERCHARGED = 1.05  # Of the discharge. A charge that takes more is partly gassing.
_SAME_REST = 0.007  # Of the voltage.
_LONG_REST_S = 600.0


@dataclass(frozen=True)
class SlowCycle:
    """The part of a recording that gave an OCV, which the fit takes as one more test."""

    recording: Recording
    soc0: float
    current_a: float  # Of its main branch, either way.
    half_gap_v: Floats | None  # At each soc of the OCV, if it ran both ways.


@dataclass(frozen=True)
class OcvCurve:
    soc: Floats
    voltage_v: Floats
    source: str = ""
    # Only a slow cycle tells the rest.
    capacity_ah: float | None = None
    voltage_range_v: tuple[float, float] | None = None
    charge_current_a: float = 0.0
    warnings: tuple[str, ...] = ()
    slow: SlowCycle | None = None
    like: Cell | None = None  # The cell whose OCV this is.

    @property
    def name(self) -> str:
        return file_name(self.source)


def ocv_from_table(soc: ArrayLike, voltage_v: ArrayLike, source: str = "the OCV table") -> OcvCurve:
    """`soc` runs from 0 to 1 or to 100, in any order. Repeated values are averaged."""
    given, volts = np.asarray(soc, dtype=float), np.asarray(voltage_v, dtype=float)
    if given.ndim != 1 or given.shape != volts.shape or not np.isfinite([given, volts]).all():
        raise InputError(f"{source}: needs a finite voltage for each soc")
    given = given / 100 if len(given) and given.max() > 2 else given
    knots, group = np.unique(given, return_inverse=True)
    if len(knots) < 2 or knots[0] < -0.1 or knots[-1] > 1.1 or knots[-1] - knots[0] < 0.05:
        raise InputError(f"{source}: soc needs two or more values, from 0 to 1 or from 0 to 100")
    rows_v, volts = volts, np.bincount(group, volts) / np.bincount(group)
    apart_v = abs(rows_v - volts[group]).max()
    warning = (
        f"{source}: gives a soc several voltages, up to {1e3 * apart_v:.0f} mV from their mean, "
        "which is used; if they are for several temperatures, keep only one"
    )
    rising = isotonic_regression(volts).x
    if volts.min() <= 0 or volts.max() > 1e4:
        raise InputError(f"{source}: voltages must be above 0 and at most 10,000 V")
    if volts[-1] < volts[0] or abs(rising - volts).max() > 0.01 * volts.max():
        raise InputError(
            f"{source}: the voltage falls as soc rises; is that column the depth of discharge?"
        )
    kept = np.unique(knots.clip(0, 1))
    kept = kept if len(kept) <= _MOST_POINTS else np.linspace(kept[0], kept[-1], _MOST_POINTS)
    warnings = (warning,) if apart_v > 1e-3 * volts.max() else ()
    return OcvCurve(kept, np.interp(kept, knots, rising), source, warnings=warnings)


def ocv_from_slow_cycle(recording: Recording) -> OcvCurve:
    """The slowest deep discharge gives the capacity. The OCV lies between it and the charge."""
    source = recording.source
    if recording.voltage_v is None or not recording.current_a.any():
        raise InputError(f"{source}: no current flows in it, so it is no slow discharge and charge")
    rough_ah = float(np.trapezoid(abs(recording.current_a), recording.time_s)) / 3600
    experiment = prepare(recording, rough_ah / 2)
    charge_ah = experiment.charge_ah()[experiment.rows]
    main, sign, up = _slowest_cycle(recording, charge_ah)
    capacity_ah = float(np.ptp(charge_ah[main]))
    soc = (charge_ah - charge_ah[main].min()) / (capacity_ah or 1.0)
    branch = _branch(recording, soc, main, sign)
    if branch is None or branch[1][-1] - branch[1][0] < 0.01 * branch[1][-1]:
        raise InputError(
            f"{source}: holds no slow discharge over which the voltage falls; --ocv takes a full "
            "slow cycle, or a table with the columns soc,voltage_v"
        )
    warnings = []
    rate = _usual_current_a(recording, main, sign)
    if rate > _SLOW_RATE * capacity_ah:
        warnings.append(f"{source}: runs at {rate / capacity_ah:.2g}C, too fast for a good OCV")
    top_v = _rested_top_v(recording, main)
    other = up and _branch(recording, soc / _end_soc(recording, soc, up, top_v), up, 1)
    main_v, gap_v = np.interp(_GRID, *branch), None
    if other is None:
        warnings.append(f"{source}: runs one way only, so its OCV includes that current's drop")
    else:
        gap_v = _half_gap(main_v, other, top_v)
    used = _with_rests(recording, [main, up] if up and other else [main], rate)
    volts, soc0 = recording.voltage_v[used], float(np.clip(soc[used.start], 0, 1))
    return OcvCurve(
        _GRID,
        isotonic_regression(np.minimum(main_v + (0 if gap_v is None else gap_v), volts.max())).x,
        source,
        capacity_ah,
        (float(volts.min()), float(volts.max())),
        float(max(0.0, recording.current_a.max())),
        tuple(warnings),
        SlowCycle(excerpt(recording, used), soc0, rate, gap_v),
    )


def _slowest_cycle(recording: Recording, charge_ah: Floats) -> tuple[slice, int, slice | None]:
    """The main branch and its direction, and for a discharge the charge next to it."""
    downs, ups = (falls(sign * charge_ah, recording.source) for sign in (1, -1))
    down_ah, up_ah = (
        max((abs(moved_ah(charge_ah, swing)) for swing in swings), default=0.0)
        for swings in (downs, ups)
    )
    swings, sign, most_ah = (downs, -1, down_ah) if down_ah > 0.5 * up_ah else (ups, 1, up_ah)
    deep = [s for s in swings if abs(moved_ah(charge_ah, s)) >= _NEARLY_AS_DEEP * most_ah]
    if not deep:
        return slice(None), sign, None
    rates = [_usual_current_a(recording, swing, sign) for swing in deep]
    slowest = (swing for swing, rate in zip(deep, rates, strict=True) if rate <= 1.1 * min(rates))
    main = max(slowest, key=lambda swing: abs(moved_ah(charge_ah, swing)))
    after = [up for up in ups if up.start >= main.stop - 1][:1]
    before = [up for up in ups if up.stop - 1 <= main.start][-1:]
    most_ah = -_OVERCHARGED * moved_ah(charge_ah, main)
    return main, sign, next((u for u in after + before if moved_ah(charge_ah, u) < most_ah), None)


def _usual_current_a(recording: Recording, swing: slice, sign: int) -> float:
    """The current at which half of the charge has flowed more slowly."""
    amps = sign * recording.current_a[swing][1:]
    coulombs = (amps * np.diff(recording.time_s[swing])).clip(0)
    order = amps.argsort()
    return float(amps[order][np.searchsorted(coulombs[order].cumsum(), coulombs.sum() / 2)])


def _with_rests(recording: Recording, swings: list[slice], usual_a: float) -> slice:
    first, end = min(swing.start for swing in swings), max(swing.stop for swing in swings)
    flowing = np.flatnonzero(abs(recording.current_a) > 0.05 * usual_a)
    return slice(
        int(flowing[flowing < first].max(initial=-1)) + 1,
        int(flowing[flowing >= end].min(initial=len(recording.time_s))),
    )


def _end_soc(recording: Recording, soc: Floats, up: slice, top_v: float | None) -> float:
    """What the count reads when full, if the charge ends at the rested voltage of a full cell.

    At so small a current, a sensor's offset can miscount a tenth of the capacity.
    """
    assert recording.voltage_v is not None
    last = _with_rests(recording, [up], _usual_current_a(recording, up, 1)).stop - 1
    rested = recording.time_s[last] - recording.time_s[up.stop - 1] >= _LONG_REST_S
    is_full = top_v and rested and recording.voltage_v[last] >= top_v * (1 - _SAME_REST)
    return float(soc[last]) if is_full and soc[last] > 0.5 else 1.0


def _branch(
    recording: Recording, soc: Floats, span: slice, sign: int
) -> tuple[Floats, Floats] | None:
    """Voltage by soc, while the current flows one way. Close rows are averaged against noise."""
    assert recording.voltage_v is not None
    current_a = sign * recording.current_a[span]
    flowing = current_a > 0.05 * np.percentile(current_a.clip(0), 99)
    socs, volts = soc[span][flowing], recording.voltage_v[span][flowing]
    if len(socs) < 10 or np.ptp(socs) < 0.2:
        return None
    _, group = np.unique(np.round(socs / _SMOOTHING_SOC), return_inverse=True)
    sizes = np.bincount(group)
    return np.bincount(group, socs) / sizes, np.bincount(group, volts) / sizes


def _rested_top_v(recording: Recording, discharge: slice) -> float | None:
    assert recording.voltage_v is not None
    current_a = recording.current_a
    resting = abs(current_a[discharge.start]) < 0.05 * abs(current_a[discharge]).max()
    return float(recording.voltage_v[discharge.start]) if resting else None


def _half_gap(discharge_v: Floats, charge: tuple[Floats, Floats], top_v: float | None) -> Floats:
    """A charge that ends at its voltage limit falls short of full. The rest before covers that."""
    both = (charge[0][0] <= _GRID) & (charge[0][-1] >= _GRID)
    if not both.any():
        return np.zeros(len(_GRID))
    soc, gap_v = _GRID[both], (np.interp(_GRID, *charge) - discharge_v)[both] / 2
    if top_v is not None and soc[-1] < 1:
        soc, gap_v = np.append(soc, 1.0), np.append(gap_v, max(0.0, top_v - discharge_v[-1]))
    gaps_v: Floats = np.interp(_GRID, soc, gap_v)
    return gaps_v
