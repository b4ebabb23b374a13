"""Quantiles of weighted samples, a row at a time: sharp ones, and the sigmoids' smooth ones."""

import numpy as np
from scipy import special

from amplease.host.numerics.distributions import Floats

_MOST_STEPS = 80
_FAR = 45.0  # In widths. A sigmoid is below any level that is asked for.
_CLOSE = 1e-7
_WINDOW = 0.4


def sharp_quantile(values: Floats, weights: Floats, level: float) -> Floats:
    """The value that `level` of the weight is above, or −∞ if there is not so much weight.

    It is a mean over nearby levels, so that it does not jump from row to row as samples swap.
    """
    if weights.sum() < level:
        return np.full(len(values), -np.inf)
    order = np.argsort(-values, axis=1)
    reach = _WINDOW * level * (1 - level) ** 3
    above = np.clip(np.cumsum(weights[order], axis=1), level - reach, level + reach)
    shares = np.diff(above, axis=1, prepend=level - reach)
    ranked = np.take_along_axis(values, order, axis=1)
    return np.asarray(np.sum(ranked * shares, axis=1) / shares.sum(axis=1))


def smooth_quantile(
    values: Floats, weights: Floats, level: float, widths: Floats
) -> tuple[Floats, Floats]:
    """The q at which Σ weight · sigmoid((value − q) / width) is `level`, and its slopes by value.

    To ask for q ≤ 0 is to ask that the sigmoids add up to no more than `level`. But the sum is
    flat on both sides of the limit, and q is nearly a straight line, which suits a solver.
    """
    scaled = values / widths[:, None]
    low, high = scaled.min(axis=1) - _FAR, scaled.max(axis=1) + _FAR
    quantile = sharp_quantile(scaled, weights, level)
    slopes, rows = np.empty_like(values), np.arange(len(values))
    for _ in range(_MOST_STEPS):
        guess = quantile[rows]
        sigmoids = special.expit(scaled[rows] - guess[:, None])
        total = sigmoids @ weights
        slopes[rows] = weights * sigmoids * (1 + 1e-15 - sigmoids)
        low[rows] = np.where(total > level, guess, low[rows])
        high[rows] = np.where(total > level, high[rows], guess)
        newton = guess + np.log(total / level) * total / slopes[rows].sum(axis=1)
        inside = (newton >= low[rows]) & (newton <= high[rows])
        quantile[rows] = np.where(inside, newton, (low[rows] + high[rows]) / 2)
        rows = rows[np.abs(quantile[rows] - guess) > _CLOSE]
        if not len(rows):
            break
    return quantile * widths, slopes / slopes.sum(axis=1, keepdims=True)
