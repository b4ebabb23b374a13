"""Groups critical runs into separate regions, from the runs alone."""

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from amplease.host.numerics.distributions import Floats

Indices = NDArray[np.intp]

_NEIGHBOURS = 6
_ALONG = (0.25, 0.5, 0.75)
_MOST_BRIDGED = 40
_MOST_GROUPED = 5000
_BRIDGES = 5


def find_regions(points: Floats, critical: NDArray[np.bool_]) -> list[Indices]:
    """The runs of each region, the most numerous first.

    Two critical runs are joined if, all along the line between them, the nearest run is critical.
    """
    runs = critical.nonzero()[0]
    if len(runs) < 2:
        return [runs] if len(runs) else []
    own = points[runs[:: -(-len(runs) // _MOST_GROUPED)]]
    # In many dimensions a tree is searched from end to end, so it must be small.
    stride = -(-len(points) // (200_000 if points.shape[1] <= 6 else 20_000))
    voters = np.vstack([own, points[::stride]]) if stride > 1 else points
    critical = np.append(np.ones(len(voters) - len(points[::stride]), bool), critical[::stride])
    everything = KDTree(voters)
    near = KDTree(own).query(own, list(range(1, min(len(own), _NEIGHBOURS + 1) + 1)))[1]
    pairs = np.column_stack([np.repeat(np.arange(len(own)), near.shape[1]), near.ravel()])
    once = np.unique(pairs.min(axis=1) * len(own) + pairs.max(axis=1))
    pairs = np.column_stack(np.divmod(once[once % (len(own) + 1) > 0], len(own)))
    pairs = _unbroken(pairs, own, everything, critical)
    bridges = _unbroken(_bridges(own, _labels(pairs, len(own))), own, everything, critical)
    labels = _labels(np.vstack([pairs, bridges]), len(own))
    if len(own) < len(runs):
        labels = labels[KDTree(own).query(points[runs])[1]]
    order = np.argsort(labels, kind="stable")
    groups = np.split(runs[order], np.flatnonzero(np.diff(labels[order])) + 1)
    return sorted(groups, key=len, reverse=True)


def _unbroken(
    pairs: Indices, own: Floats, everything: KDTree, critical: NDArray[np.bool_]
) -> Indices:
    for share in _ALONG:
        between = (1 - share) * own[pairs[:, 0]] + share * own[pairs[:, 1]]
        pairs = pairs[critical[everything.query(between, eps=0.05)[1]]]
    return pairs


def _labels(pairs: Indices, count: int) -> Indices:
    graph = coo_array((np.ones(len(pairs)), tuple(pairs.T)), shape=(count, count))
    return np.asarray(connected_components(graph, directed=False)[1])


def _bridges(own: Floats, labels: Indices) -> Indices:
    """The closest pairs between groups: a tight cluster has no neighbours but its own."""
    pairs = [np.empty((0, 2), dtype=np.intp)]
    for label in np.argsort(-np.bincount(labels), kind="stable")[:_MOST_BRIDGED]:
        inside, outside = np.flatnonzero(labels == label), np.flatnonzero(labels != label)
        if len(outside):
            apart, near = KDTree(own[inside]).query(own[outside])
            order = np.lexsort((apart, labels[outside]))
            others = labels[outside][order]
            closest = order[np.arange(len(order)) - np.searchsorted(others, others) < _BRIDGES]
            pairs.append(np.column_stack([inside[near[closest]], outside[closest]]))
    return np.vstack(pairs)
