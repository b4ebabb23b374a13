"""Which effects the tests can speak to, as blocks of unknowns."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from amplease.cell.compiling import Floats
from amplease.cell.file import CapacityByTemperature, Cell, Ocv
from amplease.host.fit.estimation.first_guess import Circuit
from amplease.host.fit.estimation.steps import Ohmic
from amplease.host.fit.estimation.trial import Trial
from amplease.host.fit.estimation.unknowns import KNOTS, OCV_KNOTS, ONE_KNOT, Block

_WARMING_SPAN_C = 2.0  # Less says nothing of how resistance follows temperature.
_CLIMATE_SPAN_C = 8.0  # Between the tests' means. Self-heating alone says nothing of the OCV.
_SAME_CLIMATE_C = 5.0
_TELLING_SOC = 0.4  # A test that moves less of the charge says too little of the capacity.
_STEEP_SOC = 0.19
_TYPICAL_PER_C = -0.02
_OHMIC_PER_C = -0.01  # The steepest for electrolyte and metal.
_TYPICAL_LEAD_S = 100.0  # The surface runs ahead by the charge that flows in about this time.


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


def diffusion_blocks(trials: Sequence[Trial], circuit: Circuit, capacity_ah: float) -> list[Block]:
    """One more pair, whose voltage moves the soc at which the other parts are read."""
    part, ohm = len(circuit.ohms), 0.05 * circuit.ohms.sum()
    fastest, slowest = map(math.log, circuit.tau_range_s)
    blocks = [
        Block("ohm", part, math.log(ohm)),
        Block("tau_s", part, min(math.log(_TYPICAL_LEAD_S), slowest), bounds=(fastest, slowest)),
        Block(
            "soc_per_v",
            part,
            min(math.log(_TYPICAL_LEAD_S / (3600 * capacity_ah * ohm)), math.log(100)),
        ),
    ]
    return blocks + [Block("per_c", part, _TYPICAL_PER_C)] * warms(trials)


def capacity_climates(trials: Sequence[Trial], capacity_ah: float) -> CapacityByTemperature | None:
    """A point for each temperature at which tests move much of the charge, if those lie apart."""
    means_c = np.sort(
        [
            np.average(trial.temperature_c[1:], weights=abs(np.diff(trial.charge_ah)))
            for trial in trials
            if np.ptp(trial.charge_ah) >= _TELLING_SOC * capacity_ah
        ]
    )
    if not len(means_c) or np.ptp(means_c) < _CLIMATE_SPAN_C:
        return None
    groups = [[means_c[0]]]
    for celsius in means_c[1:]:
        if celsius - groups[-1][0] > _SAME_CLIMATE_C:
            groups.append([])
        groups[-1].append(celsius)
    points_c = tuple(round(float(np.mean(group)), 1) for group in groups)
    return CapacityByTemperature(points_c, (1.0,) * len(points_c))


def capacity_blocks(base: Cell) -> list[Block]:
    """The point nearest the reference temperature keeps the cell's own capacity."""
    if base.capacity is None:
        return []
    nearest = abs(np.array(base.capacity.temperature_c) - base.reference_c).argmin()
    points = range(len(base.capacity.factor))
    return [Block("capacity_factor", point, 0.0) for point in points if point != nearest]


def _part_blocks(circuit: Circuit, part: int, knots: Floats, ohmic: Ohmic | None) -> list[Block]:
    ohm = math.log(circuit.ohms[part])
    if part:
        fastest, slowest = map(math.log, circuit.tau_range_s)
        tau = math.log(circuit.taus_s[part - 1])
        return [
            Block("ohm", part, ohm, knots),
            Block("tau_s", part, tau, knots, (fastest, slowest)),
        ]
    least = math.log(ohmic.least_ohm) if ohmic else -math.inf
    return [Block("ohm", 0, max(ohm, least), knots, (least, math.inf))]
