"""Plans a charge: solve, estimate, check, and tighten until the check is passed."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from scipy import special

from amplease.base.errors import AmpleaseError
from amplease.host.numerics.distributions import Floats
from amplease.host.numerics.subset_simulation import SubsetResult
from amplease.host.plan.check import Check, aim_for, check
from amplease.host.plan.failure_samples import polynomial_risk
from amplease.host.plan.grid import VOLTAGE, Grid
from amplease.host.plan.optimisation.baseline import ConstantThenTaper, shape_in_words
from amplease.host.plan.optimisation.constraint import ChanceConstraint
from amplease.host.plan.optimisation.homotopy import Candidate, Homotopy, Improve, RiskBudget
from amplease.host.plan.optimisation.obstacles import BINDING, ImpossibleError, limit_in_words
from amplease.host.plan.optimisation.solver import SolverError, fastest
from amplease.host.plan.problem import Problem
from amplease.host.plan.result import Baseline, Plan, forecast, risk_over_time

_MOST_ATTEMPTS = 12
_ATTEMPTS_AFTER_A_PASS = 2
_WORTH_A_CHECK = 0.003  # Of the duration.
_WORTH_A_SOLVE = 0.05  # In standard deviations.
_USUAL_ROUNDS = 12


@dataclass(frozen=True)
class _Passed:
    candidate: Candidate
    risk_budget: RiskBudget
    subset: SubsetResult | None
    check: Check


def plan_charge(
    problem: Problem, seed: int = 0, progress: Callable[[float], None] = lambda _: None
) -> Plan:
    """The fastest profile that passes the independent check, or else an `AmpleaseError`.

    `progress` is told roughly how much is done, from 0 to 1.
    """
    rounds = 0

    def tick() -> None:
        nonlocal rounds
        rounds += 1
        progress(1 - (1 - 1 / _USUAL_ROUNDS) ** (1.5 * rounds))

    rng = np.random.default_rng(seed)
    homotopy = Homotopy(problem, rng, tick)
    risk_budget = RiskBudget(aim_for(problem.risk))
    candidate = homotopy.sharpen(_any_shape, risk_budget)
    best = _until_safe(homotopy, _any_shape, candidate, risk_budget, rng)
    baseline = _baseline(homotopy, best, rng)
    if baseline and baseline.candidate.duration_s < best.candidate.duration_s:
        best = baseline
    trial = best.candidate.trial
    return Plan(
        problem,
        trial.profile,
        best.check,
        best.subset,
        forecast(problem.chaos, trial, best.candidate.quantiles),
        risk_over_time(trial, best.check.failures),
        _described(baseline) if baseline else None,
    )


def _any_shape(grid: Grid, constraint: ChanceConstraint, near: list[int], amps: Floats) -> Floats:
    return fastest(grid, constraint, near, amps, grid.most_a)


def _until_safe(
    homotopy: Homotopy,
    improve: Improve,
    candidate: Candidate,
    risk_budget: RiskBudget,
    rng: np.random.Generator,
) -> _Passed:
    """Move the level until both estimates meet the target, and little time is left to gain."""
    risk = homotopy.problem.risk
    passed: _Passed | None = None
    checked: Check | None = None
    left = _MOST_ATTEMPTS
    while True:
        subset = _subset(homotopy.problem, candidate, rng)
        if subset and subset.probability > risk and left > 1:
            ratio = aim_for(risk) / subset.probability
        else:
            checked = check(candidate.trial, int(rng.integers(2**32)))
            ratio = aim_for(risk, checked.cov) / max(checked.probability, 1e-300)
            if checked.meets(risk) and not (subset and subset.probability > risk):
                left = left if passed else min(left, _ATTEMPTS_AFTER_A_PASS + 1)
                passed = _Passed(candidate, risk_budget, subset, checked)
                if not _worth_relaxing(candidate, checked, ratio):
                    return passed
            elif ratio < 0.5:
                homotopy.learn(checked.failures)
        if not (left := left - 1):
            break
        level = min(0.5, risk_budget.level * float(np.clip(ratio, 0.1, 3.0)))
        # Near the end of a bounded distribution, a lower level no longer moves the quantile.
        risk_budget = RiskBudget(level, risk_budget.margins * (3 if ratio < 0.1 else 1))
        try:
            candidate = homotopy.settle(improve, candidate, risk_budget)
        except (SolverError, ImpossibleError):
            if not passed:
                raise
            break
        if passed and candidate.duration_s > passed.candidate.duration_s * (1 - _WORTH_A_CHECK):
            break
    if passed:
        return passed
    assert checked is not None
    raise _refusal(candidate, checked, risk)


def _subset(
    problem: Problem, candidate: Candidate, rng: np.random.Generator
) -> SubsetResult | None:
    if not (dimensions := problem.uncertainty.dimensions):
        return None
    excess = candidate.polynomial[candidate.near or slice(None)].reshape(
        -1, len(problem.chaos.nodes)
    )
    return polynomial_risk(problem.chaos, excess, dimensions, problem.risk, rng)


def _worth_relaxing(candidate: Candidate, checked: Check, ratio: float) -> bool:
    if checked.cov is None or not _binding(candidate):
        return False
    found, wanted = special.ndtri(checked.probability * np.array([1, ratio]))
    return bool(wanted - found > _WORTH_A_SOLVE)


def _binding(candidate: Candidate) -> list[int]:
    return [limit for limit in candidate.near if candidate.quantiles[limit].max() > -BINDING]


def _refusal(candidate: Candidate, checked: Check, risk: float) -> AmpleaseError:
    trial = candidate.trial
    by_limit = risk_over_time(trial, checked.failures)
    limit = int(by_limit[:, -1].argmax())
    point = int(np.diff(by_limit[limit], prepend=0).argmax())
    cause = f"; {limit_in_words(trial.grid, limit, point)} is in the way" if by_limit.any() else ""
    return ImpossibleError(
        f"no plan: however it was tightened, the failure probability could not be shown to be "
        f"below {risk:.3g}. The last check gave up to {checked.interval[1]:.3g}{cause}"
    )


def _baseline(homotopy: Homotopy, best: _Passed, rng: np.random.Generator) -> _Passed | None:
    """It goes through the same check as the plan. None if no such profile is safe."""
    if set(_binding(best.candidate)) <= {VOLTAGE}:  # Then the plan is itself that profile.
        return best
    shape = ConstantThenTaper()
    with suppress(SolverError, ImpossibleError):
        candidate = homotopy.settle(shape, best.candidate, best.risk_budget)
        if candidate.worst < BINDING:
            return _until_safe(homotopy, shape, candidate, best.risk_budget, rng)
    return None


def _described(baseline: _Passed) -> Baseline:
    trial = baseline.candidate.trial
    kind = shape_in_words(trial.grid, baseline.candidate.amps)
    return Baseline(kind, trial.profile, baseline.check.probability)
