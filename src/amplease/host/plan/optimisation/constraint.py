"""The chance constraint for one solve: fixed samples, sigmoids, and the full model's correction."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from amplease.host.numerics.distributions import Floats
from amplease.host.plan.optimisation.collocation import Collocation, Paths
from amplease.host.plan.optimisation.sigmoid import smooth_quantile

_IDLE = 1e-3  # Of the largest multiplier.


@dataclass(frozen=True)
class Sigmoids:
    """One limit's. They are of the polynomial, at samples that the solver cannot move."""

    from_nodes: Floats  # By sample and node.
    residuals: Floats  # By point and sample: what the full model added, at the last profile.
    weights: Floats
    widths: Floats  # By point.
    level: float  # The probability allowed at each point.

    def quantile(self, excess: Floats) -> tuple[Floats, Floats]:
        """By point, and its slopes by point and node."""
        values = excess @ self.from_nodes.T + self.residuals
        quantile, slopes = smooth_quantile(values, self.weights, self.level, self.widths)
        return quantile, slopes @ self.from_nodes

    def curvature(self, excess: Floats, point: int) -> Floats:
        """A matrix whose square is the convex part of one quantile's Hessian, by node."""
        values, width = self.from_nodes @ excess[point] + self.residuals[point], self.widths[point]
        quantile, (shares,) = smooth_quantile(values[None], self.weights, self.level, width[None])
        bends = shares * np.tanh((quantile - values) / (2 * width)) / width
        centred = self.from_nodes - shares @ self.from_nodes
        sizes, directions = np.linalg.eigh((centred.T * bends) @ centred)
        return np.asarray((directions * np.sqrt(np.maximum(sizes, 0))).T)


@dataclass(frozen=True)
class Evaluated:
    paths: Paths
    limits: Sequence[int]
    values: Floats  # By limit and point. None may be above zero.
    slopes: Floats


@dataclass(frozen=True)
class ChanceConstraint:
    collocation: Collocation
    sigmoids: Sequence[Sigmoids]  # By limit.
    offsets: Floats  # By limit and point: from the smooth quantile to the sharp one, and a margin.
    damping: float = 0.0  # The cost of straying from the profile at which it was corrected.

    def evaluate(self, amps: Floats, limits: Sequence[int]) -> Evaluated:
        paths = self.collocation.paths(amps)
        found = [self.sigmoids[limit].quantile(paths.excess[limit]) for limit in limits]
        values, slopes = map(np.array, zip(*found, strict=True))
        return Evaluated(paths, limits, values + self.offsets[list(limits)], slopes)

    def jacobian(self, at: Evaluated) -> Floats:
        """By limit, point and current."""
        jacobian = np.empty((*at.values.shape, at.values.shape[1]))
        for point, by_limit in enumerate(self.collocation.sensitivities(at.paths)):
            for row, limit in enumerate(at.limits):
                jacobian[row, point] = at.slopes[row, point] @ by_limit[limit]
        return jacobian

    def curvature(self, at: Evaluated, multipliers: Floats) -> Floats:
        """The part of the Lagrangian's Hessian that comes from the worst outcome's moving."""
        hessian = np.zeros((at.values.shape[1],) * 2)
        active = multipliers > max(_IDLE * multipliers.max(), 0)
        for point, by_limit in enumerate(self.collocation.sensitivities(at.paths)):
            for row in active[:, point].nonzero()[0].tolist():
                limit, past = at.limits[row], slice(point + 1)
                root = self.sigmoids[limit].curvature(at.paths.excess[limit], point)
                root = root @ by_limit[limit][:, past]
                hessian[past, past] += multipliers[row, point] * root.T @ root
        return hessian
