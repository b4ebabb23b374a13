"""The rounds of planning: draw samples, correct the polynomial by the full model, and solve."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from amplease.base.ranges import Range
from amplease.host.numerics.distributions import Floats
from amplease.host.plan.failure_samples import Samples, draw_tail, spread_of
from amplease.host.plan.grid import COLD, HOT, VOLTAGE, Grid, nominal_grid
from amplease.host.plan.optimisation.collocation import Collocation, Stepper
from amplease.host.plan.optimisation.constraint import ChanceConstraint, Sigmoids
from amplease.host.plan.optimisation.obstacles import in_the_way, refuse_if_out_of_reach
from amplease.host.plan.optimisation.sigmoid import sharp_quantile
from amplease.host.plan.optimisation.solver import SolverError
from amplease.host.plan.problem import Problem
from amplease.host.plan.trial import Trial
from amplease.sim.cell import CellModel

SHARPNESS = (5.0, 15.0, 30.0)  # A sigmoid's slope, in each standard deviation of what it judges.
STEERED = (HOT, COLD, VOLTAGE)

_MOST_ROUNDS = 8
_AGREED = 0.03  # This and the next two are in units of excess.
_GIVEN_IN = 1e-3
_NEAR = 0.5  # A limit that stays further off than this is left out of the solve.
_THINNING = 5  # Of such a limit's samples.
_SETTLED = 1e-3  # Of the duration.
_DAMPING = Range(0.05, 50.0)
_LEAST_WIDTH = 1e-5
_MARGINS = np.array([0.002, 0.002, 0.01])
_MARGIN_RAMP = 0.1  # Of the charge. A cell that starts on a limit needs time to leave it.

# From the constraint, the limits that are near and the last currents, to better currents.
Improve = Callable[[Grid, ChanceConstraint, list[int], Floats], Floats]
# By limit, some sets of samples with the full model's excess for them. The first is the tail.
Runs = list[list[tuple[Samples, Floats]]]


@dataclass(frozen=True)
class RiskBudget:
    level: float  # The failure probability allowed to each limit at each point.
    margins: float = 1.0


@dataclass(frozen=True)
class Candidate:
    """A profile that is not yet checked."""

    amps: Floats
    trial: Trial
    constraint: ChanceConstraint
    quantiles: Floats  # Of the full model's excess, by limit and point.
    polynomial: Floats  # The nodes' excess, shifted to have those quantiles.
    near: list[int]

    @property
    def duration_s(self) -> float:
        return self.trial.profile.duration_s

    @property
    def worst(self) -> float:
        return float(self.quantiles[:, 1:].max())


class Homotopy:
    """Keeps the samples from round to round, so that a small change of level has a small effect."""

    def __init__(self, problem: Problem, rng: np.random.Generator, tick: Callable[[], None]):
        self.problem, self._rng, self._tick = problem, rng, tick
        self._model = CellModel(problem.pack)
        self._stepper = Stepper(problem.pack, self._model.rested().values.shape[-1])
        self._grid = nominal_grid(problem)
        self._ball = problem.uncertainty.ball(problem.risk)
        self._tails: list[Samples] = []
        self._missed: list[Samples] = []
        self._sharpness = SHARPNESS[0]
        self._tried: dict[bytes, Runs] = {}
        self._damping, self._seen_safe = 0.0, False

    def sharpen(self, improve: Improve, risk_budget: RiskBudget) -> Candidate:
        """Solve with ever sharper sigmoids, on samples drawn afresh for each."""
        amps, near = self._first_guess()
        for sharpness in SHARPNESS:
            self._sharpness = sharpness
            candidate = self._draft(amps, risk_budget, near, redraw=True)
            if sharpness < SHARPNESS[-1]:
                amps, near = self._attempt(improve, candidate)[0], candidate.near
        return self._solve(improve, candidate, risk_budget)

    def settle(self, improve: Improve, candidate: Candidate, risk_budget: RiskBudget) -> Candidate:
        """Solve again at the final sharpness, for another level or another shape."""
        return self._solve(
            improve, self._draft(candidate.amps, risk_budget, candidate.near), risk_budget
        )

    def learn(self, failures: Samples) -> None:
        """Take in ways to fail that the polynomial's samples may have missed."""
        if len(failures.weights):
            self._missed = [*self._missed[-2:], failures]
            self._tried = {}

    def _first_guess(self) -> tuple[Floats, list[int]]:
        """The highest constant current that seems safe, and the limits that higher ones pass."""
        grid, values = self._grid, self.problem.uncertainty.values(self._ball)
        tried = []
        for halvings in range(8):
            amps = np.maximum(grid.most_a / 2**halvings, grid.least_a)
            tried.append((amps, self._trial(amps).excess(values).max(axis=0)))
            if tried[-1][1].max() <= 0:
                break
        amps, excess = min(tried, key=lambda each: np.ceil(10 * each[1].max()))
        refuse_if_out_of_reach(self._grid, excess)
        return amps, [limit for limit in STEERED if tried[0][1][limit].max() > 0]

    def _solve(self, improve: Improve, candidate: Candidate, risk_budget: RiskBudget) -> Candidate:
        """Until the full model agrees with the solver. A solve that fails only starts the next."""
        stuck, last_surprise = 0, np.inf
        lenient = min(1.2 * risk_budget.level, risk_budget.level + 0.01)
        for _ in range(_MOST_ROUNDS):
            before = candidate
            amps, failure = self._attempt(improve, before)
            candidate = self._draft(amps, risk_budget, before.near)
            hoped, found = (
                x.constraint.evaluate(amps, STEERED).values for x in (before, candidate)
            )
            surprise = np.abs(found - hoped)[np.fmax(hoped, found) > -_AGREED].max(initial=0)
            within = self._full_quantiles(candidate.trial, lenient, before.near)[:, 1:].max() <= 0
            creeping = self._damping and candidate.duration_s < (1 - _SETTLED) * before.duration_s
            if within and surprise < _AGREED and not (failure or creeping):
                break
            if surprise > max(_AGREED, last_surprise / 2) and not failure:
                self._damp()
            last_surprise = surprise
            gave_in = not failure and (hoped[before.near, 1:] > _GIVEN_IN).any()
            stuck = stuck + 1 if gave_in and candidate.worst > max(0, 0.9 * before.worst) else 0
            if stuck == 2:
                break
        if stuck == 2 or (failure and not self._seen_safe):
            raise in_the_way(self._grid, candidate.quantiles, "even on the best profile found")
        if failure:
            raise failure
        return candidate

    def _attempt(self, improve: Improve, candidate: Candidate) -> tuple[Floats, SolverError | None]:
        constraint = replace(candidate.constraint, damping=self._damping)
        try:
            return improve(self._grid, constraint, candidate.near, candidate.amps), None
        except SolverError as error:
            self._damp()
            return error.amps, error

    def _damp(self) -> None:
        """Take shorter steps from now on, as the solver or the polynomial is out of its depth."""
        self._damping = min(max(4 * self._damping, _DAMPING.low), _DAMPING.high)

    def _trial(self, amps: Floats) -> Trial:
        pack = self.problem.pack
        if pack.capacity or pack.charging:  # Then it stores more or less than its nominal charge.
            for _ in range(4):
                self._grid = Trial(self._model, self._grid, amps).aimed_grid()
        return Trial(self._model, self._grid, amps)

    def _draft(
        self, amps: Floats, risk_budget: RiskBudget, near: list[int], *, redraw: bool = False
    ) -> Candidate:
        self._tick()
        trial, chaos, risk = self._trial(amps), self.problem.chaos, self.problem.risk
        collocation = Collocation(self._stepper, trial, chaos.nodes)
        excess = collocation.paths(amps).excess
        if redraw:
            self._tails = [draw_tail(chaos, each, self._ball, risk, self._rng) for each in excess]
            self._tried = {}
        quantiles = self._full_quantiles(trial, risk_budget.level, near)
        self._seen_safe |= bool(quantiles[:, 1:].max() <= 0)
        sigmoids, smooth, sharp = [], [], []
        for nodes, ((tail, peaks), *_) in zip(excess, self._runs(trial, near), strict=True):
            widths = spread_of(chaos, nodes) / self._sharpness + _LEAST_WIDTH
            from_nodes = chaos.weights(tail.outcomes)
            values = nodes @ from_nodes.T
            sigmoids.append(
                Sigmoids(from_nodes, peaks - values, tail.weights, widths, risk_budget.level)
            )
            smooth.append(sigmoids[-1].quantile(nodes)[0])
            sharp.append(sharp_quantile(values, tail.weights, risk_budget.level))
        ramp = np.minimum(1, np.cumsum(self._grid.step_c) / self._grid.step_c.sum() / _MARGIN_RAMP)
        margins = risk_budget.margins * _MARGINS[:, None] * [ramp, ramp, np.ones_like(ramp)]
        constraint = ChanceConstraint(collocation, sigmoids, quantiles - smooth + margins)
        steerable = STEERED if self.problem.pack.thermal else (VOLTAGE,)
        near = [each for each in steerable if each in near or quantiles[each].max() > -_NEAR]
        polynomial = excess + (quantiles - sharp)[..., None]
        return Candidate(amps, trial, constraint, quantiles, polynomial, near)

    def _full_quantiles(self, trial: Trial, level: float, near: list[int]) -> Floats:
        return np.array(
            [
                np.max([sharp_quantile(peaks, some.weights, level) for some, peaks in runs], axis=0)
                for runs in self._runs(trial, near)
            ]
        )

    def _runs(self, trial: Trial, near: list[int]) -> Runs:
        """The last are kept, since a new level is tried first on the same profile."""
        key = trial.profile.current_a.tobytes() + bytes(near)
        if key not in self._tried:
            values, runs = self.problem.uncertainty.values, []
            for limit, tail in enumerate(self._tails):
                sets = (tail if limit in near else tail.thinned(_THINNING), *self._missed)
                runs.append([(x, trial.peaks(values(x.outcomes), limit).T) for x in sets])
            self._tried = {key: runs}
        return self._tried[key]
