"""A fitted cell's ratings: as given, or those of a like cell, or else cautious ones."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from amplease.base.errors import InputError
from amplease.base.ranges import Range
from amplease.cell.file import Cell, CellLimits
from amplease.cell.limits.tested import CONTINUOUS_S
from amplease.host.data import Recording
from amplease.host.fit.ocv import OcvCurve
from amplease.host.fit.problem import FitOptions

# In capacities an hour. Few cells of any chemistry are rated for less.
_DISCHARGE_RATE, _CHARGE_RATE, _GASSING_CHARGE_RATE = 1.0, 0.5, 0.2


def rated(
    cell: Cell, tests: Sequence[Recording], ocv: OcvCurve, options: FitOptions
) -> tuple[Cell, str]:
    """The cell with its limits, and a sentence on where they are from."""
    if ocv.like:
        like = ocv.like.wired(1, cell.capacity_ah / ocv.like.capacity_ah)
        cell, limits = _with_gassing_of(like, cell), like.limits
        cell = replace(cell, full_charge=like.full_charge)
        voltages = currents = f"are those of {ocv.name}, scaled to this cell"
    else:
        limits = _cautious(cell, tests, ocv)
        voltages = f"are the ends of {ocv.name}"
        if limits.voltage_v.high > _ends_v(ocv)[1]:
            voltages = f"are the low end of {ocv.name} and the highest voltage that a test held"
        currents = "are cautious guesses, since no rating was given"
    limits = _as_given(limits, options)
    if not limits.voltage_v.low < cell.voltage_v < limits.voltage_v.high:
        raise InputError(
            f"the voltage limits, {limits.voltage_v.low:g} to {limits.voltage_v.high:g} V, leave "
            f"out the nominal {cell.voltage_v:.3g} V; check --min-voltage-v and --max-voltage-v"
        )
    voltages = _origin(voltages, options.min_voltage_v, options.max_voltage_v)
    currents = _origin(currents, options.max_current_a, options.max_charge_current_a)
    note = f"The voltage limits {voltages}. The current limits {currents}."
    return replace(cell, limits=limits), note


def _origin(otherwise: str, *given: float | None) -> str:
    count = sum(each is not None for each in given)
    return (otherwise, f"{otherwise}, but for the one given", "are as given")[count]


def _ends_v(ocv: OcvCurve) -> tuple[float, float]:
    return ocv.voltage_range_v or (float(ocv.voltage_v[0]), float(ocv.voltage_v[-1]))


def _cautious(cell: Cell, tests: Sequence[Recording], ocv: OcvCurve) -> CellLimits:
    """A brief pulse says nothing of what a cell can bear, so the tests' peaks only lower these."""
    low_v, high_v = _ends_v(ocv)
    high_v = max(_held_v(test, high_v) for test in tests)
    charge_a = max(ocv.charge_current_a, *(float(test.current_a.max()) for test in tests))
    discharge_a = max(-float(test.current_a.min()) for test in tests)
    gasses = cell.charging and cell.charging.taper_soc
    return CellLimits(
        Range(low_v, high_v),
        min(discharge_a if discharge_a > 0 else charge_a, _DISCHARGE_RATE * cell.capacity_ah),
        min(charge_a, (_GASSING_CHARGE_RATE if gasses else _CHARGE_RATE) * cell.capacity_ah),
    )


def _held_v(test: Recording, above_v: float) -> float:
    """The voltage at or above which a test spent ten minutes, if that is above the one given."""
    assert test.voltage_v is not None
    volts = np.minimum(test.voltage_v[1:], test.voltage_v[:-1])
    spans_s = np.diff(test.time_s)
    if spans_s[volts > above_v].sum() < CONTINUOUS_S:
        return above_v
    order = np.argsort(-volts)
    return float(volts[order[np.searchsorted(spans_s[order].cumsum()[:-1], CONTINUOUS_S)]])


def _with_gassing_of(like: Cell, cell: Cell) -> Cell:
    """Where no test charged the cell, it gasses as the like cell does."""
    if cell.charging or not like.charging:
        return cell
    gassing = (pair for pair in like.rc if pair.charge_only)
    return replace(cell, charging=like.charging, rc=(*cell.rc, *gassing))


def _as_given(limits: CellLimits, options: FitOptions) -> CellLimits:
    """A current that is given also takes away the pulse rating that went with the one before."""
    low_v = limits.voltage_v.low if options.min_voltage_v is None else options.min_voltage_v
    limits = replace(limits, voltage_v=Range(low_v, options.max_voltage_v or limits.voltage_v.high))
    if options.max_current_a is not None:
        limits = replace(limits, max_current_a=options.max_current_a, pulse=None)
    if (amps := options.max_charge_current_a) is not None:
        limits = replace(limits, max_charge_current_a=amps, charge_pulse=None)
    return limits
