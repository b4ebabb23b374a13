"""What a fit looks for: one vector of unknowns, their bounds and priors, and the cell they make.

Resistances and time constants are held as logarithms, which keeps them positive. The priors
decide only where the data do not: a table carries on level, and an effect unseen stays absent.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from typing import Any, Literal

import numpy as np

from amplease.cell.compiling import Floats
from amplease.cell.file import CapacityByTemperature, Cell, Charging, Ocv, Pair, Resistor

Kind = Literal[
    "ohm", "per_c", "bend", "charge_factor", "tau_s", "tau_per_c", "soc_per_v",
    "offset_v", "v_per_c", "hysteresis_v", "hysteresis_rate", "hysteresis_taper",
    "capacity", "capacity_factor", "efficiency", "taper_soc",
    "soc0", "hysteresis0", "slow_efficiency",
]  # fmt: skip

KNOTS = np.array([0, 4, 8, 12, 16, 20, 25, 30, 40, 50, 60, 70, 80, 90, 95, 100]) / 100
OCV_KNOTS = (
    np.array([0, 0.5, 1, 2, 4, 6, 8, 10, 12, 14, 17, *range(20, 96, 5), 98, 99.5, 100]) / 100
)
ONE_KNOT = np.array([0.5])
BEND_SHARE = 0.03  # The unknown is (this share of the nominal voltage / bend_v)², so 0 is linear.
_BARRED_SD = 2e-4


@dataclass(frozen=True)
class Prior:
    """`spread` is around the first guess; `drift` is a table's change from empty to full."""

    low: float
    high: float
    spread: float
    drift: float = math.inf


# Voltages are shares of the nominal voltage. Bounds on logarithms are around the first guess.
PRIORS: dict[Kind, Prior] = {
    "ohm": Prior(-9, 7, 3.0, 1.0),
    "per_c": Prior(-0.15, 0, 0.02, 0.02),
    "bend": Prior(0, 100, 3.0),
    "charge_factor": Prior(-1.5, 1.5, 0.2),
    "tau_s": Prior(-9, 9, 3.0, 1.0),
    "tau_per_c": Prior(-0.1, 0.05, 0.02),
    "soc_per_v": Prior(-9, 4, 1.5),
    "offset_v": Prior(-0.25, 0.25, 0.02, 0.02),
    "v_per_c": Prior(-0.003, 0.003, 1e-4, 1e-4),
    "hysteresis_v": Prior(0, 10, 0.5, 0.5),  # Times the base cell's.
    "hysteresis_rate": Prior(-2, 4, 1.0),
    "hysteresis_taper": Prior(-1.5, 4, 1.0),
    "capacity": Prior(-1, 1, 0.5),
    "capacity_factor": Prior(-1, 0.5, 0.05),
    "efficiency": Prior(0.7, 1, 0.02),
    "taper_soc": Prior(-3, 2, 1.0),
    # The rest are each of one test, and no part of the cell.
    "soc0": Prior(0, 1, 0.1),
    "hysteresis0": Prior(-1, 1, 1.0),
    "slow_efficiency": Prior(0.7, 1.3, 0.05),
}
_LOGARITHMS = (
    "ohm", "tau_s", "soc_per_v", "hysteresis_rate", "hysteresis_taper",
    "capacity", "capacity_factor", "taper_soc",
)  # fmt: skip
_OF_PARTS = ("ohm", "per_c", "bend", "charge_factor", "tau_s", "tau_per_c", "soc_per_v")
_IN_VOLTS = ("offset_v", "v_per_c")


@dataclass(frozen=True)
class Block:
    """One parameter, as one value or a table.

    `owner` is a part (0 is R0), or a test, or a point of the table for capacity_factor.
    """

    kind: Kind
    owner: int
    first_guess: float | Floats
    knots: Floats = field(default_factory=lambda: ONE_KNOT)
    bounds: tuple[float, float] = (-math.inf, math.inf)  # Further to those of its prior.
    barred: Floats | None = None  # Weights whose sum over the table is held near zero.
    spread: float | None = None  # In place of its prior's.


@dataclass(frozen=True)
class Unknowns:
    """`base` has everything that is not fitted."""

    base: Cell
    blocks: tuple[Block, ...]

    @cached_property
    def places(self) -> dict[tuple[Kind, int], slice]:
        ends = np.cumsum([len(block.knots) for block in self.blocks]).tolist()
        return {
            (block.kind, block.owner): slice(end - len(block.knots), end)
            for block, end in zip(self.blocks, ends, strict=True)
        }

    @cached_property
    def first_guess(self) -> Floats:
        return np.concatenate([np.full(len(b.knots), b.first_guess) for b in self.blocks])

    @cached_property
    def bounds(self) -> tuple[Floats, Floats]:
        low, high = np.empty((2, len(self.first_guess)))
        for block, place in zip(self.blocks, self.places.values(), strict=True):
            prior, unit = PRIORS[block.kind], self._unit(block)
            around = block.first_guess if block.kind in _LOGARITHMS else 0.0
            low[place] = np.maximum(around + prior.low * unit, block.bounds[0])
            high[place] = np.minimum(around + prior.high * unit, block.bounds[1])
        return low, high

    @cached_property
    def precision(self) -> Floats:
        """The inverse of the prior's covariance, in which each table is a random walk over soc."""
        precision = np.zeros((len(self.first_guess),) * 2)
        for block, place in zip(self.blocks, self.places.values(), strict=True):
            prior, unit, size = PRIORS[block.kind], self._unit(block), len(block.knots)
            # Cells change fastest when nearly empty.
            distances = np.diff(block.knots) * (1 + 8 * np.exp(-block.knots[1:] / 0.15))
            steps = np.diff(np.eye(size), axis=0) / (prior.drift * np.sqrt(distances))[:, None]
            precision[place, place] = (
                np.eye(size) / (size * (block.spread or prior.spread) ** 2) + steps.T @ steps
            ) / unit**2
            if block.barred is not None:
                precision[place, place] += np.outer(block.barred, block.barred) / _BARRED_SD**2
        return precision

    def values(self, vector: Floats, kind: Kind, owner: int = 0) -> Floats | None:
        place = self.places.get((kind, owner))
        return None if place is None else vector[place]

    def value(self, vector: Floats, kind: Kind, owner: int, otherwise: float) -> float:
        place = self.places.get((kind, owner))
        return otherwise if place is None else float(vector[place.start])

    def cell(self, vector: Floats) -> Cell:
        return self._recent_cell(vector.tobytes())

    @cached_property
    def _recent_cell(self) -> Callable[[bytes], Cell]:
        """The solver asks for a vector's errors, and then for their slopes."""
        return lru_cache(1)(lambda vector: self._cell(np.frombuffer(vector)))

    def _cell(self, vector: Floats) -> Cell:
        base = self.base
        changes: dict[int, dict[str, Any]] = {part: {} for part in range(len(base.rc) + 1)}
        for block, place in zip(self.blocks, self.places.values(), strict=True):
            if block.kind in _OF_PARTS:
                changes[block.owner] |= self._part_keys(block, vector[place])
        capacity = self.values(vector, "capacity")
        return replace(
            base,
            capacity_ah=base.capacity_ah if capacity is None else math.exp(capacity[0]),
            capacity=self._capacity(vector),
            r0=Resistor(**changes.pop(0)),
            rc=tuple(
                Pair(**keys, charge_only=pair.charge_only)
                for pair, keys in zip(base.rc, changes.values(), strict=True)
            ),
            ocv=self._ocv(vector),
            charging=self._charging(vector),
        )

    def _charging(self, vector: Floats) -> Charging | None:
        if (efficiency := self.values(vector, "efficiency")) is None:
            return self.base.charging
        taper = self.values(vector, "taper_soc")
        return Charging(float(efficiency[0]), None if taper is None else math.exp(taper[0]))

    def _capacity(self, vector: Floats) -> CapacityByTemperature | None:
        if (by_c := self.base.capacity) is None:
            return None
        found = (self.values(vector, "capacity_factor", n) for n in range(len(by_c.factor)))
        return replace(by_c, factor=tuple(1.0 if x is None else math.exp(x[0]) for x in found))

    def _unit(self, block: Block) -> float:
        return self.base.voltage_v if block.kind in _IN_VOLTS else 1.0

    def _part_keys(self, block: Block, values: Floats) -> dict[str, Any]:
        match block.kind:
            case "ohm":
                ohm = np.exp(values).clip(1e-9, 1e6)
                return {"soc": tuple(block.knots.tolist()), "ohm": tuple(ohm.tolist())}
            case "tau_s":
                return {"tau_s": tuple(np.exp(values).tolist())}
            case "per_c":
                return {"per_c": tuple(values.tolist())}
            case "tau_per_c":
                return {"tau_per_c": float(values[0])}
            case "charge_factor" | "soc_per_v":
                return {block.kind: math.exp(values[0])}
        bend_v = BEND_SHARE * self.base.voltage_v / math.sqrt(max(values[0], 1e-12))
        return {"bend_v": bend_v if bend_v < min(1e4, 10 * self.base.voltage_v) else None}

    def _ocv(self, vector: Floats) -> Ocv:
        ocv = self.base.ocv
        keys: dict[str, Any] = {}
        for block, place in zip(self.blocks, self.places.values(), strict=True):
            if block.kind in ("hysteresis_rate", "hysteresis_taper"):
                keys[block.kind] = math.exp(vector[place][0])
            elif block.kind in (*_IN_VOLTS, "hysteresis_v"):
                values = vector[place]
                values = np.interp(ocv.soc, block.knots, values) if len(values) > 1 else values
                if block.kind == "offset_v":
                    rising_v = np.maximum.accumulate(np.maximum(ocv.voltage_v + values, 1e-3))
                    keys["voltage_v"] = tuple(rising_v.tolist())
                elif block.kind == "hysteresis_v":
                    keys[block.kind] = tuple((values * ocv.hysteresis_v).tolist())
                else:
                    keys[block.kind] = tuple(values.tolist())
        return replace(ocv, **keys) if keys else ocv
