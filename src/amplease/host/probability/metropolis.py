"""The modified Metropolis–Hastings sampler of Au and Beck (2001), for many chains at once."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from amplease.host.probability.distributions import Floats
from amplease.sim.compiling import compiled

Model = Callable[[Floats], Floats]  # Rows of standard normal variables in, a value for each out.

FIRST_SCALE = 1.0
_WANTED_MOVES = 0.35
_WANTED_MOVES_ON_A_LINE = 0.18  # In a tail, half the proposals fail however short they are.
_WIDEST_SPREAD = 2.0


@dataclass(frozen=True)
class Chains:
    points: Floats  # Step, chain, dimension. The first step holds the seeds.
    values: Floats
    scale: float  # Where the tuning ended: a good start for the next level.
    evaluations: int


def modified_metropolis(
    model: Model,
    seeds: Floats,
    seed_values: Floats,
    above: float,
    length: int,
    rng: np.random.Generator,
    scale: float = FIRST_SCALE,
) -> Chains:
    """Grow a chain from each seed, over the standard normal given that `model > above`.

    Each component is proposed and accepted on its own, and then the model judges the whole point.
    The proposal is uniform, `scale` times as wide as the seeds are spread.
    """
    count, dimensions = seeds.shape
    points, values = np.empty((length, count, dimensions)), np.empty((length, count))
    points[0], values[0] = seeds, seed_values
    spread = seeds.std(axis=0)
    spread[spread < 1e-12] = 1.0
    steps = rng.random((length - 1, count, dimensions))
    allowances = rng.standard_exponential((length - 1, count, dimensions))
    wanted = _WANTED_MOVES if dimensions > 1 else _WANTED_MOVES_ON_A_LINE
    evaluations = 0
    for index in range(1, length):
        moved, candidates = _propose(points, index, steps, allowances, spread, float(scale))
        found = np.array(model(candidates) if len(moved) else (), dtype=float)
        kept = _accept(points, values, index, moved, candidates, found, float(above))
        evaluations += len(moved)
        if len(moved):
            scale = min(scale * math.exp((kept / count - wanted) / math.sqrt(index)), 10.0)
    return Chains(points, values, scale, evaluations)


@compiled
def _propose(
    points: Floats, index: int, steps: Floats, allowances: Floats, spread: Floats, scale: float
) -> tuple[NDArray[np.intp], Floats]:
    """The chains in which some component moves, and where to."""
    _, count, dimensions = points.shape
    moved, candidates = np.empty(count, np.intp), np.empty((count, dimensions))
    row = 0
    for chain in range(count):
        moves = 0
        for axis in range(dimensions):
            here, width = points[index - 1, chain, axis], min(scale * spread[axis], _WIDEST_SPREAD)
            step = (2 * steps[index - 1, chain, axis] - 1) * math.sqrt(3) * width
            # The density's ratio exceeds a uniform draw, in logarithms.
            taken = step * (2 * here + step) < 2 * allowances[index - 1, chain, axis]
            candidates[row, axis] = here + step * taken
            moves += taken
        moved[row] = chain
        row += moves > 0
    return moved[:row], candidates[:row]


@compiled
def _accept(
    points: Floats,
    values: Floats,
    index: int,
    moved: NDArray[np.intp],
    candidates: Floats,
    found: Floats,
    above: float,
) -> int:
    """Fill in a step of every chain, and count those that went somewhere new."""
    if len(found) != len(moved):
        raise ValueError("the model must give one value for each row")
    _, count, dimensions = points.shape
    for chain in range(count):
        values[index, chain] = values[index - 1, chain]
        for axis in range(dimensions):
            points[index, chain, axis] = points[index - 1, chain, axis]
    kept = 0
    for row in range(len(moved)):
        if found[row] > above:
            kept += 1
            values[index, moved[row]] = found[row]
            for axis in range(dimensions):
                points[index, moved[row], axis] = candidates[row, axis]
    return kept
