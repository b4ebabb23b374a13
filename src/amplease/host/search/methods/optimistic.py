"""DOO and SOO (Munos, 2011). Cells are halved along each axis in turn, and tried at the centre."""

import heapq
import math
from collections import defaultdict
from collections.abc import Generator, Iterator
from itertools import count

import numpy as np

from amplease.host.numerics.distributions import Floats
from amplease.host.search.methods.ask_tell import Steps

MOST_HALVINGS = 50  # Of one axis. A float tells no finer cells apart.

Cell = tuple[int, list[float]]  # Its depth and centre.


class _Trials:
    """Tries cells. One that gave no value counts as the lowest so far, and may still be split."""

    def __init__(self) -> None:
        self._lowest = math.inf

    def of(self, cells: list[Cell]) -> Generator[Floats, Floats, Iterator[tuple[Cell, float]]]:
        values: list[float] = (yield np.array([centre for _, centre in cells])).tolist()
        self._lowest = min(self._lowest, *values)  # NaN is never the lesser.
        stand_in = 0.0 if self._lowest == math.inf else self._lowest
        return zip(cells, [stand_in if math.isnan(v) else v for v in values], strict=True)


def _halves(cell: Cell) -> list[Cell]:
    depth, centre = cell
    halvings, axis = divmod(depth, len(centre))
    lower, upper = centre.copy(), centre.copy()
    lower[axis] -= 0.25 * 0.5**halvings
    upper[axis] += 0.25 * 0.5**halvings
    return [(depth + 1, lower), (depth + 1, upper)]


def doo(dimensions: int, nu: float, rho: float, width: int) -> Steps:
    """Split the leaf with the highest value + ν ρ^depth. Ties go to the oldest."""
    trials, ages = _Trials(), count()
    leaves: list[tuple[float, int, Cell]] = []
    cells = [(0, [0.5] * dimensions)]
    while True:
        for cell, value in (yield from trials.of(cells)):
            if cell[0] < MOST_HALVINGS * dimensions:
                heapq.heappush(leaves, (-(value + nu * rho ** cell[0]), next(ages), cell))
        cells = []
        while leaves and len(cells) < width:
            cells += _halves(heapq.heappop(leaves)[2])


def soo(dimensions: int, epsilon: float) -> Steps:
    """Sweep down the depths, and split each one's best leaf if none above it was better."""
    trials, ages = _Trials(), count()
    leaves: defaultdict[int, list[tuple[float, int, Cell]]] = defaultdict(list)
    cells = [(0, [0.5] * dimensions)]
    splits = 0
    while True:
        for cell, value in (yield from trials.of(cells)):
            if cell[0] < MOST_HALVINGS * dimensions:
                heapq.heappush(leaves[cell[0]], (-value, next(ages), cell))
        best, cells = -math.inf, []
        for depth in sorted(leaves):
            if cells and depth > (1 + splits) ** epsilon:  # However small ε is, one leaf is split.
                break
            if -leaves[depth][0][0] >= best:
                negated, _, cell = heapq.heappop(leaves[depth])
                best, splits = -negated, splits + 1
                cells += _halves(cell)
                if not leaves[depth]:
                    del leaves[depth]
