"""Walks from failures, wherever they were found, to where failures of their kind are likeliest."""

import numpy as np
from scipy.spatial.distance import cdist

from amplease.host.numerics.distributions import Floats
from amplease.host.numerics.metropolis import Model


class Walkers:
    """Metropolis chains that keep to failures. Nothing is estimated from them.

    Unlike the chains of subset simulation, each tunes its own stride, as their regions may differ
    in size by powers of ten. Its first stride is the distance to the nearest of the `safe` runs.
    """

    def __init__(
        self, model: Model, threshold: float, safe: Floats, steps: int, rng: np.random.Generator
    ) -> None:
        self._model, self._threshold, self._safe, self._rng = model, threshold, safe, rng
        self._steps = steps
        self._paths = np.empty((steps - steps // 2, 0, safe.shape[1]))  # Their later halves.

    @property
    def ends(self) -> Floats:
        return np.asarray(self._paths.mean(axis=0))

    @property
    def visited(self) -> Floats:
        return np.unique(self._paths.reshape(-1, self._paths.shape[2]), axis=0)

    def start_at(self, starts: Floats) -> None:
        here, seen = starts.copy(), []
        clear = cdist(starts, self._safe).min(axis=1, initial=np.inf)
        scales = np.minimum(clear / starts.shape[1] ** 0.5, 1.0)
        for _ in range(self._steps):
            step = self._rng.standard_normal(here.shape) * scales[:, None]
            taken = step * (2 * here + step) < 2 * self._rng.standard_exponential(here.shape)
            is_stuck = ~taken.any(axis=1, keepdims=True)
            candidates = here + np.where(taken, step, -0.1 * step * is_stuck)
            inside = self._model(candidates) >= self._threshold
            here[inside] = candidates[inside]
            scales = np.minimum(scales * np.where(inside, 1.3, 0.85), 1.5)
            seen.append(here.copy())
        self._paths = np.hstack([self._paths, seen[self._steps // 2 :]])


def least_like(failures: Floats, ends: Floats) -> Floats:
    """The quarter that lie least far beyond any of the `ends`, and so may be of another kind."""
    beyond = (failures @ ends.T / np.maximum((ends**2).sum(axis=1), 1e-9)).max(axis=1)
    return np.asarray(failures[np.argsort(beyond, kind="stable")[: len(failures) // 4 + 1]])


def spread_out(failures: Floats, count: int, taken: Floats | None = None) -> Floats:
    """`count` of them: likely ones first, but each well away from those already taken."""
    lengths = np.linalg.norm(failures, axis=1)
    order = np.argsort(lengths, kind="stable")[:2000]
    failures, lengths = failures[order], lengths[order]
    appeal = np.exp(-2 * (lengths - lengths[0]) / failures.shape[1] ** 0.5)
    gaps = np.full(len(failures), 1e9) if taken is None else cdist(failures, taken).min(axis=1)
    chosen: list[int] = []
    while len(chosen) < min(count, len(failures)):
        chosen.append(int((gaps * appeal).argmax()))
        gaps = np.minimum(gaps, np.linalg.norm(failures - failures[chosen[-1]], axis=1))
    return np.asarray(failures[np.resize(chosen, count)])
