"""The points that lie furthest from a subset, found without asking for every point's distance.

Each point keeps its distance to some member of the subset, which bounds its gap from above. Only
the worst point of a box is looked up in a tree, and its nearest members then tighten the whole box.
"""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from scipy.spatial import KDTree

from amplease.cell.compiling import Floats, compiled, usable_cores
from amplease.host.subset.grid import Grid
from amplease.host.subset.space import Indices

_BATCHES = 20  # A subset grows by this part of its size at a time.
_LEAST_LOOKUPS = 256
_NEIGHBOURS = 6
_ROUGH = 2.0  # The tree's eps. A near member bounds a gap almost as well as the nearest.
_FLOOR = 0.7  # A point whose bound is this far below the worst ones' can wait.
_TAKEN = -1.0
_CORES = usable_cores()
_POINTS_WORTH_THREADS = 200_000


def tree_of(points: Floats) -> KDTree:
    """SciPy's default tree is many times slower for a query far from the points."""
    return KDTree(points, balanced_tree=False, compact_nodes=False)


class Gaps:
    """`members` are positions in the grid's points."""

    def __init__(self, grid: Grid, members: Indices) -> None:
        self._grid = grid
        self._squares = np.full(len(grid.points), np.inf)
        self._worst = grid.starts[:-1].copy()
        self.members = members[:0]
        self._add(members)

    def widest(self) -> float:
        self._furthest(1, _ROUGH)
        self._settled[:] = False
        found = self._furthest(1, 0.0)
        return float(np.sqrt(self._squares[found[0]])) if len(found) else 0.0

    def fill(self, count: int, progress: Callable[[float], None]) -> None:
        """Add the furthest points until there are `count` members."""
        begun = len(self.members)
        while (lacking := count - len(self.members)) > 0:
            found = self._furthest(min(lacking, len(self.members) // _BATCHES + 1), _ROUGH)
            self._add(found[self._apart(found)])
            progress((len(self.members) - begun) / (count - begun))

    def _apart(self, found: Indices) -> Indices:
        """Of points that lie in one gap, the first closes it for the others."""
        points, reach = self._grid.points[found], np.sqrt(self._squares[found[-1]])
        if reach == 0:
            return np.arange(len(found))
        pairs = tree_of(points).query_pairs(reach, output_type="ndarray")
        kept = np.ones(len(found), bool)
        for first, second in sorted(pairs.tolist()):
            kept[second] &= not kept[first]
        return np.flatnonzero(kept)

    def _add(self, members: Indices) -> None:
        self.members = np.concatenate([self.members, members])
        self._squares[members] = _TAKEN
        self._tree = KDTree(self._grid.points[self.members], balanced_tree=False)
        self._settled = np.zeros(len(self._worst), bool)
        # One member for each box, or a dense box would be passed over thousands of times.
        homes = np.searchsorted(self._grid.starts, members, "right") - 1
        boxes, first = np.unique(homes, return_index=True)
        self._tighten(boxes, members[first].reshape(-1, 1), -np.inf)

    def _furthest(self, count: int, eps: float) -> Indices:
        """The worst point of each of the `count` worst boxes, furthest first."""
        while True:
            bounds = self._squares[self._worst]
            boxes = _greatest(bounds, count)
            if self._settled[boxes].all():
                return self._worst[boxes]
            boxes = _greatest(bounds, count + max(_LEAST_LOOKUPS, len(bounds) // 30))
            boxes = np.sort(boxes[~self._settled[boxes]])
            asked = self._worst[boxes]
            ranks = np.arange(min(_NEIGHBOURS, len(self.members))) + 1
            _, nearest = self._tree.query(self._grid.points[asked], ranks, eps, workers=_CORES)
            least = bounds[boxes].min()
            floor = _FLOOR * least if np.isfinite(least) else 0.0
            self._tighten(boxes, self.members[nearest], floor)
            self._settled[boxes] = (self._worst[boxes] == asked) & (self._squares[asked] >= floor)

    def _tighten(self, boxes: Indices, members: Indices, floor: float) -> None:
        """No two boxes share a point, so each core takes some, and the result is the same."""
        grid, state = self._grid, (self._squares, self._worst)
        cores = _CORES if len(grid.points) > _POINTS_WORTH_THREADS else 1

        def share(first: int) -> None:
            mine = boxes[first::cores].copy(), members[first::cores].copy()
            _tighten(grid.points, grid.starts, *mine, floor, *state)

        with ThreadPoolExecutor(cores) as pool:
            list(pool.map(share, range(cores)))


def _greatest(bounds: Floats, count: int) -> Indices:
    """In falling order, and the earlier of equals first. A box of members only is never one."""
    least = np.partition(bounds, -count)[-count] if count < len(bounds) else 0.0
    boxes = np.flatnonzero(bounds >= max(least, 0.0))
    return boxes[np.argsort(-bounds[boxes], kind="stable")][:count]


@compiled
def _tighten(
    points: Floats,
    starts: Indices,
    boxes: Indices,
    members: Indices,
    floor: float,
    squares: Floats,
    worst: Indices,
) -> None:
    for n in range(len(boxes)):
        box, most = boxes[n], -np.inf
        for at in range(starts[box], starts[box + 1]):
            for m in range(members.shape[1]):
                if squares[at] < floor:
                    break
                square, member = 0.0, members[n, m]
                for axis in range(points.shape[1]):
                    square += (points[at, axis] - points[member, axis]) ** 2
                squares[at] = min(squares[at], square)
            if squares[at] > most:
                most, worst[box] = squares[at], at
