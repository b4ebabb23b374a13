"""Finds the fastest programme of a few steps, and checks it as the charger would run it."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import optimize

from amplease.base.errors import InputError
from amplease.host.numerics.distributions import Floats
from amplease.host.plan.charger.programme import Outcomes, Programme, run, ticks_for
from amplease.host.plan.check import Check, aim_for, check_model
from amplease.host.plan.grid import Profile
from amplease.host.plan.optimisation.obstacles import ImpossibleError
from amplease.host.plan.problem import Problem
from amplease.host.plan.result import Plan
from amplease.sim.cell import CellModel

MAX_STEPS = 8
_BELOW_THE_LIMIT = 0.001  # Of the voltage, so that a BMS set to the same limit does not trip.
_TIMER = 2.0  # Of the plan's duration.
_SEARCH_TICKS, _CHECK_TICKS = 60, 240
_POPULATION, _GENERATIONS = 48, 60
_HARDEST = 3  # Outcomes on each side that the search sees, beside the median.
_PRICE = 1.0  # Of a degree past a limit, in durations.
_WORTH_A_STEP = 0.005  # Of the duration.
_MARGIN_C = 0.005
_MOST_CHECKS = 6


@dataclass(frozen=True)
class ChargerPlan:
    programme: Programme
    check: Check
    expected: Profile  # Of the median cell.
    held_from_s: float | None  # When that cell reaches the voltage.
    slowest_s: float  # Of the outcomes that the reliability covers.
    least_c: float  # The least charge that any of them takes before the timer ends it.

    @property
    def duration_s(self) -> float:
        return self.expected.duration_s

    @property
    def timer_s(self) -> float:
        """A little longer than any outcome needs. To end sooner than was checked adds no risk."""
        return min(self.programme.timer_s, 1.05 * self.slowest_s)


def check_suits(problem: Problem, steps: int) -> None:
    if not 1 <= steps <= MAX_STEPS:
        raise InputError(f"--charger-steps: must be from 1 to {MAX_STEPS}, not {steps}")
    if [leg.sign for leg in problem.legs] != [1]:
        raise InputError("a charger's steps need a problem with one phase, which charges")


def plan_for_charger(
    plan: Plan, steps: int, seed: int = 0, progress: Callable[[float], None] = lambda _: None
) -> ChargerPlan:
    """At most `steps` currents that move the plan's charge as reliably as the plan does."""
    check_suits(plan.problem, steps)
    rng, problem, search = np.random.default_rng(seed), plan.problem, _Search(plan)
    level, margin_c = aim_for(problem.risk), _MARGIN_C
    levels_a, shares = search.fastest(steps, level, rng, lambda done: progress(0.5 * done))
    for attempt in range(_MOST_CHECKS):
        programme = search.cooled(levels_a, shares, level, margin_c)
        checked = check_model(problem, _Trial(search, programme), int(rng.integers(2**32)))
        progress(1 - 0.2 / (attempt + 1))
        if checked.meets(problem.risk):
            return search.described(programme, checked)
        ratio = aim_for(problem.risk, checked.cov) / max(checked.probability, 1e-300)
        level, margin_c = level * float(np.clip(ratio, 0.02, 0.9)), 3 * margin_c
    raise ImpossibleError(
        f"no programme of {steps} steps could be shown to fail less often than {problem.risk:.3g}: "
        f"the last check gave up to {checked.interval[1]:.3g}. Try more --charger-steps"
    )


class _Search:
    """A candidate is a current for each step, and each step's share of the charge."""

    def __init__(self, plan: Plan) -> None:
        self.problem, self._profile = plan.problem, plan.profile
        self.model, self.leg = CellModel(plan.problem.pack), plan.problem.legs[0]
        self._charge_c = float(np.trapezoid(plan.profile.current_a, plan.profile.time_s))
        self._voltage_v = float(_down(np.array(self.leg.voltage_v * (1 - _BELOW_THE_LIMIT)), 4))

    def fastest(
        self, steps: int, level: float, rng: np.random.Generator, progress: Callable[[float], None]
    ) -> tuple[Floats, Floats]:
        """One more step is taken only if it saves time."""
        most_a = np.array([self.leg.max_current_a])
        values = self._ball(level)
        if self._excess_c(self._run(most_a, np.ones(1), values, _SEARCH_TICKS)).max() <= 0:
            return most_a, np.ones(1)
        mean_a = np.array([self._charge_c / self._profile.duration_s])
        low_c, high_c = self._run(mean_a, np.ones(1), values, _SEARCH_TICKS).temperature_range_c.T
        values = values[np.unique([0, *low_c.argsort()[:_HARDEST], *high_c.argsort()[-_HARDEST:]])]
        found = []
        for count in range(1, steps + 1):
            found.append(self._evolved(count, values, rng))
            progress(count / steps)
        least_s = min(cost_s for cost_s, _ in found)
        best = next(x for cost_s, x in found if cost_s <= least_s * (1 + _WORTH_A_STEP))
        return self._candidates(best)

    def cooled(self, levels_a: Floats, shares: Floats, level: float, margin_c: float) -> Programme:
        """With every current scaled until the hottest outcome just keeps the limit."""
        values, hot_c = self._ball(level), self.leg.temperature_c.high - margin_c

        def scaled(factor: float) -> Floats:
            return np.minimum(factor * levels_a, self.leg.max_current_a)

        def too_hot_c(factor: float) -> float:
            ran = self._run(scaled(factor), shares, values, _CHECK_TICKS)
            return float(ran.temperature_range_c.max() - hot_c)

        factor = 1.05
        if too_hot_c(factor) > 0:
            helps = too_hot_c(0.5) < 0  # It does not if the cell starts within the margin.
            factor = optimize.brentq(too_hot_c, 0.5, factor, rtol=2e-4) * 0.9996 if helps else 1.0
        return self._programme(_down(scaled(factor), 4), shares)

    def described(self, programme: Programme, checked: Check) -> ChargerPlan:
        ticks_s = ticks_for(programme, _CHECK_TICKS)
        ran = run(
            self.model, self.problem, programme, self._ball(self.problem.risk), ticks_s, traced=True
        )
        end_s, held_s = float(ran.duration_s[0]), float(ran.held_from_s[0])
        used = int(np.searchsorted(ticks_s, end_s - 1e-6))
        time_s = np.append(ticks_s[:used], end_s).repeat(2)[1:-1]
        return ChargerPlan(
            programme,
            checked,
            Profile(time_s, ran.current_a[:used, 0].repeat(2)),
            None if math.isnan(held_s) else held_s,
            float(ran.duration_s.max()),
            float(ran.charge_c.min()),
        )

    def _evolved(
        self, count: int, values: Floats, rng: np.random.Generator
    ) -> tuple[float, Floats]:
        def cost_s(columns: Floats) -> Floats:
            levels_a, shares = (x.repeat(len(values), axis=0) for x in self._candidates(columns.T))
            ran = self._run(levels_a, shares, np.tile(values, (columns.shape[1], 1)), _SEARCH_TICKS)
            excess_c = self._excess_c(ran).reshape(-1, len(values)).max(axis=1)
            median_s = ran.duration_s * self._charge_c / np.maximum(ran.charge_c, 1e-9)
            return np.asarray(median_s[:: len(values)] * (1 + _PRICE * np.maximum(excess_c, 0)))

        mean_a = self._charge_c / self._profile.duration_s
        logs = (math.log(mean_a / 3), math.log(self.leg.max_current_a))
        found = optimize.differential_evolution(
            cost_s,
            [logs] * count + [(-3.0, 3.0)] * (count - 1),
            maxiter=_GENERATIONS,
            popsize=max(_POPULATION // (2 * count - 1), 5),
            tol=1e-3,
            seed=rng,
            polish=False,
            updating="deferred",
            vectorized=True,
        )
        return float(found.fun), found.x

    def _candidates(self, unknowns: Floats) -> tuple[Floats, Floats]:
        """The unknowns are logarithms: of the currents, then of all steps' shares but the last."""
        count = (unknowns.shape[-1] + 1) // 2
        weights = np.exp(np.insert(unknowns[..., count:], count - 1, 0.0, axis=-1))
        return np.exp(unknowns[..., :count]), weights / weights.sum(axis=-1, keepdims=True)

    def _programme(self, levels_a: Floats, shares: Floats) -> Programme:
        duration_s = shares * self._charge_c / levels_a
        if duration_s.ndim == 1:  # Whole seconds, which the last step makes up for.
            duration_s[:-1] = np.floor(duration_s[:-1])
            duration_s[-1] = (self._charge_c - duration_s[:-1] @ levels_a[:-1]) / levels_a[-1]
        return Programme(levels_a, duration_s, self._voltage_v, _TIMER * self._profile.duration_s)

    def _run(self, levels_a: Floats, shares: Floats, values: Floats, ticks: int) -> Outcomes:
        programme = self._programme(levels_a, shares)
        return run(self.model, self.problem, programme, values, ticks_for(programme, ticks))

    def _ball(self, level: float) -> Floats:
        """The median comes first."""
        return self.problem.uncertainty.values(self.problem.uncertainty.ball(level))

    def _excess_c(self, ran: Outcomes) -> Floats:
        (low_c, high_c), (cold_c, hot_c) = ran.temperature_range_c.T, self.leg.temperature_c
        return np.asarray(np.maximum(high_c - hot_c, cold_c - low_c))


class _Trial:
    """For the check. The charger holds the voltage, so only the other limits can be passed."""

    def __init__(self, search: _Search, programme: Programme) -> None:
        self._search, self._programme = search, programme
        self._ticks_s = ticks_for(programme, _CHECK_TICKS)

    def excess(self, values: Floats) -> Floats:
        search, leg = self._search, self._search.leg
        ran = run(search.model, search.problem, self._programme, values, self._ticks_s)
        (low_c, high_c), (cold_c, hot_c) = ran.temperature_range_c.T, leg.temperature_c
        excess = np.column_stack([high_c - hot_c, cold_c - low_c, 100 * (ran.soc - leg.soc - 1e-6)])
        return np.asarray(np.nan_to_num(excess - 1e-9, nan=1e6))

    def verdicts(self, values: Floats, spread: Floats) -> tuple[Floats, Floats]:
        excess = self.excess(values)
        return excess.max(axis=1), (excess / spread).max(axis=1)


def _down(values: Floats, digits: int) -> Floats:
    """To the digits that a charger can be set to."""
    scale = 10.0 ** (digits - 1 - np.floor(np.log10(values)))
    return np.asarray(np.floor(values * scale + 1e-9) / scale)
