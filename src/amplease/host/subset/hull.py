"""The volume of the points' convex hull.

Qhull's work explodes beyond five dimensions. There, the volume is the unit ball's times the mean
over directions of the hull's radius to the power of the dimension.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.optimize import nnls
from scipy.spatial import ConvexHull, QhullError

from amplease.cell.compiling import Floats
from amplease.host.subset.space import blocks, covariance

MAX_DIMENSIONS = 10
_FOR_QHULL = {2: 200_000, 3: 100_000, 4: 30_000, 5: 3000, 6: 400, 7: 120, 8: 50, 9: 30, 10: 25}
_SECTORS = 12_000
_DIRECTIONS = 400
_FLAT = 1e-14  # Of the greatest variance.
_PRICE = 1e-3
_FEW = 48
_MOST_ROUNDS = 50


@dataclass(frozen=True)
class Volume:
    value: float
    error: float = 0.0  # The standard error of an estimate from directions.


def hull_volume(points: Floats) -> Volume | None:
    """None beyond ten dimensions. Of a large table, only the outermost points are used."""
    dimensions = points.shape[1]
    if dimensions > MAX_DIMENSIONS:
        return None
    if dimensions == 1:
        return Volume(float(np.ptp(points)))
    if (rounding := _rounding(points)) is None:
        return Volume(0.0)
    if len(points) > max(_SECTORS, _FOR_QHULL[dimensions]):
        points = _outermost(points, *rounding)
    mean, matrix = _rounding(points) or rounding
    rounded, scale = (points - mean) @ matrix, abs(float(np.linalg.det(matrix)))
    if len(points) <= _FOR_QHULL[dimensions]:
        try:
            return Volume(ConvexHull(rounded).volume / scale)
        except QhullError:  # Many points on one face, within rounding.
            return Volume(ConvexHull(rounded, qhull_options="QJ").volume / scale)
    ball = math.pi ** (dimensions / 2) / math.gamma(dimensions / 2 + 1)
    volumes = ball * _radii(rounded) ** dimensions / scale
    return Volume(float(volumes.mean()), float(volumes.std() / math.sqrt(len(volumes))))


def _rounding(points: Floats) -> tuple[Floats, Floats] | None:
    """The centre, and the matrix that makes the cloud as round as can be. None if it is flat."""
    mean, spread = covariance(points)
    variances, axes = np.linalg.eigh(spread)
    return (mean, axes / np.sqrt(variances)) if variances[0] > _FLAT * variances[-1] else None


def _outermost(points: Floats, mean: Floats, matrix: Floats) -> Floats:
    """The furthest point in each sector. Sectors are squares on the faces of a cube."""
    dimensions = points.shape[1]
    levels = round((_SECTORS / (2 * dimensions)) ** (1 / (dimensions - 1)))
    places = float(levels) ** np.arange(dimensions)
    furthest = np.full(dimensions * levels**dimensions, -1.0)
    holders = np.full(len(furthest), -1)
    for block in blocks(len(points)):
        part = matrix.T @ (points[block] - mean).T
        sizes = abs(part)
        reach = sizes.max(axis=0) + 1e-300
        digits = np.minimum(np.floor((part / reach + 1) * (levels / 2)), levels - 1)
        sectors = (places @ digits).astype(np.intp) * dimensions + sizes.argmax(axis=0)
        squares = (part * part).sum(axis=0)
        np.maximum.at(furthest, sectors, squares)
        best = np.flatnonzero(squares == furthest[sectors])
        holders[sectors[best]] = block.start + best
    return np.take(points, holders[holders >= 0], axis=0)


def _radii(points: Floats) -> Floats:
    directions = np.random.default_rng(0).normal(size=(_DIRECTIONS, points.shape[1]))
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    return np.array([_radius(points, direction) for direction in directions])


def _radius(points: Floats, direction: Floats) -> float:
    """The direction is a sum of points with weights ≥ 0, whose least total is 1 / radius.

    It is solved for a few points, joined by those that lie beyond the face so found.
    """
    target, reach = np.append(direction, 0.0), points @ direction
    few = np.arange(0)
    for _ in range(_MOST_ROUNDS):
        few = np.union1d(few, np.argpartition(-reach, min(_FEW, len(points) - 1))[: _FEW + 1])
        priced = np.vstack([points[few].T, np.full(len(few), _PRICE)])
        weights = nnls(priced, target)[0]
        *missed, price = target - priced @ weights
        reach = points @ np.array(missed) / (-_PRICE * price)
        if reach.max() < 1.001:
            break
    return float(1 / weights.sum())
