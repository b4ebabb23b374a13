"""How sure a fit is: intervals for its parameters, and warnings where the data say nothing."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from amplease.cell.compiling import Floats
from amplease.cell.file import Cell, Uncertainty
from amplease.host.fit.estimation.solver import Solution
from amplease.host.fit.estimation.steps import row_spacing_s
from amplease.host.fit.estimation.thermal import ThermalFit
from amplease.host.fit.estimation.unknowns import Block, Kind
from amplease.host.fit.ocv import OcvCurve
from amplease.host.fit.problem import Problem

Z_95 = 1.96
_VAGUE_SD = math.log(2) / Z_95  # Not known within a factor of two.
_UNSEEN_SOC = 0.1
_MOST_MISSED = (
    0.25  # A greater share means that the drops were small, more than that they are wrong.
)
_SLIGHT_PAIRS = 0.25  # Of R0.
_COUNT_SD = 0.02  # Between two counts of one cell's capacity.


@dataclass(frozen=True)
class Estimate:
    """With its 95 % interval. For a table, the geometric mean over the charge that was covered."""

    value: float
    low: float
    high: float

    @classmethod
    def around(cls, logarithm: float, sd: float) -> "Estimate":
        return cls(*(math.exp(logarithm + side * Z_95 * sd) for side in (0, -1, 1)))


@dataclass(frozen=True)
class Posterior:
    problem: Problem
    solution: Solution
    covered_soc: tuple[float, float]

    @cached_property
    def order(self) -> list[int]:
        """The parts as they are written out: R0, then the pairs from fast to slow."""
        pairs = range(1, len(self.problem.unknowns.base.rc) + 1)
        return [0, *sorted(pairs, key=lambda part: self.mean("tau_s", part)[0])]

    def mean(self, kind: Kind, owner: int) -> tuple[float, float]:
        """A block's mean over the covered knots, and that mean's standard deviation."""
        weights = self._weights(kind, owner)
        sd = math.hypot(self._sd(weights), self._further_sd(kind, owner))
        return float(weights @ self.solution.vector), sd

    def estimates(self, thermal: ThermalFit | None) -> dict[str, Estimate]:
        logarithms = {}
        for number, part in enumerate(self.order):
            logarithms[f"r{number}_ohm"] = self.mean("ohm", part)
            if number:
                logarithms[f"tau{number}_s"] = self.mean("tau_s", part)
            if ("soc_per_v", part) in self.problem.unknowns.places:
                logarithms[f"diffusion{number}_soc_per_v"] = self.mean("soc_per_v", part)
        if ("capacity", 0) in self.problem.unknowns.places:
            logarithms["capacity_ah"] = self.mean("capacity", 0)
        by_c = self.problem.unknowns.base.capacity
        for point, celsius in enumerate(by_c.temperature_c if by_c else ()):
            if ("capacity_factor", point) in self.problem.unknowns.places:
                logarithms[f"capacity_factor_at_{celsius:g}_c"] = self.mean(
                    "capacity_factor", point
                )
        if ("hysteresis_rate", 0) in self.problem.unknowns.places:
            logarithms["hysteresis_rate"] = self.mean("hysteresis_rate", 0)
        if thermal:
            heat, cooling = thermal.thermal.heat_capacity_j_per_k, thermal.thermal.cooling_w_per_k
            logarithms["heat_capacity_j_per_k"] = math.log(heat), thermal.heat_capacity_sd
            logarithms["cooling_w_per_k"] = math.log(cooling), thermal.cooling_sd
        return {name: Estimate.around(*found) for name, found in logarithms.items()}

    def with_uncertainty(
        self, cell: Cell, thermal: ThermalFit | None, missed: float, ocv: OcvCurve
    ) -> Cell:
        """`missed` is the error as a share of the usual drop, which no curvature can show."""
        places, sd = self.problem.unknowns.places, np.sqrt(np.diag(self.solution.covariance))
        pairs = tuple(
            replace(
                cell.rc[part - 1],
                ohm_sd=tuple(sd[places["ohm", part]].tolist()),
                tau_sd=self.mean("tau_s", part)[1],
            )
            for part in self.order[1:]
        )
        both_ways = (part for part in self.order[1:] if not cell.rc[part - 1].charge_only)
        ohms, missed = (
            {p: math.exp(self.mean("ohm", p)[0]) for p in both_ways},
            min(missed, _MOST_MISSED),
        )
        shares = [ohm / sum(ohms.values()) * self._weights("ohm", p) for p, ohm in ohms.items()]
        rc_scale = math.hypot(self._sd(np.sum(shares, axis=0)), missed) if shares else 0.0
        if sum(ohms.values()) < _SLIGHT_PAIRS * math.exp(self.mean("ohm", 0)[0]):
            rc_scale = min(rc_scale, 1.0)  # Their logarithm is vague because they may be nothing.
        return replace(
            cell,
            r0=replace(
                cell.r0,
                ohm_sd=tuple(np.hypot(sd[places["ohm", 0]], self._further_sd("ohm", 0)).tolist()),
            ),
            rc=pairs,
            uncertainty=Uncertainty(
                r0_scale=math.hypot(self.mean("ohm", 0)[1], missed),
                rc_scale=rc_scale,
                capacity_scale=self._capacity_sd(cell, ocv),
                cooling_scale=thermal.cooling_sd if thermal else 0.0,
            ),
        )

    def warnings(self) -> Iterator[str]:
        low, high = self.covered_soc
        if low > _UNSEEN_SOC or high < 1 - _UNSEEN_SOC:
            yield (
                f"the tests cover {low:.0%} to {high:.0%} of the charge; beyond that, the "
                "resistances are only carried on level"
            )
        if max(trial.experiment.current_a.max() for trial in self.problem.trials) <= 0:
            yield (
                "no test charges the cell, so charging is taken to mirror discharging; give "
                "--max-charge-current-a from the data sheet"
            )
        spacing_s = row_spacing_s(self.problem.tests)
        for number, part in enumerate(self.order):
            if not part or ("soc_per_v", part) in self.problem.unknowns.places:
                continue  # Diffusion is told by the soc that it moves, more than by its voltage.
            tau = self.mean("tau_s", part)
            if tau[0] < math.log(1.5 * spacing_s) and not self.problem.ohmic:
                yield (
                    f"pair {number} is as fast as the rows, {spacing_s:.2g} s apart, so the data "
                    f"cannot tell it from R0: read r0 + r{number} as the ohmic resistance"
                )
            elif max(self.mean("ohm", part)[1], tau[1]) > _VAGUE_SD:
                yield (
                    f"the data fix pair {number} to no better than a factor of two; fewer pairs "
                    "(--rc), or longer pulses and rests, would do better"
                )
        if not self.solution.converged:
            yield "the fit was still improving slowly when it stopped"

    def _capacity_sd(self, cell: Cell, ocv: OcvCurve) -> float:
        if ("capacity", 0) in self.problem.unknowns.places:
            return self.mean("capacity", 0)[1]
        if self.problem.wear:
            return math.hypot(float(np.log(self.problem.wear.delivered_ah).std()), _COUNT_SD)
        if cell.capacity_ah != ocv.capacity_ah:
            return 0.0  # It was given.
        by_c = cell.capacity  # Tests that disagree with the slow cycle show how little it is fixed.
        factor = np.interp(cell.reference_c, by_c.temperature_c, by_c.factor) if by_c else 1.0
        return math.hypot(math.log(factor), _COUNT_SD)

    def _further_sd(self, kind: Kind, owner: int) -> float:
        """What the curvature cannot see, since the fit was told what to assume."""
        unknowns, ohmic = self.problem.unknowns, self.problem.ohmic
        if (kind, owner) == ("ohm", 0) and ohmic:  # When, between two rows, the steps fell.
            return math.log(ohmic.most_ohm / ohmic.least_ohm) / Z_95
        offset_v = unknowns.values(self.solution.vector, "offset_v")
        if kind != "capacity" or offset_v is None:
            return 0.0
        barred = self._block("offset_v", 0).barred
        if barred is None:
            return 0.0
        offset_v = offset_v[barred != 0]  # A table so far off in shape may be as far in stretch.
        return float(np.linalg.norm(offset_v - offset_v.mean()) * np.linalg.norm(barred)) / Z_95

    def _block(self, kind: Kind, owner: int) -> Block:
        return next(b for b in self.problem.unknowns.blocks if (b.kind, b.owner) == (kind, owner))

    def _weights(self, kind: Kind, owner: int) -> Floats:
        knots, weights = self._block(kind, owner).knots, np.zeros(len(self.solution.vector))
        shares = _knot_shares(knots, self.covered_soc) if len(knots) > 1 else 1.0
        weights[self.problem.unknowns.places[kind, owner]] = shares
        return weights

    def _sd(self, weights: Floats) -> float:
        return math.sqrt(max(0.0, float(weights @ self.solution.covariance @ weights)))


def _knot_shares(knots: Floats, span: tuple[float, float]) -> Floats:
    """How much each knot counts in a table's mean over a span of soc."""
    position = np.interp(np.linspace(*span, 50), knots, np.arange(len(knots)))
    shares: Floats = (1 - abs(position[:, None] - np.arange(len(knots)))).clip(0).mean(axis=0)
    return shares
