"""Climbs from one point towards the threshold, by the simplex method of Nelder and Mead.

It only compares values, so their scale does not matter, and it reshapes itself to a slanted ridge.
"""

from collections.abc import Callable, Generator
from dataclasses import dataclass

import numpy as np

from amplease.host.numerics.distributions import Floats
from amplease.host.search.methods.quadratics import guess_top

_SMALLEST = 1e-7
_MOST_TURNS = 60  # For each dimension.


@dataclass(frozen=True)
class Peak:
    point: Floats
    value: float


Climb = Generator[Floats, Floats, Peak]


def folded(points: Floats) -> Floats:
    """Mirrored back into the unit cube. Clipping would flatten a simplex against the wall."""
    return np.asarray(1 - np.abs(np.abs(points) % 2 - 1))


class _Trail:
    """Every run of one climb."""

    def __init__(self, start: Peak) -> None:
        self.points, self.values = [start.point], [start.value]

    def run(self, points: Floats) -> Generator[Floats, Floats, Floats]:
        within = folded(points)
        values = yield within
        self.points += list(within)
        self.values += values.tolist()
        return values


def climb(
    start: Peak,
    size: float,
    threshold: float,
    usual: float,
    rng: np.random.Generator,
    known: Callable[[Peak, float], bool],
) -> Climb:
    """Stop at the threshold, on a top below it, or once `known` says that this hill is done.

    `usual` is a typical value of the model, against which a top's flatness is judged.
    """
    dimensions = len(start.point)
    trail = _Trail(start)
    axes = np.linalg.qr(rng.standard_normal((dimensions, dimensions)))[0]
    points = np.vstack([start.point, start.point + size * axes])
    values = np.append(start.value, (yield from trail.run(points[1:])))
    next_guess, guessed = 0, Peak(start.point + np.inf, start.value)
    for turn in range(_MOST_TURNS * dimensions):
        order = np.argsort(-values, kind="stable")
        points, values = points[order], values[order]
        best = Peak(folded(points[0]), float(values[0]))
        width = float(np.abs(points - points[0]).max())
        if best.value >= threshold or width < _SMALLEST or best.value == values[-1]:
            break
        spread, risen = best.value - values[-1], best.value - min(usual, start.value)
        if spread < 0.02 * risen and 4 * spread < threshold - best.value and width < 0.4 * size:
            break
        if turn % dimensions == 0 and known(best, width):
            break
        top = None
        if turn >= next_guess:
            next_guess = turn + dimensions
            top = guess_top(np.array(trail.points), np.array(trail.values))
        if top is None:
            yield from _improve(trail, points, values)
            continue
        (value,) = yield from trail.run(top[None])
        if value > best.value:
            points[-1], values[-1], next_guess = top, value, 0
        # Two guesses that agree, in place and in value, confirm a top below the threshold.
        is_near = np.abs(top - guessed.point).max() < 0.2 * min(width, size)
        margin = min(0.01 * risen, 0.05 * (threshold - best.value))
        if is_near and np.ptp([value, guessed.value, best.value]) < margin:
            break
        guessed = Peak(top, value)
    highest = int(values.argmax())
    return Peak(folded(points[highest]), float(values[highest]))


def _improve(trail: _Trail, points: Floats, values: Floats) -> Generator[Floats, Floats, None]:
    """Move the worst corner, in place. The factors follow the dimension, as in Gao and Han."""
    dimensions = max(points.shape[1], 2)
    middle = points[:-1].mean(axis=0)
    away = middle - points[-1]
    point = middle + away
    (value,) = yield from trail.run(point[None])
    if value > values[0]:
        further = middle + (1 + 2 / dimensions) * away
        (further_value,) = yield from trail.run(further[None])
        if further_value > value:
            point, value = further, further_value
    elif value <= values[-2]:
        to_beat = max(value, values[-1])
        point = middle + (0.75 - 0.5 / dimensions) * (away if value > values[-1] else -away)
        (value,) = yield from trail.run(point[None])
        if value <= to_beat:
            points[1:] = points[0] + (1 - 1 / dimensions) * (points[1:] - points[0])
            values[1:] = yield from trail.run(points[1:])
            return
    points[-1], values[-1] = point, value
