"""The chance constraint for one solve: fixed samples, sigmoids, and the full model's correction."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from amplease.host.plan.collocation import Collocation, Paths
from amplease.host.plan.sigmoid import smooth_quantile
from amplease.host.probability.distributions import Floats


@dataclass(frozen=True)
class Sigmoids:
    """One limit's. They are of the polynomial, at samples that the solver cannot move."""

    from_nodes: Floats  # By sample and node.
    weights: Floats
    widths: Floats  # By point.
    level: float  # The probability allowed at each point.

    def quantile(self, excess: Floats) -> tuple[Floats, Floats]:
        """By point, and its slopes by point and node."""
        values = excess @ self.from_nodes.T
        quantile, slopes = smooth_quantile(values, self.weights, self.level, self.widths)
        return quantile, slopes @ self.from_nodes


@dataclass(frozen=True)
class Evaluated:
    paths: Paths
    values: Floats  # By limit and point. None may be above zero.
    slopes: Floats


@dataclass(frozen=True)
class ChanceConstraint:
    collocation: Collocation
    sigmoids: Sequence[Sigmoids]  # By limit.
    offsets: Floats  # By limit and point: what the full model adds, and a margin.

    def evaluate(self, amps: Floats, limits: Sequence[int]) -> Evaluated:
        paths = self.collocation.paths(amps)
        found = [self.sigmoids[limit].quantile(paths.excess[limit]) for limit in limits]
        values, slopes = map(np.array, zip(*found, strict=True))
        return Evaluated(paths, values + self.offsets[list(limits)], slopes)
