"""Which effects the tests can speak to, as blocks of unknowns."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from amplease.cell.compiling import Floats
from amplease.cell.file import CapacityByTemperature, Cell, Ocv
from amplease.host.fit.estimation.first_guess import Circuit
from amplease.host.fit.estimation.steps import Ohmic
from amplease.host.fit.estimation.trial import Trial, start_hysteresis
from amplease.host.fit.estimation.unknowns import KNOTS, OCV_KNOTS, ONE_KNOT, Block, Kind

_WARMING_SPAN_C = 2.0  # Less says nothing of how resistance follows temperature.
_CLIMATE_SPAN_C = 8.0  # Between the tests' means. Self-heating alone says nothing of the OCV.
_SAME_CLIMATE_C = 5.0
_TELLING_SOC = 0.4  # A test that moves less of the charge says too little of the capacity.
_STEEP_SOC = 0.19
_CLIMBING_SOC = 0.3
_TYPICAL_PER_C = -0.02
_MOST_OF_TOTAL = 3.0  # The highest entry of a table, over the first guess of all resistance.
_STRETCH_SD = 0.02
_DIFFUSION_PER_C = -0.08  # The steepest: an activation energy of 60 kJ/mol.
_OHMIC_PER_C = -0.01  # The steepest for electrolyte and metal.
# For each pair, its time constant, and the time in which the charge flows that it runs ahead by.
TYPICAL_DIFFUSION_S = ((30.0, 15.0), (700.0, 120.0))
_TYPICAL_HYSTERESIS_RATE = 30.0
_TYPICAL_HYSTERESIS_TAPER = 0.2
_GASSING_KNOTS = np.array([0, 30, 50, 60, 70, 80, 85, 90, 94, 97, 100]) / 100
_GASSING_OHM_AH_PER_V = 30.0  # Gives 0.2 V a cell at C/60.
_LEAST_LITHIUM_EFFICIENCY = 0.95


def warms(trials: Sequence[Trial]) -> bool:
    ends = [np.percentile(trial.temperature_c[trial.rows], (1, 99)) for trial in trials]
    return bool(np.ptp(ends) >= _WARMING_SPAN_C)


def constant_blocks(circuit: Circuit, ohmic: Ohmic | None) -> list[Block]:
    return [
        block
        for part in range(len(circuit.ohms))
        for block in _part_blocks(circuit, part, ONE_KNOT, ohmic)
    ]


def table_blocks(trials: Sequence[Trial], circuit: Circuit, ohmic: Ohmic | None) -> list[Block]:
    currents = [trial.experiment.current_a for trial in trials]
    most_in, most_out = max(a.max() for a in currents), -min(a.min() for a in currents)
    both_ways = min(most_in, most_out) > 0.05 * max(most_in, most_out)
    warm = warms(trials)
    climates = np.ptp([trial.temperature_c.mean() for trial in trials]) >= _CLIMATE_SPAN_C
    blocks = []
    for part in range(len(circuit.ohms)):
        blocks += _part_blocks(circuit, part, KNOTS, ohmic)
        held = ohmic and not part  # Any strong effect would let R0 slip under what the steps show.
        if not held:
            blocks.append(Block("bend", part, 0.0))
            blocks += [Block("charge_factor", part, 0.0)] * bool(both_ways)
        if warm:
            tabled = Block("per_c", part, _TYPICAL_PER_C, KNOTS if climates else ONE_KNOT)
            blocks.append(Block("per_c", 0, 0.0, bounds=(_OHMIC_PER_C, 0)) if held else tabled)
        if warm and part:
            blocks.append(Block("tau_per_c", part, 0.0))
    if climates:
        blocks.append(Block("v_per_c", 0, 0.0, KNOTS))
    return blocks


def ocv_correction(ocv: Ocv, stretchable_soc: tuple[float, float] | None) -> Block:
    """Where the capacity is fitted too, over that span, the correction may not stand in for it.

    Its barred weights then give the share of capacity that a correction amounts to.
    """
    block = Block("offset_v", 0, 0.0, OCV_KNOTS)
    low, high = stretchable_soc or (0.0, 0.0)
    # Near empty the knots crowd and the OCV is steep, so that one knot would offset all the rest.
    seen = (max(low, _STEEP_SOC) < OCV_KNOTS) & (high >= OCV_KNOTS)
    slope = np.gradient(np.interp(OCV_KNOTS, ocv.soc, ocv.voltage_v), OCV_KNOTS)
    stretch_v = seen * slope * (high - OCV_KNOTS)
    stretch_v -= seen * stretch_v.sum() / max(1, seen.sum())
    if np.linalg.norm(stretch_v) < 0.01 * ocv.voltage_v[-1]:
        return block
    return replace(block, barred=stretch_v / (stretch_v @ stretch_v))


def diffusion_blocks(
    trials: Sequence[Trial], circuit: Circuit, capacity_ah: float, lowest_soc: float
) -> list[Block]:
    """Further pairs, whose voltages move the soc at which the OCV and the other parts are read.

    Only the steep end near empty shows it well. Short of that, it is at most typical.
    """
    ohm, blocks = 0.05 * circuit.ohms.sum(), []
    fastest, slowest = map(math.log, circuit.tau_range_s)
    # A lag nearly as slow as a test is long would pass for a smaller capacity.
    longest_s = max(float(np.ptp(trial.experiment.time_s)) for trial in trials)
    slowest = float(np.clip(math.log(longest_s / 8), fastest, slowest))
    room = math.inf if lowest_soc < _CLIMBING_SOC else 0.0
    for part, (tau_s, lead_s) in enumerate(TYPICAL_DIFFUSION_S, start=len(circuit.ohms)):
        guesses: dict[Kind, float] = {
            "ohm": math.log(ohm),
            "soc_per_v": math.log(min(lead_s / (3600 * capacity_ah * ohm), 100)),
        }
        blocks += [Block(k, part, x, bounds=(-math.inf, x + room)) for k, x in guesses.items()]
        tau = float(np.clip(math.log(tau_s), fastest, slowest))
        blocks.append(Block("tau_s", part, tau, bounds=(fastest, slowest)))
        if warms(trials):
            blocks += [Block("per_c", part, _TYPICAL_PER_C, bounds=(_DIFFUSION_PER_C, 0))]
            blocks += [Block("tau_per_c", part, 0.0)]
    return blocks


def hysteresis_blocks(soc0: Sequence[float], knots: Floats) -> list[Block]:
    return [
        Block("hysteresis_v", 0, 1.0, knots),
        Block("hysteresis_rate", 0, math.log(_TYPICAL_HYSTERESIS_RATE)),
        Block("hysteresis_taper", 0, math.log(_TYPICAL_HYSTERESIS_TAPER)),
        *(Block("hysteresis0", n, 0.0) for n, z in enumerate(soc0) if not start_hysteresis(z)),
    ]


def gassing_blocks(base: Cell, part: int) -> list[Block]:
    """A charge that is stored less and less near full, and a pair that follows Tafel's law."""
    full_ohm = _GASSING_OHM_AH_PER_V * base.voltage_v / base.capacity_ah
    ohms = math.log(full_ohm) - np.minimum(6.0, 20 * (1 - _GASSING_KNOTS))
    return [
        Block("efficiency", 0, 0.97),
        Block("taper_soc", 0, math.log(0.05)),
        Block("ohm", part, ohms, _GASSING_KNOTS),
        Block("tau_s", part, math.log(2000.0), bounds=(0.0, math.log(1e4))),
        Block("bend", part, 1.0, bounds=(0.1, math.inf)),
    ]


def efficiency_blocks(trials: Sequence[Trial], capacity_ah: float) -> list[Block]:
    """Small in a lithium cell, but over hours of braking it moves where the cell runs empty."""
    charged_ah = max(trial.experiment.charged_ah().sum() for trial in trials)
    telling = charged_ah >= _TELLING_SOC * capacity_ah
    return [Block("efficiency", 0, 1.0, bounds=(_LEAST_LITHIUM_EFFICIENCY, 1.0))] * bool(telling)


def capacity_climates(
    trials: Sequence[Trial], capacity_ah: float, stretches: bool
) -> CapacityByTemperature | None:
    """A point for each temperature at which tests move much of the charge, if those lie apart."""
    means_c = np.sort(
        [
            np.average(trial.temperature_c[1:], weights=abs(np.diff(trial.charge_ah)))
            for trial in trials
            if np.ptp(trial.charge_ah) >= _TELLING_SOC * capacity_ah
        ]
    )
    if not len(means_c) or (np.ptp(means_c) < _CLIMATE_SPAN_C and not stretches):
        return None
    groups = [[means_c[0]]]
    for celsius in means_c[1:]:
        if celsius - groups[-1][0] > _SAME_CLIMATE_C:
            groups.append([])
        groups[-1].append(celsius)
    points_c = tuple(round(float(np.mean(group)), 1) for group in groups)
    return CapacityByTemperature(points_c, (1.0,) * len(points_c))


def capacity_blocks(base: Cell, stretches: bool) -> list[Block]:
    """The point nearest the reference temperature keeps the cell's capacity, or stays near it."""
    if base.capacity is None:
        return []
    nearest = abs(np.array(base.capacity.temperature_c) - base.reference_c).argmin()
    return [
        Block("capacity_factor", point, 0.0, spread=_STRETCH_SD if point == nearest else None)
        for point in range(len(base.capacity.factor))
        if stretches or point != nearest
    ]


def _part_blocks(circuit: Circuit, part: int, knots: Floats, ohmic: Ohmic | None) -> list[Block]:
    ohm, most = math.log(circuit.ohms[part]), math.log(_MOST_OF_TOTAL * circuit.ohms.sum())
    if part:
        fastest, slowest = map(math.log, circuit.tau_range_s)
        tau = math.log(circuit.taus_s[part - 1])
        return [
            Block("ohm", part, ohm, knots, (-math.inf, most)),
            Block("tau_s", part, tau, knots, (fastest, slowest)),
        ]
    least = math.log(ohmic.least_ohm if ohmic else circuit.least_r0_ohm)
    return [Block("ohm", 0, max(ohm, least), knots, (least, max(least, most)))]
