"""Which runs may stand on a hill of their own, and so are worth a climb."""

from collections.abc import Generator
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from amplease.host.numerics.distributions import Floats
from amplease.host.search.methods.climbing import Peak
from amplease.host.search.methods.quadratics import neighbours_needed, surprise
from amplease.host.search.regions import Indices

_PROBES = np.array([[0.15], [0.55]])
_STANDS_OUT = 6.0  # A run this surprising is climbed though no dip shows: it may be on a flank.


@dataclass(frozen=True)
class Niche:
    start: Peak
    better: Peak | None  # The nearest run with a higher value.
    room: float  # How far away that is.


def promising_runs(
    points: Floats, values: Floats, scattered: Indices, tried: set[int], most: int
) -> list[tuple[int, bool]]:
    """The most promising of the `scattered` runs, best first, and whether each stands out.

    A run is promising if it is far from any better one, high, or higher than its neighbours imply.
    """
    own, heights = points[scattered], values[scattered]
    count, dimensions = own.shape
    neighbours = min(count, neighbours_needed(dimensions))
    apart, near = KDTree(own).query(own, list(range(1, neighbours + 1)), eps=0.2)
    rank = np.empty(count)
    rank[np.argsort(heights, kind="stable")] = np.arange(1, count + 1) / count
    higher = rank[near] > rank[:, None]
    room = np.where(higher, apart, 1.3 * apart[:, -1:]).min(axis=1)
    typical = np.maximum(apart[:, : dimensions + 2].mean(axis=1), 1e-12)
    # Cubed or so, as the distances between neighbours differ little in many dimensions.
    promise = (room / typical) ** (dimensions / 2) * (1 + 2 * rank**16)
    surprises = surprise(own, heights, near)
    promise *= 1 + surprises**2 / 4
    on_a_floor = heights <= heights[near].min(axis=1)
    promise[heights.argmax()] = np.inf
    order = np.argsort(-promise, kind="stable")
    order = order[~on_a_floor[order] & ~np.isin(scattered[order], list(tried))][:most]
    return [(int(scattered[index]), surprises[index] > _STANDS_OUT) for index in order]


def niche_of(run: int, points: Floats, values: Floats) -> Niche:
    start = Peak(points[run], float(values[run]))
    higher = values > values[run]
    higher[:run] |= values[:run] == values[run]  # A plateau is one hill.
    if not higher.any():
        return Niche(start, None, np.inf)
    distances = np.linalg.norm(points[higher] - points[run], axis=1)
    nearest = higher.nonzero()[0][distances.argmin()]
    return Niche(start, Peak(points[nearest], float(values[nearest])), float(distances.min()))


def on_its_own_hill(niche: Niche) -> Generator[Floats, Floats, Peak | None]:
    """Where to climb from, if the way to the better point dips. On one hill it never does.

    This costs two runs, and a climb many.
    """
    start = niche.start
    if niche.better is None:
        return start
    points = start.point + _PROBES * (niche.better.point - start.point)
    values = yield points
    way = [start, *map(Peak, points, values.tolist()), niche.better]
    for index in range(1, len(way) - 1):
        top = max(way[:index], key=lambda each: each.value)
        if way[index].value < top.value:
            return top
    # A hill's top may also lie between the two, where no run has been.
    top = max(way, key=lambda each: each.value)
    return top if top.value - niche.better.value > niche.better.value - start.value else None
