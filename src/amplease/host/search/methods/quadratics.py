"""Quadratics through neighbouring runs: where a hill's top is, and which runs stand out."""

import numpy as np

from amplease.host.numerics.distributions import Floats
from amplease.host.search.regions import Indices

_MOST_FITTED = 12  # Dimensions. In more, a fit needs more runs than it saves.
_MOST_CURVED = 6  # Dimensions. In more, the neighbours that a quadratic needs are on other hills.
_MOST_SURPRISE = 30.0
_AT_ONCE = 128
_FARTHEST = 4.0  # In lengths of the runs' own spread.


def guess_top(points: Floats, values: Floats) -> Floats | None:
    """From the highest runs. None if there are too few, or they do not lie on a dome.

    Near a top the contours are ellipsoids, whatever the hill's profile. So some rising function of
    the values is a quadratic of the place, and both are fitted at once, by canonical correlation.
    """
    dimensions = points.shape[1]
    terms = (dimensions + 1) * (dimensions + 2) // 2
    best = np.argsort(-values, kind="stable")[: terms + terms // 3 + 6]
    best = best[np.isfinite(values[best])]
    if dimensions > _MOST_FITTED or len(best) < terms + 5 or not np.ptp(values[best]):
        return None
    offsets = points[best] - points[best[0]]
    spread = np.maximum(np.abs(offsets).max(axis=0), 1e-300)
    offsets /= spread
    design, profiles = _terms(offsets.T, is_curved=True).T, _profiles(values[best])
    fits = np.linalg.lstsq(design, profiles)[0]
    misfit = profiles - design @ fits
    blend = np.linalg.eigh(misfit.T @ misfit)[1][:, 0]
    fit = fits @ blend * np.sign(-np.arange(len(best)) @ profiles @ blend)
    bend = np.zeros((dimensions, dimensions))
    bend[np.triu_indices(dimensions)] = -fit[dimensions + 1 :]
    bend += bend.T
    if np.linalg.eigvalsh(bend)[0] <= 1e-9 * np.abs(fit).max():
        return None
    step = np.linalg.solve(bend, fit[1 : dimensions + 1])
    step /= max(1.0, np.abs(step).max() / _FARTHEST)
    return np.asarray(np.clip(points[best[0]] + spread * step, 0, 1))


def neighbours_needed(dimensions: int) -> int:
    """For `surprise`, counting the run itself."""
    if dimensions > _MOST_CURVED:
        return 4 * dimensions + 6
    return (dimensions + 1) * (dimensions + 2) + 4


def surprise(points: Floats, values: Floats, near: Indices) -> Floats:
    """How far each value is above a fit to its neighbours, in their own scatter about that fit.

    The tail of a narrow hill shows this way long before it makes a run higher than those around.
    """
    (count, dimensions), known = points.shape, np.isfinite(values)
    if dimensions > _MOST_FITTED or count < neighbours_needed(dimensions) or not known.any():
        return np.zeros(count)
    levels = _levels(np.where(known, values, values[known].min()))
    found = np.zeros(count)
    # A run among the lowest of its neighbours is not worth the fit.
    fitted = np.flatnonzero((values[near] < values[:, None]).mean(axis=1) > 0.3)
    for first in range(0, len(fitted), _AT_ONCE):
        own = fitted[first : first + _AT_ONCE]
        rises = levels[:, near[own, 1:]] - levels[:, own, None]
        rises = (rises / np.maximum(np.abs(rises).max(axis=2, keepdims=True), 1e-300)).swapaxes(
            0, 1
        )
        offsets = points.T[:, near[own, 1:]] - points.T[:, own, None]
        design = _terms(offsets * count ** (1 / dimensions), dimensions <= _MOST_CURVED)
        design = np.ascontiguousarray(design.swapaxes(0, 1))  # Run, term, neighbour.
        _, terms, neighbours = design.shape
        fits = np.linalg.solve(design @ design.mT + 1e-9 * np.eye(terms), design @ rises.mT)
        scatter = np.sqrt(((rises - fits.mT @ design) ** 2).sum(axis=2) / (neighbours - terms))
        found[own] = (-fits[:, 0] / (scatter + 1e-6)).max(axis=1)
    return np.clip(found, 0, _MOST_SURPRISE)


def _terms(offsets: Floats, is_curved: bool) -> Floats:
    """1, each offset, and each product of two, along the first axis."""
    products = [offsets[axis] * offsets[axis:] for axis in range(len(offsets) * is_curved)]
    return np.concatenate([np.ones_like(offsets[:1]), offsets, *products])


def _levels(values: Floats) -> Floats:
    """The values, and their logarithms above the lowest, in which a tail is smooth."""
    above = values - values.min()
    least = above[above > 0].min(initial=1.0)
    return np.array([values, np.log(np.maximum(above, least))])


def _profiles(values: Floats) -> Floats:
    """Orthonormal functions of the values. Logarithms suit tails that fall by powers of ten."""
    level = np.log(values) if values.min() > 0 else values
    level = (level - level.max()) / max(np.ptp(level), 1e-300)
    shapes = np.column_stack([level, level**2, level**3])
    basis, sizes, _ = np.linalg.svd(shapes - shapes.mean(axis=0), full_matrices=False)
    return np.asarray(basis[:, sizes > 1e-9 * sizes[0]])
