"""Made-up cells: a wide population to train on, and siblings of one cell to judge designs on."""

import math
from dataclasses import dataclass, replace

import numpy as np

from amplease.base.ranges import Range
from amplease.cell.file import Cell, CellLimits, Ocv, Pair, Resistor, Thermal

_OCV_SOC = (0.0, 0.03, 0.1, 0.2, 0.4, 0.6, 0.8, 0.95, 1.0)
_KNOTS = (0.0, 0.1, 0.2, 0.4, 0.7, 1.0)
_TAU_RANGES_S = ((1.0, 8.0), (15.0, 80.0), (200.0, 1200.0))
_PAIRS = 3
_SPLIT = 2.5  # A pair that is split becomes one this much faster, and one this much slower.


@dataclass(frozen=True)
class Chemistry:
    """Typical figures, of no one make."""

    limits_v: Range
    ocv_v: tuple[float, ...]
    hysteresis_v: float = 0.0


CHEMISTRIES = {
    "NMC": Chemistry(Range(2.7, 4.2), (3.0, 3.3, 3.46, 3.56, 3.65, 3.8, 3.98, 4.12, 4.18)),
    "NCA": Chemistry(Range(2.5, 4.2), (2.8, 3.15, 3.35, 3.46, 3.61, 3.78, 3.96, 4.1, 4.17)),
    "LCO": Chemistry(Range(3.0, 4.2), (3.2, 3.55, 3.68, 3.73, 3.79, 3.87, 4.02, 4.14, 4.19)),
    "LFP": Chemistry(Range(2.0, 3.65), (2.5, 3.0, 3.2, 3.24, 3.29, 3.3, 3.33, 3.35, 3.5), 0.012),
    "LTO": Chemistry(Range(1.5, 2.8), (1.8, 2.05, 2.13, 2.18, 2.24, 2.33, 2.46, 2.6, 2.68)),
}


def random_cell(rng: np.random.Generator) -> Cell:
    """A 3-RC cell of any chemistry, size, resistance, rating and cooling."""
    name = str(rng.choice(list(CHEMISTRIES)))
    chemistry = CHEMISTRIES[name]
    capacity_ah, rate = _log_uniform(rng, 0.5, 100), _log_uniform(rng, 0.7, 4)
    r0_ohm = _log_uniform(rng, 0.05, 0.2) / (capacity_ah * math.sqrt(rate))
    heat_capacity = capacity_ah * rng.uniform(12, 25)

    def table(ohm: float, most_rise: float) -> tuple[float, ...]:
        soc = np.array(_KNOTS)
        near_empty = rng.uniform(0, most_rise) * np.exp(-soc / 0.12)
        return tuple((ohm * (1 + near_empty + rng.uniform(-0.2, 0.2) * (soc - 0.5))).tolist())

    return Cell(
        name=f"random {name}",
        voltage_v=float(np.interp(0.5, _OCV_SOC, chemistry.ocv_v)),
        capacity_ah=capacity_ah,
        limits=CellLimits(
            chemistry.limits_v, rate * capacity_ah, rate * capacity_ah * rng.uniform(0.3, 1)
        ),
        thermal=Thermal(heat_capacity, heat_capacity / _log_uniform(rng, 300, 3000)),
        r0=Resistor(
            soc=_KNOTS,
            ohm=table(r0_ohm, 1.0),
            per_c=(rng.uniform(-0.025, -0.005),),
            bend_v=rng.uniform(0.2, 1.0),
        ),
        rc=tuple(
            Pair(
                soc=_KNOTS,
                ohm=table(r0_ohm * _log_uniform(rng, 0.15, 0.8), 4.0),
                per_c=(rng.uniform(-0.035, -0.01),),
                tau_s=(_log_uniform(rng, *tau_range_s),),
            )
            for tau_range_s in _TAU_RANGES_S
        ),
        ocv=Ocv(_OCV_SOC, chemistry.ocv_v, hysteresis_v=(chemistry.hysteresis_v,)),
    )


def sibling(cell: Cell, rng: np.random.Generator) -> Cell:
    """The real cell that a file describes only roughly. It has at least three pairs."""
    cell = cell.pack
    pairs = list(cell.rc) or [
        Pair(soc=cell.r0.soc, ohm=_times(cell.r0.ohm, 0.3), per_c=cell.r0.per_c, tau_s=(30.0,))
    ]
    while len(pairs) < _PAIRS:
        largest = max(pairs, key=lambda pair: float(np.median(pair.ohm)))
        pairs.remove(largest)
        share = rng.uniform(0.35, 0.65)
        pairs += [_part_of(largest, share, 1 / _SPLIT), _part_of(largest, 1 - share, _SPLIT)]
    soc = np.array(cell.ocv.soc)
    waves = np.cos(np.pi * np.outer(soc, np.arange(3))) @ rng.uniform(-1, 1, 3)
    ocv_v = np.maximum.accumulate(cell.ocv.voltage_v + 1e-3 * cell.voltage_v * waves)
    return replace(
        cell,
        capacity_ah=cell.capacity_ah * rng.uniform(0.97, 1.03),
        r0=replace(cell.r0, ohm=_times(cell.r0.ohm, _log_uniform(rng, 0.8, 1.25))),
        rc=tuple(
            replace(
                pair,
                ohm=_times(pair.ohm, _log_uniform(rng, 0.8, 1.25)),
                tau_s=_times(pair.tau_s, _log_uniform(rng, 0.7, 1.4)),
            )
            for pair in pairs
        ),
        ocv=replace(cell.ocv, voltage_v=tuple(ocv_v.tolist())),
    )


def _part_of(pair: Pair, share: float, slower: float) -> Pair:
    """`bend_v` is shared out too, so that the parts' settled drops add up to the pair's."""
    return replace(
        pair,
        ohm=_times(pair.ohm, share),
        bend_v=pair.bend_v and pair.bend_v * share,
        tau_s=_times(pair.tau_s, slower),
    )


def _times(values: tuple[float, ...], factor: float) -> tuple[float, ...]:
    return tuple(value * factor for value in values)


def _log_uniform(rng: np.random.Generator, low: float, high: float) -> float:
    return math.exp(rng.uniform(math.log(low), math.log(high)))
