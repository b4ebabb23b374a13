"""Where `cover` looks for hills that no run has felt yet."""

import numpy as np
from scipy.spatial import KDTree

from amplease.host.numerics.distributions import Floats
from amplease.host.search.regions import Indices

_FEWEST_JUDGED, _MOST_JUDGED = 100, 2000  # Points of each stride that is tried.
_JUDGED_IN_ALL = 60_000
_DENSEST = 3  # Times the mean density.
_MOST_WEIGHED = 6  # Dimensions. In more, the nearest runs say little about a place.


class Scatter:
    """A Kronecker sequence: each point is one fixed stride from the last, around the cube.

    It is as even as Sobol's, whose module takes a second to import.
    """

    def __init__(self, dimensions: int, expected: int, rng: np.random.Generator) -> None:
        judged = min(max(expected, _FEWEST_JUDGED), _MOST_JUDGED)
        strides = rng.random((_JUDGED_IN_ALL // judged, dimensions))
        self._stride = max(strides, key=lambda stride: _evenness(stride, judged))
        self._start = rng.random(dimensions)
        self._spare, self._reached, self._taken = np.empty(0, dtype=np.intp), 0, 0

    def evenly(self, count: int) -> Floats:
        self._reach(self._taken + count)
        return self._take(np.arange(count))

    def where_hills_can_hide(
        self, count: int, points: Floats, values: Floats, threshold: float
    ) -> Floats:
        """Denser on high ground, above which only the tip of a narrow hill would show."""
        below = np.isfinite(values) & (values < threshold)
        if below.sum() < 20 or points.shape[1] > _MOST_WEIGHED:
            return self.evenly(count)
        self._reach(_DENSEST * (self._taken + count))
        points, values = points[below], values[below]
        zero = min(0.0, float(values.min()))
        heights = np.maximum((values - zero) / (threshold - zero), 1e-4)
        hidden = (1 - np.log(heights)) ** (-points.shape[1] / 2)  # As for a Gaussian hill.
        near = KDTree(points).query(self._at(self._spare), 2, eps=1)[1]
        turns = (self._spare + 1) / hidden[near].sum(axis=1)
        return self._take(np.argsort(turns, kind="stable")[:count])

    def _reach(self, end: int) -> None:
        self._spare = np.append(self._spare, np.arange(self._reached, end))
        self._reached = max(self._reached, end)

    def _take(self, places: Indices) -> Floats:
        taken, self._spare = self._spare[places], np.delete(self._spare, places)
        self._taken += len(taken)
        return self._at(taken)

    def _at(self, numbers: Indices) -> Floats:
        return np.asarray((self._start + numbers[:, None] * self._stride) % 1)


def _evenness(stride: Floats, count: int) -> float:
    """How well its first points keep apart, in the cube and in each parameter alone."""
    lags = np.arange(1, count)[:, None]
    gaps = np.abs((lags * stride + 0.5) % 1 - 0.5)
    apart = (np.linalg.norm(gaps, axis=1) ** len(stride) * lags[:, 0])[count // 100 :]
    return float(apart.min() * (gaps * lags).min() ** 0.5)
