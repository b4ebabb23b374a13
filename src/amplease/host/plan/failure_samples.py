"""Subset simulation on the polynomial: samples for the sigmoids, and the paper's own estimate."""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from amplease.host.numerics.chaos import Chaos
from amplease.host.numerics.distributions import Floats
from amplease.host.numerics.subset_simulation import SubsetResult, subset_simulation

_PER_LEVEL = 10_000
_PER_LEVEL_JUDGED = 40_000
_KEPT = 900
_BATCH = 1000
_LEAST_SPREAD = 1e-9


@dataclass(frozen=True)
class Samples:
    outcomes: Floats
    weights: Floats  # The probability that each stands for.

    def thinned(self, step: int) -> "Samples":
        weights = self.weights[::step]
        return Samples(self.outcomes[::step], weights * self.weights.sum() / weights.sum())


def levels_for(risk: float) -> int:
    """Enough tenfold levels to resolve a hundredth of `risk`."""
    return math.ceil(-math.log10(risk) - 1e-6) + 2


def spread_of(chaos: Chaos, excess: Floats) -> Floats:
    """The standard deviation of each row of the nodes' values."""
    return np.asarray(np.sqrt(chaos.moments(excess.T)[1]) + _LEAST_SPREAD)


def draw_tail(
    chaos: Chaos, excess: Floats, ball: Floats, risk: float, rng: np.random.Generator
) -> Samples:
    """Samples that reach into the upper tail of every row, whether or not it is near its limit."""
    spread = spread_of(chaos, excess)
    moving = spread > 10 * _LEAST_SPREAD
    if not moving.any():
        return Samples(ball[:1], np.ones(1))
    scaled = (excess[moving] / spread[moving, None]).T
    edge = (chaos.weights(ball) @ scaled).max(axis=0)
    found = subset_simulation(
        partial(_highest, chaos, scaled - edge),
        ball.shape[1],
        math.inf,
        rng,
        per_level=_PER_LEVEL,
        max_levels=levels_for(risk),
    )
    outcomes, values, weights = found.weighted_samples()
    # Each level's band is thinned evenly by value, so that it keeps its weight and its shape.
    kept, kept_weights = [], []
    for weight in np.unique(weights):
        band = np.flatnonzero(weights == weight)
        count = min(len(band), _KEPT // len(found.levels))
        places = ((np.arange(count) + 0.5) * len(band) / count).astype(int)
        kept.append(band[np.argsort(values[band])][places])
        kept_weights.append(np.full(count, weight * len(band) / count))
    return Samples(outcomes[np.concatenate(kept)], np.concatenate(kept_weights))


def polynomial_risk(
    chaos: Chaos, excess: Floats, dimensions: int, risk: float, rng: np.random.Generator
) -> SubsetResult:
    """The probability that any row is above zero."""
    scaled = (excess / spread_of(chaos, excess)[:, None]).T
    return subset_simulation(
        partial(_highest, chaos, scaled),
        dimensions,
        0.0,
        rng,
        per_level=_PER_LEVEL_JUDGED,
        max_levels=levels_for(risk),
    )


def _highest(chaos: Chaos, by_node_and_row: Floats, outcomes: Floats) -> Floats:
    batches = np.array_split(outcomes, len(outcomes) // _BATCH + 1)
    return np.concatenate([(chaos.weights(some) @ by_node_and_row).max(axis=1) for some in batches])
