"""The probability of failure within a budget: explore, shape a proposal, and then sample afresh.

Only the last stage's runs enter the estimate. They are independent draws from a density that was
fixed before them and is nowhere zero, so the estimate is unbiased whatever exploring found.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from amplease.host.numerics.distributions import Floats
from amplease.host.numerics.metropolis import Model
from amplease.host.probability.exploration import Ledger, explore
from amplease.host.probability.proposal import GUARD, shape_proposal

_PLAIN, _SHAPING = 0.01, 0.15  # Shares of the budget. The last stage has what exploring leaves.
_COMMON = 0.3  # From here on, plain Monte Carlo does as well.
_MOST_EXPLORED = 200_000


@dataclass(frozen=True)
class Estimate:
    probability: float  # If `is_bound`, the interval's upper end.
    interval: tuple[float, float]  # 95 %.
    is_bound: bool  # No run of the last stage failed.
    cov: float | None
    evaluations: int
    effective_failures: float  # With fewer than about 30, the interval is rough.
    broken_probability: float  # Of a run that gives no value. The upper end includes it.
    weights: Floats  # Of the last stage's runs, which are the last that the model was given.


def estimate_probability(
    model: Model, dimensions: int, threshold: float, budget: int, seed: int = 0
) -> Estimate:
    """The probability that `model(z) >= threshold` for a standard normal `z`, in `budget` runs."""
    rng = np.random.default_rng(seed)
    ledger = Ledger(model, threshold)
    exploring = min(budget, _MOST_EXPLORED)
    proposal = None
    if budget >= 200 + 20 * dimensions:
        first = ledger(rng.standard_normal((math.ceil(_PLAIN * exploring) + 10, dimensions)))
        if np.mean(first >= threshold) < _COMMON:
            failures = explore(ledger, dimensions, exploring, rng)
            if len(failures):
                runs = int(min(_SHAPING * exploring, 0.55 * (exploring - ledger.count)))
                proposal = shape_proposal(ledger, threshold, failures, runs, rng)
    count = budget - ledger.count
    if proposal is None:
        return _from_counts(ledger(rng.standard_normal((count, dimensions))), threshold, budget)
    points = rng.permutation(proposal.sample(count, rng))
    return _from_weights(ledger(points), np.exp(-proposal.log_ratio(points)), threshold, budget)


def _from_counts(values: Floats, threshold: float, budget: int) -> Estimate:
    """Plain Monte Carlo, with Clopper and Pearson's exact interval."""
    count, failed = len(values), int(np.sum(values >= threshold))
    suspect = failed + int(np.isnan(values).sum())
    low = float(special.betaincinv(failed, count - failed + 1, 0.025)) if failed else 0.0
    high = 1.0
    if suspect < count:
        high = float(special.betaincinv(suspect + 1, count - suspect, 0.975 if failed else 0.95))
    return Estimate(
        failed / count if failed else high,
        (low, high),
        not failed,
        math.sqrt((count - failed) / (count * failed)) if failed else None,
        budget,
        failed,
        (suspect - failed) / count,
        np.full(count, 1 / count),
    )


def _from_weights(values: Floats, ratios: Floats, threshold: float, budget: int) -> Estimate:
    weights = ratios / len(ratios)
    failing = weights * (values >= threshold)
    probability, broken = float(failing.sum()), float(weights @ np.isnan(values))
    if not probability:
        # No ratio is above that of the guard, so the guard's draws bound the probability.
        high = min(1.0, broken + 3 / GUARD / len(values))
        return Estimate(high, (0.0, high), True, None, budget, 0.0, broken, weights)
    shares = failing / probability
    effective = 1 / float(shares @ shares)
    cov = math.sqrt(max(0.0, 1 / effective - 1 / len(values)))
    # Weights are skewed: a sample that lacks the large ones is too low and too sure of itself.
    down, up = (cov * (2.0 + skew / math.sqrt(effective)) for skew in (3, 9))
    interval = (probability * math.exp(-down), probability * math.exp(up) + broken)
    low, high = (min(1.0, end) for end in interval)
    return Estimate(
        min(1.0, probability), (low, high), False, cov, budget, effective, broken, weights
    )
