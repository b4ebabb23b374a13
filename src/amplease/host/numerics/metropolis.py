"""The modified Metropolis–Hastings sampler of Au and Beck (2001), for many chains at once."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from amplease.cell.compiling import compiled, inlined
from amplease.host.numerics.distributions import Floats

Model = Callable[[Floats], Floats]  # Rows of standard normal variables in, a value for each out.

FIRST_SCALE = 1.0
_WANTED_MOVES = 0.35
_WANTED_MOVES_ON_A_LINE = 0.18  # In a tail, half the proposals fail however short they are.
_WIDEST_SPREAD = 2.0
_HALF_THE_DIGITS = 2.0**26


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
    spread, draws = _spread(points[0]), np.empty((count, dimensions))
    wanted = _WANTED_MOVES if dimensions > 1 else _WANTED_MOVES_ON_A_LINE
    evaluations = 0
    for index in range(1, length):
        moved, candidates = _propose(points[index - 1], rng.random(out=draws), spread, float(scale))
        found = np.array(model(candidates) if len(moved) else (), dtype=float)
        kept = _accept(points, values, index, moved, candidates, found, float(above))
        evaluations += len(moved)
        if len(moved):
            scale = min(scale * math.exp((kept / count - wanted) / math.sqrt(index)), 10.0)
    return Chains(points, values, scale, evaluations)


@compiled
def _spread(seeds: Floats) -> Floats:
    """Each component's standard deviation, or 1 if it has none, in the shape of the seeds."""
    count, dimensions = seeds.shape
    spread = np.empty((count, dimensions))
    for axis in range(dimensions):
        total = squares = 0.0
        for chain in range(count):
            offset = seeds[chain, axis] - seeds[0, axis]
            total, squares = total + offset, squares + offset * offset
        variance = squares / count - (total / count) * (total / count)
        for chain in range(count):
            spread[chain, axis] = math.sqrt(variance) if variance > 1e-24 else 1.0
    return spread


@compiled
def _propose(
    points: Floats, draws: Floats, spread: Floats, scale: float
) -> tuple[NDArray[np.intp], Floats]:
    """The chains in which some component moves, and where to."""
    count, dimensions = points.shape
    moved, candidates = np.empty(count, np.intp), np.empty((count, dimensions))
    # One flat loop with no call in it, so that it is vectorised.
    old, new, draw, widths = points.ravel(), candidates.ravel(), draws.ravel(), spread.ravel()
    for at in range(len(old)):
        # Drawing costs most, so a draw's first digits make the step and the rest judge it.
        first = np.floor(draw[at] * _HALF_THE_DIGITS)
        rest = draw[at] * _HALF_THE_DIGITS - first
        width = scale * widths[at] if scale * widths[at] < _WIDEST_SPREAD else _WIDEST_SPREAD
        step = ((2 * first + 1) / _HALF_THE_DIGITS - 1) * math.sqrt(3) * width
        new[at] = old[at] + (step if rest * _exp(step * (old[at] + step / 2)) < 1 else 0.0)
    row = 0
    for chain in range(count):
        axis = 0
        while axis < dimensions and candidates[chain, axis] == points[chain, axis]:
            axis += 1
        if axis < dimensions:
            for axis in range(dimensions * (row < chain)):
                candidates[row, axis] = candidates[chain, axis]
            moved[row] = chain
            row += 1
    return moved[:row], candidates[:row]


@inlined
def _exp(x: float) -> float:
    """To seven digits below 8. Unlike `math.exp`, it can be vectorised."""
    y = x / 256
    power = 1 + y * (1 + y * (1 / 2 + y * (1 / 6 + y / 24)))
    for _ in range(8):
        power *= power
    return power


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
    before, now = points[index - 1].ravel(), points[index].ravel()
    for at in range(len(now)):
        now[at] = before[at]
    for chain in range(count):
        values[index, chain] = values[index - 1, chain]
    kept = 0
    for row in range(len(moved)):
        if found[row] > above:
            kept += 1
            values[index, moved[row]] = found[row]
            for axis in range(dimensions):
                points[index, moved[row], axis] = candidates[row, axis]
    return kept
