"""The boxes of a regular grid that hold data, and the points sorted into them."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from amplease.cell.compiling import Floats, compiled
from amplease.host.subset.space import Indices, extremes, fingerprints

_FINEST = 1e-15  # Below this, rounding decides the box.
_CLOSE_ENOUGH = 0.93
_MOST_TRIES = 24


@dataclass(frozen=True)
class Grid:
    points: Floats  # Box after box.
    order: Indices  # Where each of them was before.
    starts: Indices  # Of each box's points, and then their count.
    corners: Floats  # Each box's lowest, in lexicographic order.
    sides: Floats


def make_grid(points: Floats, most_boxes: int) -> Grid:
    """With nearly as many occupied boxes as allowed."""
    low, high = extremes(points)
    # Sides that differ a little, or on a lattice every axis would split at once.
    shape = 2 ** np.linspace(0, 0.2, len(low))
    sides = shape * _side(points, low, shape, float((high - low).max()), most_boxes)
    keys = _keys(points, low, sides)
    order = np.argsort(keys, kind="stable")
    keys = keys[order]
    starts = np.flatnonzero(np.r_[True, keys[1:] != keys[:-1]])
    del keys
    corners = low + np.floor((points[order[starts]] - low) * (1 / sides)) * sides
    ranks = np.lexsort(corners.T[::-1])
    sizes = np.diff(starts, append=len(points))[ranks]
    moved = np.r_[0, np.cumsum(sizes)]
    order = order[np.repeat(starts[ranks] - moved[:-1], sizes) + np.arange(len(points))]
    sides = np.minimum(sides, high - low)
    return Grid(np.take(points, order, axis=0), order, moved, corners[ranks], sides)


def _side(points: Floats, low: Floats, shape: Floats, extent: float, most_boxes: int) -> float:
    """By false position on logarithms, where the count of boxes is close to a straight line."""
    coarse, coarse_count = np.log(1.001 * extent + _FINEST), 1
    fine, fine_count = np.log(_FINEST), 0
    aim = np.log(most_boxes * (1 + _CLOSE_ENOUGH) / 2)
    for attempt in range(_MOST_TRIES):
        if coarse_count >= _CLOSE_ENOUGH * most_boxes or coarse - fine < 1e-3:
            break
        if fine_count:
            share = (aim - np.log(coarse_count)) / np.log(fine_count / coarse_count)
            tried = coarse + (fine - coarse) * np.clip(share, 0.1, 0.9)
        else:
            tried = max(
                coarse - (attempt + 1) * (1 + (aim - np.log(coarse_count)) / len(low)), fine
            )
        keys = _keys(points, low, shape * np.exp(tried))
        keys.sort()
        count = 1 + int(np.count_nonzero(keys[1:] != keys[:-1]))
        if count > most_boxes:
            fine, fine_count = tried, count
        else:
            coarse, coarse_count = tried, count
    return float(np.exp(coarse))


def _keys(points: Floats, low: Floats, sides: Floats) -> NDArray[np.uint64]:
    factors = fingerprints(np.arange(len(low), dtype=np.uint64)[:, None]) | np.uint64(1)
    keys = np.empty(len(points), np.uint64)
    _hash_boxes(points, low, 1 / sides, factors, keys)
    return keys


@compiled
def _hash_boxes(
    points: Floats,
    low: Floats,
    scales: Floats,
    factors: NDArray[np.uint64],
    keys: NDArray[np.uint64],
) -> None:
    for at in range(len(points)):
        key = np.uint64(0)
        for axis in range(len(low)):
            key += (
                np.uint64(np.int64((points[at, axis] - low[axis]) * scales[axis])) * factors[axis]
            )
        keys[at] = key


@compiled
def nearest_in_boxes(points: Floats, starts: Indices, targets: Floats, found: Indices) -> None:
    """Fill `found` with each box's point that is nearest to the box's target."""
    for box in range(len(found)):
        least = np.inf
        for at in range(starts[box], starts[box + 1]):
            square = 0.0
            for axis in range(points.shape[1]):
                square += (points[at, axis] - targets[box, axis]) ** 2
            if square < least:
                least, found[box] = square, at
