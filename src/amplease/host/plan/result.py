"""A checked plan, and what to expect when it runs."""

from dataclasses import dataclass

import numpy as np

from amplease.host.numerics.chaos import Chaos
from amplease.host.numerics.distributions import Floats
from amplease.host.numerics.subset_simulation import SubsetResult
from amplease.host.plan.check import Check
from amplease.host.plan.failure_samples import Samples
from amplease.host.plan.grid import COLD, HOT, SOC, VOLTAGE, Profile
from amplease.host.plan.problem import Problem
from amplease.host.plan.trial import Trial


@dataclass(frozen=True)
class Band:
    """A value for each row of the profile. Outcomes pass `low` or `high` as rarely as planned."""

    mean: Floats
    sd: Floats
    low: Floats
    high: Floats


@dataclass(frozen=True)
class Forecast:
    temperature_c: Band
    voltage_v: Band
    soc: Band


@dataclass(frozen=True)
class Baseline:
    kind: str
    profile: Profile
    failure_probability: float


@dataclass(frozen=True)
class Plan:
    problem: Problem
    profile: Profile
    check: Check
    subset: SubsetResult | None  # On the polynomial. None if nothing is uncertain.
    forecast: Forecast
    failed_by: Floats  # By limit and row: the probability that it was the first to be passed.
    rival: Baseline | None  # The fastest constant-current or CC-CV profile, if any is as reliable.

    @property
    def duration_s(self) -> float:
        return self.profile.duration_s

    @property
    def failure_probability(self) -> float:
        return self.check.probability

    @property
    def time_saved_s(self) -> float | None:
        return self.rival.profile.duration_s - self.duration_s if self.rival else None


def forecast(chaos: Chaos, trial: Trial, quantiles: Floats) -> Forecast:
    """Moments from the chaos of the full model. Edges that face no limit are from a coarse scan."""
    grid, uncertainty = trial.grid, trial.grid.problem.uncertainty
    mean, variance = chaos.moments(grid.quantities(trial.excess(chaos.nodes)))
    scanned = trial.excess(uncertainty.values(uncertainty.ball(grid.problem.risk)))
    edges = np.array([scanned.min(axis=0), scanned.max(axis=0)])
    edges[1, :SOC] = quantiles
    edges[0, HOT] = grid.quantities(edges[1])[COLD] - grid.shifts[HOT]
    low, high = np.sort(grid.quantities(edges), axis=0)
    return Forecast(
        *(Band(mean[i], np.sqrt(variance[i]), low[i], high[i]) for i in (HOT, VOLTAGE, SOC))
    )


def risk_over_time(trial: Trial, failures: Samples) -> Floats:
    """Each failure counts from the first point at which it is past a limit, or nearest to one."""
    first = np.zeros_like(trial.grid.bounds)
    if len(failures.weights):
        excess = trial.excess(trial.grid.problem.uncertainty.values(failures.outcomes))
        worst = excess.max(axis=1)
        points = np.minimum(worst, 0.0).argmax(axis=1)
        limits = excess[np.arange(len(points)), :, points].argmax(axis=1)
        np.add.at(first, (limits, points), failures.weights)
    return np.cumsum(first, axis=1)
