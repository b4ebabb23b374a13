"""Subset simulation (Au and Beck, 2001): a small probability as a product of larger ones."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy import special

from amplease.host.numerics.distributions import Floats
from amplease.host.numerics.metropolis import FIRST_SCALE, Model, modified_metropolis


@dataclass(frozen=True)
class Level:
    """Samples of the standard normal, given that the model is `above` a value."""

    above: float
    probability: float  # Of being above it.
    points: Floats
    values: Floats  # Minus infinity where the model gave NaN.
    passed: NDArray[np.bool_]  # Which are in the next level or, in the last level, fail.
    chain: NDArray[np.intp]
    ancestor: NDArray[np.intp]  # The sample of the first level that each descends from.

    @property
    def share(self) -> float:
        return int(np.count_nonzero(self.passed)) / len(self.passed)

    @property
    def effective_size(self) -> float:
        """How many independent samples would give `share` as precisely as these chains do."""
        size, share = len(self.passed), self.share
        if share in (0, 1):
            return len(np.unique(self.chain))
        variance = np.sum(np.bincount(self.chain, self.passed - share) ** 2) / size**2
        return float(share * (1 - share) / max(variance, share * (1 - share) / size))


@dataclass(frozen=True)
class BetaPosterior:
    a: float
    b: float

    @property
    def mean(self) -> float:
        return self.a / (self.a + self.b)

    def quantile(self, share: float) -> float:
        return float(special.betaincinv(self.a, self.b, share))

    def below(self, probability: float) -> float:
        """The belief that the true probability is at most this one."""
        return float(special.betainc(self.a, self.b, probability))


@dataclass(frozen=True)
class SubsetResult:
    levels: tuple[Level, ...]
    evaluations: int

    @property
    def probability(self) -> float:
        """Zero if no sample failed. `posterior` then still gives a bound."""
        return self.levels[-1].probability * self.levels[-1].share

    @cached_property
    def cov(self) -> float:
        """The coefficient of variation, counting correlation along chains and between levels."""
        if not self.probability:
            return math.inf
        last, size = self.levels[-1], len(self.levels[0].values)
        # Families that descend from different first samples are as good as independent.
        families = np.bincount(last.ancestor[last.passed]) / last.passed.sum()
        between = float(families @ families) - 1 / size
        if len(self.levels) > 1:  # Few families understate their own scatter.
            between /= max(1 - between, 0.25)
        return math.sqrt(max(self._variance_along_chains, between))

    @cached_property
    def posterior(self) -> BetaPosterior:
        """The Beta fit of Zuev and others (2012), with each level at its effective size."""
        along = self._variance_along_chains
        inflation = self.cov**2 / along if self.probability and along else 1.0
        mean = square = 1.0
        for level in self.levels:
            size = level.effective_size / inflation
            # The prior is thinned with the samples, or it would pull each level towards a half.
            prior = size / len(level.values) if level.share else 1.0
            a, total = level.share * size + prior, size + 2 * prior
            mean *= a / total
            square *= a * (a + 1) / (total * (total + 1))
        total = (mean - square) / (square - mean**2)
        return BetaPosterior(mean * total, (1 - mean) * total)

    @property
    def interval(self) -> tuple[float, float]:
        """95 %. A product of levels is skewed more than a Beta allows, so that is lognormal."""
        if self.probability and len(self.levels) > 1:
            spread = math.sqrt(math.log1p(self.cov**2))
            middle = self.probability * math.exp(spread**2 / 2)
            return middle * math.exp(-2 * spread), min(1.0, middle * math.exp(2 * spread))
        low = self.posterior.quantile(0.025) if self.probability else 0.0
        return low, self.posterior.quantile(0.975)

    def weighted_samples(self) -> tuple[Floats, Floats, Floats]:
        """Points, values and weights that sum to 1, for any mean over the whole distribution.

        Each level stands for the band between itself and the next, so nothing is counted twice.
        """
        last = self.levels[-1]
        bands = [(level, ~level.passed | (level is last)) for level in self.levels]
        return (
            np.concatenate([level.points[band] for level, band in bands]),
            np.concatenate([level.values[band] for level, band in bands]),
            np.concatenate(
                [np.full(band.sum(), level.probability / len(band)) for level, band in bands]
            ),
        )

    @cached_property
    def _variance_along_chains(self) -> float:
        return sum(
            (1 - level.share) / (level.share * level.effective_size)
            for level in self.levels
            if level.share
        )


def subset_simulation(
    model: Model,
    dimensions: int,
    threshold: float,
    rng: np.random.Generator,
    *,
    per_level: int = 1000,
    level_probability: float = 0.1,
    max_levels: int = 16,
    budget: float = math.inf,
) -> SubsetResult:
    """Estimate the probability that `model(z) >= threshold`, for a standard normal `z`.

    It stops early, perhaps with no failure, at `max_levels`, before a level that might pass
    `budget` evaluations, or when a whole level has one value. NaN is not a failure.
    """
    if not 0 < level_probability <= 0.5 or per_level * level_probability < 1:
        raise ValueError("level_probability must be at most 0.5, and leave at least one seed")
    length = round(1 / level_probability)
    count = per_level // length
    size = count * length
    points = rng.standard_normal((size, dimensions))
    values = np.fmax(model(points), -np.inf)
    chain = ancestor = np.arange(size)
    in_turn = chain % count
    above, probability, scale, evaluations = -math.inf, 1.0, FIRST_SCALE, size
    levels: list[Level] = []
    while True:
        following = _next_level(values, count)
        last = (
            following is None
            or np.count_nonzero(values >= threshold) >= np.count_nonzero(values > following)
            or len(levels) + 1 >= max_levels
            or evaluations + size - count > budget
        )
        if last or following is None:
            levels.append(
                Level(above, probability, points, values, values >= threshold, chain, ancestor)
            )
            return SubsetResult(tuple(levels), evaluations)
        levels.append(
            Level(above, probability, points, values, values > following, chain, ancestor)
        )
        above, probability = following, probability * levels[-1].share
        # Ties may leave more or fewer seeds than chains.
        seeds = levels[-1].passed.nonzero()[0]
        if len(seeds) != count:
            seeds = rng.permutation(seeds)[np.arange(count) % len(seeds)]
        grown = modified_metropolis(model, points[seeds], values[seeds], above, length, rng, scale)
        points, values = grown.points.reshape(size, dimensions), grown.values.reshape(size)
        chain, ancestor = seeds[in_turn], ancestor[seeds][in_turn]
        scale, evaluations = grown.scale, evaluations + grown.evaluations


def _next_level(values: Floats, count: int) -> float | None:
    """A value that about `count` samples are above. None if they are all the same."""
    edge = float(np.partition(values, -count - 1)[-count - 1])
    if edge < values.max():
        return edge
    lower = values[values < edge]
    return float(lower.max()) if len(lower) else None
