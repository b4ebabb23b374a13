"""The model's equations, compiled. All in one file, because numba's cache watches only this one.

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

from amplease.sim.compiling import Floats, compiled, inlined

Pointer = Any  # To float64s. Unlike an array it costs no reference count and no index wrap-around.
Shape = tuple[int, int, int]  # The counts of parts, of table rows and of capacity points.
Cell = tuple[Pointer, Pointer, Pointer, Shape]  # Table, constants and departures.

# Columns of a cell's table, which has a row for each soc. Each part (R0, the pairs) has three.
KNOT, OCV, OCV_PER_C, HYSTERESIS_V, FIRST_PART = range(5)
OHM, PER_C, TAU, PART_COLUMNS = range(4)
# A cell's constants, then three for each part, then its capacity table as pairs of values.
CAPACITY_C, REFERENCE_C, ARRHENIUS, KELVIN_PER_J, COOLING, PAIRS_HEAT = range(6)
HYSTERESIS_RATE, NONLINEAR, FIRST_CONSTANT = range(6, 9)
BEND_V, CHARGE_FACTOR, TAU_PER_C, PART_CONSTANTS = range(4)
# One cell's departures from its table, its state, and what is recorded of it.
R0_SCALE, RC_SCALE, CAPACITY_SCALE, COOLING_SCALE, AMBIENT_C = range(5)
SOC, TEMPERATURE_C, HYSTERESIS, FIRST_PAIR = range(4)
TRACED = ("time_s", "current_a", "voltage_v", "soc", "temperature_c")
STOPS = (None, "voltage", "soc", "temperature", "power")
RAN_TO_END, AT_VOLTAGE, AT_SOC, AT_TEMPERATURE, AT_POWER = range(5)

KELVIN = 273.15
_STEP_SOC = 0.002
_STEP_C = 0.1
_SETTLED_C = 0.004  # A step is taken again if its parameters were looked up this far off.
_STEP_RATE = 0.25 / 3600  # The change of current in one sub-step, over the capacity in coulombs.
_MOST_RAMP_STEPS = 16
_MOST_STEPS = 4000  # For one row, however long.
_STOP_HALVINGS = 40
# A point is a state, then the parameters there, then four values for each part.
_ROW, _OPEN_V, _GAP_V, _PER_COULOMB, _FIRST_VALUE = range(3, 8)
_PAIR_V, _OHM, _TAU_S, _DROP_V, _PART_VALUES = range(5)


def _first_entry(_: Any, array: Any) -> Any:
    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        return context.make_array(array)(context, builder, arguments[0]).data

    return numba.types.CPointer(array.dtype)(array), generate


_pointer = intrinsic(_first_entry)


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
def _drop_v(constants: Pointer, part: int, ohm: float, current_a: float) -> float:
    at = FIRST_CONSTANT + PART_CONSTANTS * part
    drop_v: float = ohm * current_a * (constants[at + CHARGE_FACTOR] if current_a > 0 else 1.0)
    bend_v = constants[at + BEND_V]
    if bend_v == 0:
        return drop_v
    bent = abs(drop_v) / bend_v  # The library's asinh takes three times as long.
    if bent < 1e-4:
        return drop_v
    return math.copysign(bend_v * math.log(bent + math.sqrt(1 + bent * bent)), drop_v)


@inlined
def _look_up(cell: Cell, point: Pointer, soc: float, celsius: float) -> None:
    """Fill in a point's parameters."""
    table, constants, varied, (parts, rows, capacities) = cell
    width, low = FIRST_PART + PART_COLUMNS * parts, int(point[_ROW])
    while low > 0 and soc < table[low]:
        low -= width
    while low < (rows - 2) * width and soc > table[low + width]:
        low += width
    point[_ROW], high = low, low + width
    up = (soc - table[low]) / (table[high] - table[low])
    up = 0.0 if up < 0 else 1.0 if up > 1 else up
    down, warmer = 1 - up, celsius - constants[REFERENCE_C]
    v_per_c = down * table[low + OCV_PER_C] + up * table[high + OCV_PER_C]
    point[_OPEN_V] = down * table[low + OCV] + up * table[high + OCV] + warmer * v_per_c
    point[_GAP_V] = down * table[low + HYSTERESIS_V] + up * table[high + HYSTERESIS_V]
    first = FIRST_CONSTANT + PART_CONSTANTS * parts
    factor = constants[first + 1]
    for at in range(first, first + 2 * capacities - 2, 2):
        share = (celsius - constants[at]) / (constants[at + 2] - constants[at])
        factor += min(1.0, max(0.0, share)) * (constants[at + 3] - constants[at + 1])
    point[_PER_COULOMB] = 1 / (constants[CAPACITY_C] * varied[CAPACITY_SCALE] * factor)
    if constants[ARRHENIUS]:
        warmer *= (constants[REFERENCE_C] + KELVIN) / (celsius + KELVIN)
    for part in range(parts):
        at, into = FIRST_PART + PART_COLUMNS * part, _FIRST_VALUE + _PART_VALUES * part
        ohm = down * table[low + at + OHM] + up * table[high + at + OHM]
        ohm *= varied[RC_SCALE if part else R0_SCALE]
        per_c = down * table[low + at + PER_C] + up * table[high + at + PER_C]
        point[into + _OHM] = ohm * math.exp(per_c * warmer) if per_c else ohm
        tau_s = down * table[low + at + TAU] + up * table[high + at + TAU]
        per_c = constants[FIRST_CONSTANT + PART_CONSTANTS * part + TAU_PER_C]
        point[into + _TAU_S] = tau_s * math.exp(per_c * warmer) if per_c else tau_s


@inlined
def _apply(cell: Cell, point: Pointer, current_a: float) -> None:
    """Fill in the voltage to which each part would settle."""
    for part in range(cell[3][0]):
        at = _FIRST_VALUE + _PART_VALUES * part
        point[at + _DROP_V] = _drop_v(cell[1], part, point[at + _OHM], current_a)


@inlined
def _pairs_v(cell: Cell, point: Pointer) -> float:
    voltage_v = 0.0
    for part in range(1, cell[3][0]):
        voltage_v += point[_FIRST_VALUE + _PART_VALUES * part + _PAIR_V]
    return voltage_v


@inlined
def _behind_r0_v(cell: Cell, point: Pointer) -> float:
    return float(point[_OPEN_V] + point[_GAP_V] * point[HYSTERESIS] + _pairs_v(cell, point))


@inlined
def _current_for(cell: Cell, point: Pointer, power_w: float) -> float:
    """The current that carries this power, or NaN if the cell cannot give it."""
    behind_v, ohm = _behind_r0_v(cell, point), point[_FIRST_VALUE + _OHM]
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
    loss_v = point[_FIRST_VALUE + _DROP_V] + constants[PAIRS_HEAT] * _pairs_v(cell, point)
    cooling = constants[COOLING] * varied[COOLING_SCALE]
    heat_w = current_a * loss_v + cooling * (varied[AMBIENT_C] - point[TEMPERATURE_C])
    return float(heat_w * constants[KELVIN_PER_J])


@inlined
def _advance(
    cell: Cell, now: Pointer, ahead: Pointer, ramp: tuple[float, float, float], guess_c: float
) -> float:
    """One sub-step, which ends near `guess_c`. Returns the temperature that its heat leads to."""
    (_, constants, varied, (parts, _, _)), (from_a, to_a, step_s) = cell, ramp
    mean_a = (from_a + to_a) / 2
    ahead[_ROW] = now[_ROW]
    _look_up(cell, ahead, now[SOC] + mean_a * step_s * now[_PER_COULOMB], guess_c)
    _apply(cell, ahead, to_a)
    moved = mean_a * step_s * (now[_PER_COULOMB] + ahead[_PER_COULOMB]) / 2
    ahead[SOC], ahead[HYSTERESIS] = now[SOC] + moved, now[HYSTERESIS]
    if constants[HYSTERESIS_RATE]:
        x = constants[HYSTERESIS_RATE] * abs(moved)
        ahead[HYSTERESIS] += (math.copysign(1.0, moved) - now[HYSTERESIS]) * x * _mean_decay(x)
    from_v, to_v = now[_FIRST_VALUE + _DROP_V], ahead[_FIRST_VALUE + _DROP_V]
    loss_v, loss_rise_v = (from_v + to_v) / 2, to_v - from_v
    for part in range(1, parts):
        at = _FIRST_VALUE + _PART_VALUES * part
        from_v, to_v, was_v = now[at + _DROP_V], ahead[at + _DROP_V], now[at + _PAIR_V]
        x = 2 * step_s / (now[at + _TAU_S] + ahead[at + _TAU_S])
        share = _mean_decay(x)
        rise_v = (from_v - was_v) * x * share + (to_v - from_v) * (1 - share)
        ahead[at + _PAIR_V] = was_v + rise_v
        mean_v = (from_v + to_v) / 2 - rise_v * (1 / x) if x > 1e-4 else was_v + rise_v / 2
        loss_v += constants[PAIRS_HEAT] * mean_v
        loss_rise_v += constants[PAIRS_HEAT] * rise_v
    cooling, per_w = constants[COOLING] * varied[COOLING_SCALE], step_s * constants[KELVIN_PER_J]
    heat_w = mean_a * loss_v + (to_a - from_a) * (1 / 12) * loss_rise_v
    heat_w += cooling * (varied[AMBIENT_C] - now[TEMPERATURE_C])
    return float(now[TEMPERATURE_C] + heat_w * (per_w * _mean_decay(cooling * per_w)))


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
    by_soc = span_s * most_a * point[_PER_COULOMB] * (1 / _STEP_SOC)
    by_heat = span_s * abs(warming) * (1 / _STEP_C)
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
    points: tuple[Pointer, Pointer],
    bounds: Pointer,
    results: tuple[tuple[Pointer, int], Pointer],
) -> tuple[Pointer, int, int]:
    """Run one cell from the first point. Returns its last, the rows traced, and why it stopped."""
    time_s, demand, measured_c, rows, measured, is_power, hold = profile
    (now, ahead), (trace, extremes), now_a = points, results, math.nan
    for row in range(rows):
        if not row or (measured and now[TEMPERATURE_C] != measured_c[row]):
            now[TEMPERATURE_C] = measured_c[row] if measured else now[TEMPERATURE_C]
            _look_up(cell, now, now[SOC], now[TEMPERATURE_C])
            now_a = math.nan
        before_a, now_a = now_a, _current_for(cell, now, demand[row]) if is_power else demand[row]
        if now_a != before_a:
            _apply(cell, now, 0.0 if math.isnan(now_a) else now_a)
        now_v = _behind_r0_v(cell, now) + now[_FIRST_VALUE + _DROP_V]
        passed = _passed(bounds, now, now_a, now_v)
        _record(trace, row, (time_s[row], 0.0 if passed == AT_POWER else now_a, now_v), now)
        if now_a != before_a:
            _widen(extremes, now_v, now)
        if passed or row == rows - 1:
            return now, row + 1, passed
        span_s, change = time_s[row + 1] - time_s[row], 0 if hold else demand[row + 1] - demand[row]
        done_s, halvings, most_s = 0.0, 0, math.inf
        while done_s < span_s:
            ramp_a = abs(change / now_v if is_power else change)
            if measured:
                warming = (measured_c[row + 1] - measured_c[row]) / span_s
            else:
                warming = _warming(cell, now, now_a)
            step_s = _step_length(cell, now, abs(now_a) + ramp_a, ramp_a, warming, span_s)
            if is_power:  # The current follows the pairs, which move fastest just after a row.
                step_s = min(step_s, max(0.25 * done_s, min(span_s / 4, 0.05)))
            until_s = done_s + (step_s if step_s < most_s else most_s)
            if until_s < span_s:
                step_s, wanted = until_s - done_s, demand[row] + change * until_s / span_s
                end_c = now[TEMPERATURE_C] + warming * step_s
            else:
                until_s, step_s, wanted = span_s, span_s - done_s, demand[row + (not hold)]
                end_c = measured_c[row + 1] if measured else now[TEMPERATURE_C] + warming * step_s
            next_a = now_a if is_power else wanted
            for attempt in range(8):
                guess_c, heated_c = (
                    end_c,
                    _advance(cell, now, ahead, (now_a, next_a, step_s), end_c),
                )
                ahead[TEMPERATURE_C] = end_c = guess_c if measured else heated_c
                if is_power:
                    next_a = _current_for(cell, ahead, wanted)
                    _apply(cell, ahead, next_a)
                settled = abs(end_c - guess_c) < _SETTLED_C and (attempt > 1 or not is_power)
                if settled or math.isnan(next_a):
                    break
            next_v = _behind_r0_v(cell, ahead) + ahead[_FIRST_VALUE + _DROP_V]
            passed = _passed(bounds, ahead, next_a, next_v)
            if not passed:
                now, ahead, done_s, now_a, now_v = ahead, now, until_s, next_a, next_v
                _widen(extremes, now_v, now)
                most_s *= 1.5  # Should a limit prove a near miss, the steps grow back.
                continue
            halvings, most_s = halvings + 1, step_s / 2  # Close in on the limit from inside.
            if halvings == _STOP_HALVINGS or done_s + most_s == done_s:
                _record(trace, row + 1, (time_s[row] + done_s, now_a, now_v), now)
                return now, row + 2, passed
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
    points = np.zeros((2, _FIRST_VALUE + _PART_VALUES * parts))
    for n in range(first, end):
        kind, measured = n % len(tables), len(measured_c) > 0
        for at in range(states.shape[1]):
            points[0, _place(at)] = states[n, at]
        table, demand = _pointer(tables[kind]), _pointer(demands[n % len(demands)])
        last, endings[n, 0], endings[n, 1] = _drive(
            (table, _pointer(constants[kind]), _pointer(varied[n % len(varied)]), shape),
            (_pointer(time_s), demand, _pointer(measured_c), len(time_s), measured, is_power, hold),
            (_pointer(points[0]), _pointer(points[1])),
            _pointer(bounds[kind]),
            ((_pointer(traces[n]), traces.shape[2]), _pointer(extremes[n])),
        )
        for at in range(states.shape[1]):
            states[n, at] = last[_place(at)]
        points[0, _ROW] = 0  # This use also keeps the array alive while its pointers are.


@inlined
def _place(entry: int) -> int:
    """Where an entry of the state lies in a point."""
    return entry if entry < FIRST_PAIR else _FIRST_VALUE + _PART_VALUES * (entry - FIRST_PAIR + 1)
