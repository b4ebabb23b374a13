"""The independent check: the full model, fresh samples, and every instant of the profile."""

import math
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from amplease.host.numerics.distributions import Floats
from amplease.host.numerics.subset_simulation import subset_simulation
from amplease.host.plan.failure_samples import Samples, levels_for
from amplease.host.plan.problem import Problem
from amplease.host.plan.trial import Trial
from amplease.host.probability.estimate import estimate_probability

_RUNS = 12_000
_RUNS_IF_COMMON = 30_000  # Near the median, a little probability is worth much time.
_COMMON = 0.1
_USUAL_COV = 0.03
_KEPT_FAILURES = 600
# A plan may be checked a dozen times. Each interval is widened from two standard errors to three,
# so that a false pass in any of them is less likely than in one at 95 %.
_WIDENING = 1.5


@dataclass(frozen=True)
class Check:
    probability: float  # If `is_bound`, the interval's upper end.
    interval: tuple[float, float]  # Three standard errors each way.
    is_bound: bool  # No run failed.
    cov: float | None
    runs: int
    failures: Samples  # Their weights add up to the probability.

    def meets(self, risk: float) -> bool:
        return self.interval[1] <= risk


class Checkable(Protocol):
    """A way to charge, tried on rows of parameter values. An excess is positive past a limit."""

    def excess(self, values: Floats) -> Floats: ...

    def verdicts(self, values: Floats, spread: Floats) -> tuple[Floats, Floats]:
        """Each outcome's worst excess at any instant, and the worst of `excess` over `spread`."""


def aim_for(risk: float, cov: float | None = None) -> float:
    """The probability to plan for, so that the check is likely to pass."""
    usual = min(_USUAL_COV, math.sqrt((1 - risk) / risk / _runs(risk)))
    return risk * math.exp(-4.5 * min(max(cov or 0.0, usual), 0.3))


def check(trial: Trial, seed: int) -> Check:
    """The probability that any limit is passed at any time."""
    return check_model(trial.grid.problem, trial, seed)


def check_model(problem: Problem, trial: Checkable, seed: int) -> Check:
    dimensions, risk = problem.uncertainty.dimensions, problem.risk
    model = _Criticality(problem, trial)
    if not dimensions:
        failed = model(problem.uncertainty.median) >= 0
        certain = float(failed[0])
        failures = Samples(problem.uncertainty.median[failed], np.ones(1)[failed])
        return Check(certain, (certain, certain), False, None, 1, failures)
    rng = np.random.default_rng(seed)
    found = estimate_probability(model, dimensions, 0.0, _runs(risk), seed)
    if not found.is_bound:
        outcomes, values = (np.concatenate(each)[-len(found.weights) :] for each in model.seen)
        failures = _some(outcomes[values >= 0], found.weights[values >= 0], rng)
        interval = _widened(found.probability, found.interval)
        return Check(found.probability, interval, False, found.cov, found.evaluations, failures)
    # That no sample failed bounds the probability only loosely. Levels that climb towards failure
    # and do not reach it bound it tightly.
    climbed = subset_simulation(model, dimensions, 0.0, rng, max_levels=levels_for(risk))
    outcomes, values, weights = climbed.weighted_samples()
    failures = _some(outcomes[values >= 0], weights[values >= 0], rng)
    runs = found.evaluations + climbed.evaluations
    if climbed.probability:
        interval = _widened(climbed.probability, climbed.interval)
        return Check(climbed.probability, interval, False, climbed.cov, runs, failures)
    bound = climbed.posterior.quantile(0.9987)
    return Check(bound, (0.0, bound), True, None, runs, failures)


class _Criticality:
    """Zero or more exactly where a limit is passed. Below that, it leads towards any failure.

    Each point's excess counts in its own standard deviations, so that a limit which is close but
    certain, as at the start, does not hide one which is far but within reach.
    """

    def __init__(self, problem: Problem, trial: Checkable) -> None:
        self._trial, self._uncertainty = trial, problem.uncertainty
        around = self._uncertainty.values(self._uncertainty.ball(0.01))
        self._spread = trial.excess(around).std(axis=0) + 1e-13
        self.seen: tuple[list[Floats], list[Floats]] = [], []

    def __call__(self, outcomes: Floats) -> Floats:
        values = np.empty(0)
        if len(outcomes):
            worst, nearest = self._trial.verdicts(self._uncertainty.values(outcomes), self._spread)
            guide = np.arcsinh(nearest)
            outwards = 1e-9 / (1 + np.sum(outcomes**2, axis=1))  # Across a plateau.
            values = np.where(worst <= 0, np.fmin(guide, 0.0) - outwards, np.fmax(guide, 0.0))
        self.seen[0].append(outcomes.copy())
        self.seen[1].append(values)
        return values


def _runs(risk: float) -> int:
    return _RUNS_IF_COMMON if risk > _COMMON else _RUNS


def _widened(probability: float, interval: tuple[float, float]) -> tuple[float, float]:
    low, high = (probability * (end / probability) ** _WIDENING for end in interval)
    return low, min(1.0, high)


def _some(outcomes: Floats, weights: Floats, rng: np.random.Generator) -> Samples:
    kept = rng.permutation(len(weights))[:_KEPT_FAILURES]
    share = weights[kept].sum() / weights.sum() if weights.any() else 1.0
    return Samples(outcomes[kept], weights[kept] / share)
