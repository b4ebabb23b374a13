"""The kernel's step with half the work, for a plain Thevenin cell on closely spaced rows.

It takes one step for each row and never goes back, so it keeps one state and updates it in place.
At a row that needs more than that it gives up, and the kernel runs that cell from the start.
"""

import math
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.extending import intrinsic
from numpy.typing import NDArray

from amplease.cell import kernel as k
from amplease.cell.compiling import Floats, compiled, inlined
from amplease.cell.conditions import FIRST_PAIR, KELVIN, SOC, TEMPERATURE_C
from amplease.cell.file import Cell

FEWEST_ROWS = 100  # Below this, the time goes elsewhere.

Part = Any  # One record of _PART.
_CURVES = "ohm ohm_slope per_c per_c_slope tau_s tau_slope"  # From the table's row in use.
_STATE = "now_ohm now_tau_s pair_v"
_MEMO = "exponent factor step_s"  # An exponential, and the step for which the weights hold.
# Of the pair's voltage and of its target's two ends: in the next voltage, then in the mean one.
_WEIGHTS = "kept early late mean_kept mean_early mean_late"
_FIELDS = f"{_CURVES} tau_per_c {_STATE} {_MEMO} {_WEIGHTS}"
_PART = np.dtype([(name, float) for name in _FIELDS.split()])


def _expect_false(_: Any, condition: Any) -> Any:
    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        bit = arguments[0].type
        shape = ir.FunctionType(bit, [bit, bit])
        expect = builder.module.declare_intrinsic("llvm.expect", [bit], shape)
        return builder.call(expect, [arguments[0], bit(0)])

    return numba.boolean(numba.boolean), generate


# So that a rare call does not cost the usual path its registers.
_seldom = intrinsic(_expect_false)


def suits(cell: Cell) -> bool:
    """Whether its drops are proportional to the current, and its soc is only the charge counted."""
    return not (
        cell.capacity
        or cell.charging
        or any(cell.ocv.hysteresis_v)
        or any(part.bend_v or part.charge_factor != 1 for part in (cell.r0, *cell.rc))
        or any(pair.soc_per_v or pair.charge_only for pair in cell.rc)
    )


@inlined
def _load(parts: NDArray[Any], table: Floats, soc: float, scales: tuple[float, float]) -> int:
    """Give the parts their curves from the table's row for this soc, and return that row."""
    row = 0
    for step in (2048, 256, 32, 4, 1):
        while row + step < len(table) and soc >= table[row + step, k.KNOT]:
            row += step
    for n in range(len(parts)):
        part, scale, at = parts[n], scales[min(n, 1)], k.FIRST_PART + k.PART_COLUMNS * n
        part.ohm, part.ohm_slope = scale * table[row, at], scale * table[row, at + 1]
        part.per_c, part.per_c_slope = table[row, at + k.PER_C], table[row, at + k.PER_C + 1]
        part.tau_s, part.tau_slope = table[row, at + k.TAU], table[row, at + k.TAU + 1]
        part.step_s = -1.0
    return row


@inlined
def _drop_v(part: Part, past: float, warmer: float, ramp_a: tuple[float, float]) -> Any:
    """Move a part's resistance on. Returns its settled voltage at the step's start and end."""
    near = (part.per_c + part.per_c_slope * past) * warmer - part.exponent
    if _seldom(near * near > 4e-6):  # Nearer than this, three terms are good to 10⁻⁹.
        part.exponent, near = part.exponent + near, 0.0
        part.factor = math.exp(part.exponent)
    from_v = part.now_ohm * ramp_a[0]
    part.now_ohm = (part.ohm + part.ohm_slope * past) * part.factor * (1 + near + near * near / 2)
    return from_v, part.now_ohm * ramp_a[1]


@inlined
def _weigh(pair: Part, past: float, warmer: float, step_s: float) -> None:
    """The exact solution over a step. It serves the next too, unless the time constant moves."""
    tau_s = pair.tau_s + pair.tau_slope * past
    if pair.tau_per_c:
        tau_s *= math.exp(pair.tau_per_c * warmer)
    steady = tau_s == pair.now_tau_s and not (pair.tau_slope or pair.tau_per_c)
    spans = 2 * step_s / (pair.now_tau_s + tau_s)
    pair.now_tau_s, pair.step_s = tau_s, step_s if steady else -1.0
    share = -math.expm1(-spans) / spans if spans else 1.0
    behind = (1 - share) / spans if spans > 1e-6 else 0.5
    pair.kept, pair.late = 1 - spans * share, 1 - share
    pair.mean_kept, pair.mean_late = share, 0.5 - behind
    pair.early, pair.mean_early = share - pair.kept, 0.5 + behind - share


@inlined
def _relax(pair: Part, from_v: float, to_v: float) -> float:
    """Move a pair's voltage on. Returns its mean over the step."""
    was_v = pair.pair_v
    pair.pair_v = pair.kept * was_v + pair.early * from_v + pair.late * to_v
    return float(pair.mean_kept * was_v + pair.mean_early * from_v + pair.mean_late * to_v)


@inlined
def _drive(
    cell: tuple[Floats, Floats, Floats],
    profile: tuple[Floats, Floats, Floats, bool],
    parts: NDArray[Any],
    state: Floats,
    results: tuple[Floats, Floats],
) -> bool:
    (table, constants, varied), (time_s, demand, measured_c, hold) = cell, profile
    (trace, extremes), r0, measured = results, parts[0], len(measured_c) > 0
    per_coulomb = 1 / (constants[k.CAPACITY_C] * varied[k.CAPACITY_SCALE])
    cooling, ambient_c = constants[k.COOLING] * varied[k.COOLING_SCALE], varied[k.AMBIENT_C]
    reference_c, pairs_heat = constants[k.REFERENCE_C], constants[k.PAIRS_HEAT]
    soc, celsius, pairs_v = state[SOC], state[TEMPERATURE_C], 0.0
    celsius = measured_c[0] if measured else celsius
    lowest_v = lowest_soc = coldest_c = low = math.inf
    highest_v = highest_soc = warmest_c = high = -math.inf
    before_s, from_a, last_step_s, per_w = time_s[0], demand[0], 0.0, 0.0
    ocv = v_per_c = (0.0, 0.0)
    for row in range(len(time_s)):
        step_s, now_a = time_s[row] - before_s, demand[row]
        to_a = from_a if hold else now_a
        mean_a, spread_a = (from_a + to_a) / 2, (to_a - from_a) / 12
        if _seldom(step_s != last_step_s):
            last_step_s, per_w = step_s, step_s * constants[k.KELVIN_PER_J]
            per_w = -math.expm1(-cooling * per_w) / cooling if cooling else per_w
        cooled_w = cooling * (ambient_c - celsius)
        square_a = mean_a * mean_a + spread_a * (to_a - from_a)
        guess_w = square_a * r0.now_ohm + mean_a * pairs_heat * pairs_v + cooled_w
        guess_c = measured_c[row] if measured else celsius + guess_w * per_w
        soc += mean_a * step_s * per_coulomb
        if _seldom(not low <= soc <= high):
            at = _load(parts, table, soc, (varied[k.R0_SCALE], varied[k.RC_SCALE]))
            low, high = table[at, k.KNOT], table[min(at + 1, len(table) - 1), k.KNOT]
            ocv = table[at, k.OCV], table[at, k.OCV + 1]
            v_per_c = table[at, k.OCV_PER_C], table[at, k.OCV_PER_C + 1]
            if not low <= soc <= high:
                return False
        past, warmer = soc - low, guess_c - reference_c
        behind_v = ocv[0] + ocv[1] * past + warmer * (v_per_c[0] + v_per_c[1] * past)
        if constants[k.ARRHENIUS]:
            warmer *= (reference_c + KELVIN) / (guess_c + KELVIN)
        was_v, pairs_v, mean_v = pairs_v, 0.0, 0.0
        for n in range(1, len(parts)):
            pair = parts[n]
            if _seldom(step_s != pair.step_s):
                _weigh(pair, past, warmer, step_s)
            from_v, to_v = _drop_v(pair, past, warmer, (from_a, to_a))
            mean_v += _relax(pair, from_v, to_v)
            pairs_v += pair.pair_v
        from_v, to_v = _drop_v(r0, past, warmer, (from_a, to_a))
        heat_w = mean_a * ((from_v + to_v) / 2 + pairs_heat * mean_v) + cooled_w
        heat_w += spread_a * (to_v - from_v + pairs_heat * (pairs_v - was_v))
        was_c, celsius = celsius, guess_c if measured else celsius + heat_w * per_w
        if (
            max(abs(from_a), abs(to_a)) * step_s * per_coulomb > k.STEP_SOC
            or abs(celsius - was_c) > k.STEP_C
            or abs(celsius - guess_c) > k.SETTLED_C
        ):
            return False
        voltage_v, reached_v = behind_v + pairs_v + r0.now_ohm * now_a, behind_v + pairs_v + to_v
        lowest_v, highest_v = min(lowest_v, voltage_v), max(highest_v, voltage_v)
        if hold and step_s:
            lowest_v, highest_v = min(lowest_v, reached_v), max(highest_v, reached_v)
        lowest_soc, highest_soc = min(lowest_soc, soc), max(highest_soc, soc)
        coldest_c, warmest_c = min(coldest_c, celsius), max(warmest_c, celsius)
        before_s, from_a, at = time_s[row], now_a, min(row, trace.shape[1] - 1)
        trace[0, at], trace[1, at], trace[2, at] = before_s, now_a, voltage_v
        trace[3, at], trace[4, at] = soc, celsius
    extremes[0, 0], extremes[1, 0], extremes[2, 0] = lowest_v, lowest_soc, coldest_c
    extremes[0, 1], extremes[1, 1], extremes[2, 1] = highest_v, highest_soc, warmest_c
    state[SOC], state[TEMPERATURE_C] = soc, celsius
    return True


@compiled
def drive_cells(
    cells: tuple[Floats, Floats, Floats, Floats],
    profile: tuple[Floats, Floats, Floats, bool, bool],
    results: tuple[Floats, Floats, Floats, NDArray[np.int64]],
    first: int,
    end: int,
) -> int:
    """As the kernel's, for a current and no limits. Returns the first cell that it did not run."""
    (tables, constants, varied, _), (time_s, demands, measured_c, _, hold) = cells, profile
    states, traces, extremes, endings = results
    parts = np.empty(states.shape[1] - FIRST_PAIR + 1, _PART)
    for n in range(first, end):
        kind = n % len(tables)
        for number in range(len(parts)):
            part, at = parts[number], k.FIRST_CONSTANT + k.PART_CONSTANTS * number
            part.tau_per_c = constants[kind, at + k.TAU_PER_C]
            part.pair_v = states[n, FIRST_PAIR + number - 1] if number else 0.0
            part.now_ohm = part.now_tau_s = 0.0  # The first row's step, of no length, sets them.
            part.exponent, part.factor = 0.0, 1.0
        cell = tables[kind], constants[kind], varied[n % len(varied)]
        one = time_s, demands[n % len(demands)], measured_c, hold
        if not _drive(cell, one, parts, states[n], (traces[n], extremes[n])):
            return n
        for number in range(1, len(parts)):
            states[n, FIRST_PAIR + number - 1] = parts[number].pair_v
        endings[n, 0], endings[n, 1] = len(time_s), k.RAN_TO_END
    return end
