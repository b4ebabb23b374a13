"""Maps the critical regions, by filling the widest gaps in them and along their edges."""

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from amplease.host.numerics.distributions import Floats
from amplease.host.search.regions import Indices, find_regions

_CANDIDATES = 8  # For each point that is chosen.
_MOST_REGIONS = 24
_VOTERS = 4
_WELL_KNOWN = 100  # Critical runs for each dimension. Beyond that a region earns runs by size.


def fill_gaps(
    points: Floats, critical: NDArray[np.bool_], count: int, rng: np.random.Generator
) -> Floats:
    """Up to `count` points: some for each region however small, and the rest by the room left."""
    dimensions = points.shape[1]
    regions = find_regions(points, critical)
    wanting = [region for region in regions if len(region) < _WELL_KNOWN * dimensions]
    wanting = [wanting[index] for index in rng.permutation(len(wanting))[:_MOST_REGIONS]]
    share = 0.85 if len(wanting) == len(regions) else 0.25
    each = np.diff(np.linspace(0, share * count, len(wanting) + 1).round().astype(int))
    chosen = [
        _widest_gaps(points, critical, region, _shape(points[region]), some, rng)
        for region, some in zip(wanting, each, strict=True)
        if some
    ]
    if left := count - sum(map(len, chosen)):
        whole = critical.nonzero()[0]
        chosen.append(_widest_gaps(points, critical, whole, np.eye(dimensions), left, rng))
    return np.vstack(chosen)


def _shape(own: Floats) -> Floats:
    """The map under which a region looks round, so that a thin one is followed to its ends."""
    count, dimensions = own.shape
    centred = own - own.mean(axis=0)
    variances, axes = np.linalg.eigh(centred.T @ centred / count)
    if count <= 2 * dimensions or variances[-1] < 1e-24:
        return np.eye(dimensions)
    variances = variances / variances[-1] + (dimensions / count) ** 2
    return np.asarray(axes / np.sqrt(variances))


def _widest_gaps(
    points: Floats,
    critical: NDArray[np.bool_],
    region: Indices,
    shape: Floats,
    count: int,
    rng: np.random.Generator,
) -> Floats:
    dimensions = points.shape[1]
    tree = KDTree(points @ shape, balanced_tree=False)
    anchors = points[rng.choice(region, _CANDIDATES * count + 16)]
    reach = tree.query(anchors @ shape, [min(len(points), dimensions + 2)], eps=0.2)[0]
    steps = rng.standard_normal(anchors.shape) / np.sqrt(dimensions)
    steps *= reach * np.exp(rng.uniform(-1.5, 0.7, reach.shape))
    steps = steps @ np.linalg.inv(shape)
    # Some leap as far as two of the region's runs are apart, lest a dense cluster hold them back.
    leaps = np.subtract(*points[rng.choice(region, (2, len(anchors) // 4))])
    steps[: len(leaps)] += leaps * rng.uniform(0, 1, (len(leaps), 1))
    candidates = np.clip(anchors + steps, 0, 1)
    seen = candidates @ shape
    apart, near = tree.query(seen, list(range(1, min(len(points), _VOTERS) + 1)), eps=0.2)
    votes = (apart[:, :1] + 1e-300) / (apart + 1e-300)
    votes **= 2 * dimensions
    likely = (votes * critical[near]).sum(axis=1) / votes.sum(axis=1)
    worth = likely ** (1 / 3 if dimensions <= 2 else 1.0) * np.isin(near, region).any(axis=1)
    gaps, chosen = apart[:, 0], []
    for _ in range(count):
        chosen.append(int((gaps * (worth + 1e-9)).argmax()))
        gaps = np.minimum(gaps, np.linalg.norm(seen - seen[chosen[-1]], axis=1))
    return np.asarray(candidates[chosen])
