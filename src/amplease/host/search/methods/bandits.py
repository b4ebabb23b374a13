"""HOO (Bubeck and others, 2011), and POO (Grill and others, 2015), which runs several of it.

All instances share one tree of cells. A cell is tried once, at a random point, and any other
instance that reaches it looks the value up. Each instance has its own counts and bounds.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from amplease.base.errors import AmpleaseError
from amplease.cell.compiling import compiled
from amplease.host.numerics.distributions import Floats
from amplease.host.search.methods.ask_tell import Steps

MAX_TALLIES = 2**26  # Instances times cells: 1.5 GiB.

Ints = NDArray[np.int64]
Tree = tuple[Ints, Floats, Floats, Ints]  # Links, each cell's corner and value, and the totals.
Instances = tuple[Floats, Floats, float]  # Tallies by instance and cell, each one's ρ, and ν.

_LOWER, _UPPER, _PARENT, _DEPTH = range(4)
_VISITS, _SUM, _BOUND = range(3)
_CELLS, _PULLS, _TURN = range(3)
_ROOT = 1  # Cell 0 stands for every child that is not there yet.
_FIRST_ROOM = 256


@compiled
def _bound(tally: Floats, links: Ints, cell: int) -> float:
    """The higher of the children's bounds."""
    lower, upper = links[cell, _LOWER], links[cell, _UPPER]
    if not (tally[lower, _VISITS] and tally[upper, _VISITS]):
        return math.inf
    return float(max(tally[lower, _BOUND], tally[upper, _BOUND]))


@compiled
def _back_up(
    tree: Tree, instances: Instances, which: int, cell: int, visits: int, reward: float
) -> None:
    """Only this path's bounds are renewed, so a pull costs its depth and not the whole tree."""
    tally, rho, nu = instances[0][which], instances[1][which], instances[2]
    links, doubt = tree[0], 2 * math.log(tree[3][_CELLS] - 1)  # Of the runs so far.
    while cell:
        tally[cell, _VISITS] += visits
        tally[cell, _SUM] += reward
        hope = tally[cell, _SUM] / tally[cell, _VISITS] + math.sqrt(doubt / tally[cell, _VISITS])
        hope += nu * rho ** links[cell, _DEPTH]
        tally[cell, _BOUND] = min(hope, _bound(tally, links, cell))
        cell = links[cell, _PARENT]


@compiled
def _pull(tree: Tree, instances: Instances, which: int, coins: Floats) -> None:
    """Follow the higher bounds to a cell that is new to this instance."""
    (links, corners, values, totals), tally = tree, instances[0][which]
    cell, parent, side = _ROOT, 0, 0
    while tally[cell, _VISITS]:
        lower, upper = links[cell, _LOWER], links[cell, _UPPER]
        low = tally[lower, _BOUND] if tally[lower, _VISITS] else math.inf
        high = tally[upper, _BOUND] if tally[upper, _VISITS] else math.inf
        # The coin belongs to the cell, so that instances break a tie alike and share more runs.
        side = int(coins[cell % len(coins)] < 0.5 if low == high else high > low)
        parent, cell = cell, links[cell, side]
    if not cell:
        cell = links[parent, side] = totals[_CELLS]
        totals[_CELLS] += 1
        halvings, axis = divmod(links[parent, _DEPTH], corners.shape[1])
        links[cell, _PARENT], links[cell, _DEPTH] = parent, links[parent, _DEPTH] + 1
        for each in range(corners.shape[1]):
            corners[cell, each] = corners[parent, each]
        corners[cell, axis] += side * 0.5 ** (halvings + 1)
        values[cell] = values[parent]  # A guess, until it is told.
    totals[_PULLS] += 1
    _back_up(tree, instances, which, cell, 1, values[cell])


@compiled
def _play(tree: Tree, instances: Instances, coins: Floats, until_cells: int, reach: float) -> bool:
    """Pull the instances in turn until there are enough cells. False: double them first."""
    tallies, totals = instances[0], tree[3]
    while totals[_CELLS] < until_cells:
        pulls = totals[_PULLS]
        if not totals[_TURN] and pulls > 2 and len(tallies) <= reach * _spread(pulls):
            return False
        which = totals[_TURN]
        _pull(tree, instances, which, coins)
        if not which or tallies[which, _ROOT, _VISITS] >= tallies[0, _ROOT, _VISITS]:
            totals[_TURN] = (which + 1) % len(tallies)  # A new instance first catches up.
    return True


@compiled
def _spread(pulls: int) -> float:
    return math.log(pulls / math.log(pulls))


@compiled
def _place(tree: Tree, first: int, shares: Floats) -> None:
    """Turn `shares` into points, within the cells from `first` on."""
    links, corners = tree[0], tree[1]
    for row in range(len(shares)):
        halvings, axis = divmod(links[first + row, _DEPTH], corners.shape[1])
        for each in range(corners.shape[1]):
            size = 0.5 ** (halvings + (each < axis))
            shares[row, each] = corners[first + row, each] + size * shares[row, each]


@compiled
def _tell(tree: Tree, instances: Instances, first: int, told: Floats) -> None:
    values = tree[2]
    for cell in range(first, first + len(told)):
        value = told[cell - first]
        if math.isnan(value):
            value = values[0]
        values[0] = min(values[0], value)  # What a run that gave no value counts as.
        for which in range(len(instances[0])):
            if instances[0][which, cell, _VISITS]:
                _back_up(tree, instances, which, cell, 0, value - values[cell])
        values[cell] = value


def bandits(
    dimensions: int, nu: float, rho: float, several: bool, width: int, rng: np.random.Generator
) -> Steps:
    """One instance is HOO. With `several` it is POO, and `rho` is the highest that it tries."""
    room = _FIRST_ROOM + width
    totals = np.array([_ROOT + 1, 0, 0], dtype=np.int64)
    tree = (np.zeros((room, 4), np.int64), np.zeros((room, dimensions)), np.zeros(room), totals)
    instances = (np.zeros((1, room, 3)), np.array([float(rho)]), float(nu))
    reach = math.log(2) / math.log(1 / rho) / 2 if several else 0.0
    coins = rng.random(8191)
    first = _ROOT
    while True:
        if first + width > room:
            tree = (_doubled(tree[0], 0), _doubled(tree[1], 0), _doubled(tree[2], 0), totals)
            instances, room = (_doubled(instances[0], 1), *instances[1:]), 2 * room
        while not _play(tree, instances, coins, first + width, reach):
            count = len(instances[1])
            between = rho ** (2 * count / (2 * np.arange(1, count + 1) + 1))
            instances = (_doubled(instances[0], 0), np.append(instances[1], between), instances[2])
        points = rng.random((width, dimensions))
        _place(tree, first, points)
        _tell(tree, instances, first, np.array((yield points), dtype=float))
        first += width


def _doubled(array: Any, axis: int) -> Any:
    if array.ndim == 3 and 2 * array.size > 3 * MAX_TALLIES:
        raise AmpleaseError(
            f"POO's {len(array):,} instances would outgrow their memory; lower --rho or --budget"
        )
    return np.concatenate([array, np.zeros_like(array)], axis=axis)
