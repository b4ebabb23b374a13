"""Solves `equations.py` over a profile, compiled. The tests hold it to an ODE solver's answer.

Between two rows the current is a straight line. Each RC pair is solved exactly for a target
voltage that is a straight line too, so constant parameters give no error at any step length.
Where parameters move, a row is cut into sub-steps over which they move little.
"""

import math
from typing import Any

import numba
import numpy as np
from numba.extending import intrinsic
from numpy.typing import NDArray

from amplease.cell.compiling import Floats, compiled, inlined
from amplease.cell.conditions import FIRST_PAIR, HYSTERESIS, KELVIN, SOC, TEMPERATURE_C
from amplease.cell.equations import approach

Pointer = Any  # To float64s. Unlike an array it costs no reference count and no index wrap-around.
Shape = tuple[int, int, int]  # The counts of parts, of table rows and of capacity points.
Cell = tuple[Pointer, Pointer, Pointer, Shape]  # Table, constants and departures.

# A cell's table has a row for each soc: the knot, then each curve's value and its slope from there.
KNOT, OCV, OCV_PER_C, HYSTERESIS_V, FIRST_PART = 0, 1, 3, 5, 7
OHM, PER_C, TAU, PART_COLUMNS = 0, 2, 4, 6  # The curves of each part: R0, then the pairs.
# A cell's constants, then five for each part, then its capacity table as pairs of values.
CAPACITY_C, REFERENCE_C, ARRHENIUS, KELVIN_PER_J, COOLING, PAIRS_HEAT = range(6)
HYSTERESIS_RATE, HYSTERESIS_TAPER, NONLINEAR, DIFFUSES, AT_SURFACE = range(6, 11)
EFFICIENCY, TAPER_SOC, FIRST_CONSTANT = range(11, 14)
BEND_V, CHARGE_FACTOR, DISCHARGE_FACTOR, TAU_PER_C, SOC_PER_V, PART_CONSTANTS = range(6)
# One cell's departures from its table, and what is recorded of it.
R0_SCALE, RC_SCALE, CAPACITY_SCALE, COOLING_SCALE, AMBIENT_C = range(5)
TRACED = ("time_s", "current_a", "voltage_v", "soc", "temperature_c")
STOPS = (None, "voltage", "soc", "temperature", "power")
RAN_TO_END, AT_VOLTAGE, AT_SOC, AT_TEMPERATURE, AT_POWER = range(5)

STEP_SOC = 0.002
STEP_C = 0.1
SETTLED_C = 0.004  # A step is taken again if its parameters were looked up this far off.
_SETTLED_SOC = 2e-6
_STEP_RATE = 0.25 / 3600  # The change of current in one sub-step, over the capacity in coulombs.
_MOST_RAMP_STEPS = 16
_MOST_STEPS = 4000  # For one row, however long.
_MOST_ATTEMPTS = 8
_STOP_HALVINGS = 40
# A point is a state, then what follows from it, then four values for each part. The lead is the
# surface's soc less the whole cell's, and its rate is per second. What it adds to the OCV counts
# among the pairs' voltages.
_BEHIND_V, _PAIRS_V, _LEAD, _LEAD_RATE, _LEAD_V, _PER_COULOMB, _FIRST_VALUE = range(3, 10)
_PAIR_V, _OHM, _TAU_S, _DROP_V, _PART_VALUES = range(5)
_OHM_FACTOR, _TAU_FACTOR, _PART_MEMOS = 0, 2, 4  # The memo: an exponent and its exp for each.
_R0_V = _FIRST_VALUE + _DROP_V


def _first_entry(_: Any, array: Any) -> Any:
    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        return context.make_array(array)(context, builder, arguments[0]).data

    return numba.types.CPointer(array.dtype)(array), generate


_pointer = intrinsic(_first_entry)
_approach = inlined(approach)


@inlined
def _mean_decay(x: float) -> float:
    """(1 − exp(−x)) / x. The series is good to the last digit."""
    if x < 0.1:
        x2 = x * x
        low = 1 - x * (1 / 2) + x2 * (1 / 6 - x * (1 / 24))
        high = 1 / 120 - x * (1 / 720) + x2 * (1 / 5040 - x * (1 / 40320) + x2 * (1 / 362880))
        return low + x2 * x2 * high
    return (1 - math.exp(-x)) / x


@inlined
def _recalled_exp(memo: Pointer, at: int, x: float) -> float:
    """From the last one worked out in full, if that is near enough for twelve digits."""
    near = x - memo[at]
    if abs(near) > 0.01:
        memo[at], memo[at + 1], near = x, math.exp(x), 0.0
    square = near * near
    return float(memo[at + 1] * (1 + near + square * (1 / 2 + near * (1 / 6) + square * (1 / 24))))


@inlined
def _drop_v(constants: Pointer, part: int, ohm: float, current_a: float) -> float:
    at = FIRST_CONSTANT + PART_CONSTANTS * part
    flowing_a = constants[at + DISCHARGE_FACTOR] * min(current_a, 0.0)
    drop_v: float = ohm * (flowing_a + constants[at + CHARGE_FACTOR] * max(current_a, 0.0))
    bend_v = constants[at + BEND_V]
    if bend_v == 0:
        return drop_v
    bent = abs(drop_v) / bend_v  # The library's asinh takes three times as long.
    if bent < 1e-4:
        return drop_v
    return math.copysign(bend_v * math.log(bent + math.sqrt(1 + bent * bent)), drop_v)


@inlined
def _locate(cell: Cell, row: int, soc: float) -> tuple[int, float]:
    """Where the table's row for a soc starts, sought from `row`, and how far past its knot."""
    table, _, _, (parts, rows, _) = cell
    width = FIRST_PART + PART_COLUMNS * parts
    while soc < table[row] and row > 0:
        row -= width
    while row < (rows - 1) * width and soc > table[row + width]:
        row += width
    return row, soc - table[row] if soc > table[row] else 0.0


@inlined
def _curve(table: Pointer, at: int, past: float) -> float:
    return float(table[at] + table[at + 1] * past)


@inlined
def _per_coulomb(cell: Cell, celsius: float) -> float:
    _, constants, varied, (parts, _, capacities) = cell
    at = FIRST_CONSTANT + PART_CONSTANTS * parts
    factor, end = constants[at + 1], at + 2 * capacities - 2
    while at < end and celsius > constants[at]:
        share = min(1.0, (celsius - constants[at]) / (constants[at + 2] - constants[at]))
        factor += share * (constants[at + 3] - constants[at + 1])
        at += 2
    return float(1 / (constants[CAPACITY_C] * varied[CAPACITY_SCALE] * factor))


@inlined
def _stored(constants: Pointer, soc: float, ends: tuple[float, float]) -> float:
    """How far the soc moves on a ramp, each of whose ends would move it by so much if held."""
    low, high = min(ends), max(ends)
    moved = (low + high) / 2
    if high <= 0:
        return moved
    offered = moved if low >= 0 else high * high / (2 * (high - low))
    kept: float = offered * constants[EFFICIENCY]
    if constants[TAPER_SOC]:
        kept = 1 - soc - _approach(1 - soc, kept, constants[TAPER_SOC])
    return moved - offered + kept


@inlined
def _shifted(constants: Pointer, hysteresis: float, moved: float) -> float:
    end, travel = math.copysign(1.0, moved), constants[HYSTERESIS_RATE] * abs(moved)
    if constants[HYSTERESIS_TAPER]:
        return float(
            end * (1 - _approach(1 - end * hysteresis, travel, constants[HYSTERESIS_TAPER]))
        )
    return float(hysteresis + (end - hysteresis) * travel * _mean_decay(travel))


@inlined
def _apply(cell: Cell, point: Pointer, current_a: float) -> None:
    """Fill in the voltage to which each part would settle."""
    for part in range(cell[3][0]):
        at = _FIRST_VALUE + _PART_VALUES * part
        point[at + _DROP_V] = _drop_v(cell[1], part, point[at + _OHM], current_a)


@inlined
def _current_for(cell: Cell, point: Pointer, power_w: float) -> float:
    """The current that carries this power, or NaN if the cell cannot give it."""
    behind_v, ohm = point[_BEHIND_V], point[_FIRST_VALUE + _OHM]
    current_a, chord_ohm, root = 0.0, ohm, 0.0
    for _ in range(50):
        root = behind_v * behind_v + 4 * chord_ohm * power_w
        before_a, current_a = current_a, 2 * power_w / (behind_v + math.sqrt(max(root, 0.0)))
        if abs(current_a - before_a) <= 1e-12 * abs(current_a):
            break
        chord_ohm = _drop_v(cell[1], 0, ohm, current_a) / current_a
    return 0.0 if not power_w else current_a if root >= 0 and behind_v > 0 else math.nan


@inlined
def _warming(cell: Cell, point: Pointer, current_a: float) -> float:
    """In kelvins a second."""
    _, constants, varied, _ = cell
    loss_v = point[_R0_V] + constants[PAIRS_HEAT] * point[_PAIRS_V]
    cooling = constants[COOLING] * varied[COOLING_SCALE]
    heat_w = current_a * loss_v + cooling * (varied[AMBIENT_C] - point[TEMPERATURE_C])
    return float(heat_w * constants[KELVIN_PER_J])


@inlined
def _lead(cell: Cell, point: Pointer) -> None:
    constants, lead, rate = cell[1], 0.0, 0.0
    for part in range(1, cell[3][0]):
        at = _FIRST_VALUE + _PART_VALUES * part
        soc_per_v = constants[FIRST_CONSTANT + PART_CONSTANTS * part + SOC_PER_V]
        if soc_per_v:
            lead += soc_per_v * point[at + _PAIR_V]
            rate += soc_per_v * (point[at + _DROP_V] - point[at + _PAIR_V]) / point[at + _TAU_S]
    point[_LEAD], point[_LEAD_RATE] = lead, rate


@inlined
def _advance(
    cell: Cell,
    points: tuple[Pointer, Pointer, Pointer],
    ramp: tuple[float, float, float],
    guess: tuple[float, float],
    rows: tuple[int, int],
) -> tuple[float, tuple[int, int]]:
    """One sub-step, with the parameters at a guess of the temperature and the lead at its end.

    Returns the temperature that its heat leads to, and the table's rows for the two socs.
    """
    table, constants, varied, (parts, _, _) = cell
    (now, ahead, memo), (from_a, to_a, step_s), (celsius, lead) = points, ramp, guess
    mean_a, per_coulomb = (from_a + to_a) / 2, _per_coulomb(cell, celsius)
    moved = mean_a * step_s * (now[_PER_COULOMB] + per_coulomb) / 2
    if constants[EFFICIENCY] != 1 or constants[TAPER_SOC]:
        per_a = step_s * (now[_PER_COULOMB] + per_coulomb) / 2
        moved = _stored(constants, now[SOC], (from_a * per_a, to_a * per_a))
    soc, hysteresis = now[SOC] + moved, now[HYSTERESIS]
    row, past = _locate(cell, rows[0], soc)
    warmer = celsius - constants[REFERENCE_C]
    table_v = _curve(table, row + OCV, past)
    open_v = table_v + warmer * _curve(table, row + OCV_PER_C, past)
    if constants[HYSTERESIS_RATE]:
        hysteresis = _shifted(constants, hysteresis, moved)
        open_v += hysteresis * _curve(table, row + HYSTERESIS_V, past)
    ahead[SOC], ahead[HYSTERESIS], ahead[_PER_COULOMB] = soc, hysteresis, per_coulomb
    ahead[_BEHIND_V] = open_v
    surface, past = _locate(cell, rows[1], soc + lead) if lead else (row, past)
    if constants[ARRHENIUS]:
        warmer *= (constants[REFERENCE_C] + KELVIN) / (celsius + KELVIN)
    pairs_v = _curve(table, surface + OCV, past) - table_v if constants[AT_SURFACE] else 0.0
    ahead[_LEAD_V], mean_v = pairs_v, (now[_LEAD_V] + pairs_v) / 2
    for part in range(parts):
        column, at = surface + FIRST_PART + PART_COLUMNS * part, _FIRST_VALUE + _PART_VALUES * part
        ohm = _curve(table, column + OHM, past) * varied[RC_SCALE if part else R0_SCALE]
        per_c, slot = _curve(table, column + PER_C, past), _PART_MEMOS * part
        ohm *= _recalled_exp(memo, slot + _OHM_FACTOR, per_c * warmer)
        to_v = _drop_v(constants, part, ohm, to_a)
        ahead[at + _OHM], ahead[at + _DROP_V] = ohm, to_v
        if not part:
            continue
        tau_s = _curve(table, column + TAU, past)
        per_c = constants[FIRST_CONSTANT + PART_CONSTANTS * part + TAU_PER_C]
        if per_c:
            tau_s *= _recalled_exp(memo, slot + _TAU_FACTOR, per_c * warmer)
        from_v, was_v = now[at + _DROP_V], now[at + _PAIR_V]
        x = 2 * step_s / (now[at + _TAU_S] + tau_s)
        share = _mean_decay(x)
        rise_v = (from_v - was_v) * x * share + (to_v - from_v) * (1 - share)
        ahead[at + _PAIR_V], ahead[at + _TAU_S] = was_v + rise_v, tau_s
        pairs_v += was_v + rise_v
        mean_v += (from_v + to_v) / 2 - rise_v * (1 / x) if x > 1e-4 else was_v + rise_v / 2
    ahead[_PAIRS_V], ahead[_BEHIND_V] = pairs_v, ahead[_BEHIND_V] + pairs_v
    loss_v = (now[_R0_V] + ahead[_R0_V]) / 2 + constants[PAIRS_HEAT] * mean_v
    loss_rise_v = ahead[_R0_V] - now[_R0_V] + constants[PAIRS_HEAT] * (pairs_v - now[_PAIRS_V])
    cooling, per_w = constants[COOLING] * varied[COOLING_SCALE], step_s * constants[KELVIN_PER_J]
    heat_w = mean_a * loss_v + (to_a - from_a) * (1 / 12) * loss_rise_v
    heat_w += cooling * (varied[AMBIENT_C] - now[TEMPERATURE_C])
    per_w *= _mean_decay(cooling * per_w)
    return now[TEMPERATURE_C] + heat_w * per_w, (row, surface)


@inlined
def _passed(bounds: Pointer, point: Pointer, current_a: float, voltage_v: float) -> int:
    """Which limit is passed. A current that leads back inside a limit does not count."""
    if math.isnan(current_a):
        return AT_POWER
    if (voltage_v < bounds[0] and current_a < 0) or (voltage_v > bounds[1] and current_a > 0):
        return AT_VOLTAGE
    if (point[SOC] < bounds[2] and current_a < 0) or (point[SOC] > bounds[3] and current_a > 0):
        return AT_SOC
    cold = 4 + 2 * (current_a > 0)
    if not bounds[cold] <= point[TEMPERATURE_C] <= bounds[cold + 1] and current_a:
        return AT_TEMPERATURE
    return RAN_TO_END


@inlined
def _step_length(
    cell: Cell, point: Pointer, most_a: float, ramp_a: float, warming: float, span_s: float
) -> float:
    by_soc = span_s * (most_a * point[_PER_COULOMB] + abs(point[_LEAD_RATE])) * (1 / STEP_SOC)
    by_heat = span_s * abs(warming) * (1 / STEP_C)
    by_ramp = cell[1][NONLINEAR] * ramp_a * point[_PER_COULOMB] * (1 / _STEP_RATE)
    if by_soc <= 1 and by_heat <= 1 and by_ramp <= 1:
        return span_s
    return float(span_s / min(max(by_soc, by_heat, min(by_ramp, _MOST_RAMP_STEPS)), _MOST_STEPS))


@inlined
def _record(
    trace: tuple[Pointer, int], row: int, values: tuple[float, float, float], point: Pointer
) -> None:
    """The trace has a line for each of TRACED. Past its end, the last entry is written again."""
    into, size = trace
    at = min(row, size - 1)
    into[at], into[at + size], into[at + 2 * size] = values
    into[at + 3 * size], into[at + 4 * size] = point[SOC], point[TEMPERATURE_C]


@inlined
def _widen(extremes: Pointer, voltage_v: float, point: Pointer) -> None:
    for at, value in ((0, voltage_v), (2, point[SOC]), (4, point[TEMPERATURE_C])):
        extremes[at] = value if value < extremes[at] else extremes[at]
        extremes[at + 1] = value if value > extremes[at + 1] else extremes[at + 1]


@inlined
def _drive(  # noqa: C901
    cell: Cell,
    profile: tuple[Pointer, Pointer, Pointer, int, bool, bool, bool],
    points: tuple[Pointer, Pointer, Pointer],
    bounds: Pointer,
    results: tuple[tuple[Pointer, int], Pointer],
) -> tuple[Pointer, int, int]:
    """Run one cell from the first point. Returns its last, the rows traced, and why it stopped."""
    time_s, demand, measured_c, rows, measured, is_power, hold = profile
    (now, ahead, memo), (trace, extremes) = points, results
    now_a, now_v, table_rows = 0.0, 1.0, (0, 0)
    for row in range(rows):
        before = max(row - 1, 0)  # The first row is reached by a step of no length.
        span_s, last = time_s[row] - time_s[before], demand[before if hold else row]
        change, done_s, halvings, most_s = last - demand[before], 0.0, 0, math.inf
        while True:
            ramp_a = abs(change / now_v if is_power else change)
            if measured:
                warming = (measured_c[row] - measured_c[before]) / (span_s or 1.0)
            else:
                warming = _warming(cell, now, now_a)
            step_s = _step_length(cell, now, abs(now_a) + ramp_a, ramp_a, warming, span_s)
            if is_power:  # The current follows the pairs, which move fastest just after a row.
                step_s = min(step_s, max(0.25 * done_s, min(span_s / 4, 0.05)))
            until_s = done_s + (step_s if step_s < most_s else most_s)
            if until_s < span_s:
                step_s, wanted = until_s - done_s, demand[before] + change * until_s / span_s
                end_c = now[TEMPERATURE_C] + warming * step_s
            else:
                until_s, step_s, wanted = span_s, span_s - done_s, last
                end_c = measured_c[row] if measured else now[TEMPERATURE_C] + warming * step_s
            next_a, lead = now_a if is_power else wanted, now[_LEAD] + now[_LEAD_RATE] * step_s
            attempts = 0
            while True:
                heated_c, table_rows = _advance(
                    cell, (now, ahead, memo), (now_a, next_a, step_s), (end_c, lead), table_rows
                )
                attempts, settled = attempts + 1, measured or abs(heated_c - end_c) < SETTLED_C
                ahead[TEMPERATURE_C] = end_c = end_c if measured else heated_c
                if cell[1][DIFFUSES]:
                    _lead(cell, ahead)
                    settled = settled and abs(ahead[_LEAD] - lead) < _SETTLED_SOC
                    lead = ahead[_LEAD]
                if is_power:
                    next_a, settled = _current_for(cell, ahead, wanted), settled and attempts > 2
                    _apply(cell, ahead, next_a)
                if settled or attempts == _MOST_ATTEMPTS or math.isnan(next_a):
                    break
            next_v = ahead[_BEHIND_V] + ahead[_R0_V]
            if not span_s:  # The row itself is judged below.
                now, ahead = ahead, now
                break
            passed = _passed(bounds, ahead, next_a, next_v)
            if passed:
                halvings, most_s = halvings + 1, step_s / 2  # Close in on the limit from inside.
                if halvings < _STOP_HALVINGS and done_s + most_s > done_s:
                    continue
                _record(trace, row, (time_s[before] + done_s, now_a, now_v), now)
                return now, row + 1, passed
            now, ahead, done_s, now_a, now_v = ahead, now, until_s, next_a, next_v
            _widen(extremes, now_v, now)
            if done_s >= span_s:
                break
            most_s *= 1.5  # Should a limit prove a near miss, the steps grow back.
        passed = RAN_TO_END
        if not span_s or demand[row] != last:  # The current jumps.
            now_a = _current_for(cell, now, demand[row]) if is_power else demand[row]
            _apply(cell, now, 0.0 if math.isnan(now_a) else now_a)
            _lead(cell, now)
            now_v = now[_BEHIND_V] + now[_R0_V]
            passed = _passed(bounds, now, now_a, now_v)
            _widen(extremes, now_v, now)
        _record(trace, row, (time_s[row], 0.0 if passed == AT_POWER else now_a, now_v), now)
        if passed:
            return now, row + 1, passed
    return now, rows, RAN_TO_END


@compiled
def drive_cells(
    cells: tuple[Floats, Floats, Floats, Floats],
    profile: tuple[Floats, Floats, Floats, bool, bool],
    results: tuple[Floats, Floats, Floats, NDArray[np.int64]],
    first: int,
    end: int,
) -> None:
    """Run cells `first` to `end`. An input with one entry serves them all. No index is checked."""
    tables, constants, varied, bounds = cells
    time_s, demands, measured_c, is_power, hold = profile
    states, traces, extremes, endings = results
    parts = states.shape[1] - FIRST_PAIR + 1
    capacities = (constants.shape[1] - FIRST_CONSTANT - PART_CONSTANTS * parts) // 2
    shape = (parts, tables.shape[1], capacities)
    points = np.empty((2, _FIRST_VALUE + _PART_VALUES * parts))
    memo = np.empty(_PART_MEMOS * parts)
    for n in range(first, end):
        kind, measured = n % len(tables), len(measured_c) > 0
        points[:], memo[::2], memo[1::2] = 0.0, 0.0, 1.0
        for at in range(states.shape[1]):
            points[0, _place(at)] = states[n, at]
        table, demand = _pointer(tables[kind]), _pointer(demands[n % len(demands)])
        last, endings[n, 0], endings[n, 1] = _drive(
            (table, _pointer(constants[kind]), _pointer(varied[n % len(varied)]), shape),
            (_pointer(time_s), demand, _pointer(measured_c), len(time_s), measured, is_power, hold),
            (_pointer(points[0]), _pointer(points[1]), _pointer(memo)),
            _pointer(bounds[kind]),
            ((_pointer(traces[n]), traces.shape[2]), _pointer(extremes[n])),
        )
        for at in range(states.shape[1]):
            states[n, at] = last[_place(at)]
        points[0, 0] = memo[0]  # This use keeps the array alive while its pointers are.


@inlined
def _place(entry: int) -> int:
    """Where an entry of the state lies in a point."""
    return entry if entry < FIRST_PAIR else _FIRST_VALUE + _PART_VALUES * (entry - FIRST_PAIR + 1)
