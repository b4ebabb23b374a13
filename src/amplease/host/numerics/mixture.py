"""A mixture of normals to draw from, fitted so as to err on the wide side."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from amplease.host.numerics.distributions import Floats

_DEEPEST = 5  # So at most 32 clusters.
_MEANS_ROUNDS = 4
_ENOUGH = 5  # Independent points for each dimension, to shape a cluster.
_FITTED, _WIDER, _UNIT = 0.72, 0.2, 0.08


@dataclass(frozen=True)
class Component:
    share: float
    mean: Floats
    axes: Floats
    variances: Floats


@dataclass(frozen=True)
class Mixture:
    components: Sequence[Component]

    def sample(self, count: int, rng: np.random.Generator) -> Floats:
        counts = rng.multinomial(count, self._shares)
        return np.vstack(
            [
                each.mean
                + (rng.standard_normal((some, len(each.mean))) * np.sqrt(each.variances))
                @ each.axes.T
                for each, some in zip(self.components, counts, strict=True)
            ]
        )

    def log_ratio(self, points: Floats) -> Floats:
        """Of this density to the standard normal's."""
        total = np.full(len(points), -np.inf)
        for each, share in zip(self.components, self._shares, strict=True):
            squares = ((points - each.mean) @ each.axes) ** 2 @ (1 / each.variances)
            own = math.log(share) - (squares + np.log(each.variances).sum()) / 2
            total = np.logaddexp(total, own)
        return np.asarray(total + (points**2).sum(axis=1) / 2)

    @property
    def _shares(self) -> Floats:
        shares = np.array([each.share for each in self.components])
        return np.asarray(shares / shares.sum())


def centred(share: float, dimensions: int, spread: float) -> Component:
    return Component(
        share, np.zeros(dimensions), np.eye(dimensions), np.full(dimensions, spread**2)
    )


def fit_components(points: Floats, weights: Floats, worth: float) -> list[Component]:
    """Three for each cluster: one that fits it, and two wider ones for what it has not shown.

    `worth` is how many independent samples a point is worth. The shares add up to 1.
    """
    components = []
    for each in _clusters(points, weights / weights.sum(), worth, _DEEPEST)[1]:
        unit = np.maximum(1.15 * each.variances, 1.15)
        wider = np.minimum(each.variances * (1.5 + 6 / len(each.mean) ** 0.5), unit)
        components += [
            Component(each.share * share, each.mean, each.axes, variances)
            for share, variances in ((_FITTED, each.variances), (_WIDER, wider), (_UNIT, unit))
        ]
    return components


def tempered(log_weights: Floats, least_size: float) -> Floats:
    """Weights that add up to 1, flattened until they are worth `least_size` equal ones."""
    for power in np.linspace(1, 0, 11):
        weights = np.exp(power * (log_weights - log_weights.max())) + 1e-12
        weights /= weights.sum()
        if 1 / (weights @ weights) >= least_size:
            break
    return np.asarray(weights)


def _clusters(
    points: Floats, weights: Floats, worth: float, depth: int
) -> tuple[float, list[Component]]:
    """Halve the points again and again, and keep the halves that describe them at less cost."""
    share, dimensions = float(weights.sum()), points.shape[1]
    # If a few heavy points shaped a cluster, it would widen, be hit less, and widen again.
    own = tempered(np.log(weights), min(_ENOUGH * dimensions / worth, 0.9 * len(points)))
    size = worth / float(own @ own)
    mean = own @ points
    offsets = points - mean
    seen, axes = np.linalg.eigh((offsets.T * own) @ offsets)
    seen = np.maximum(seen, max(1e-13 * seen[-1], 1e-24))
    variances = np.maximum(_cautious(seen, size), weights / share @ (offsets @ axes) ** 2)
    misfit = float(np.log(variances).sum() + (seen / variances).sum()) / 2
    # Akaike's penalty: few points flatter the normal that was fitted to them.
    cost = share * (misfit - math.log(share) + (3 * dimensions + 3) / size)
    whole = (cost, [Component(share, mean, axes, variances)])
    if not depth or len(points) < 8:
        return whole
    upper = offsets @ axes[:, -1] > 0
    for _ in range(_MEANS_ROUNDS):
        if min(own @ upper, own @ ~upper) < 1e-6:
            return whole
        high, low = ((own * side) @ offsets / (own @ side) for side in (upper, ~upper))
        upper = (offsets - (high + low) / 2) @ (high - low) > 0
    if min(upper.sum(), (~upper).sum()) < 3:
        return whole
    (first_cost, first), (second_cost, second) = (
        _clusters(points[side], weights[side], worth, depth - 1) for side in (upper, ~upper)
    )
    return (first_cost + second_cost, first + second) if first_cost + second_cost < cost else whole


def _cautious(seen: Floats, size: float) -> Floats:
    """Few points make some directions look narrow: undo the most that chance could have done."""
    usual = min(1.0, float(seen[-1]))
    if size < 1.3 * len(seen):
        return np.maximum(seen, usual) * (1 + 1 / size)
    edge = (1 - math.sqrt(len(seen) / size)) ** 2  # Marchenko and Pastur's.
    return np.minimum(seen / edge, np.maximum(seen, usual)) * (1 + 1 / size)
