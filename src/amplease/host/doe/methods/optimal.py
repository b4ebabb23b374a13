"""A D-optimal design: block by block, the pulses that add most to the Fisher information."""

import math

import numpy as np

from amplease.cell.compiling import Floats
from amplease.host.doe.limit_guard import Guard
from amplease.host.doe.methods.information import Information
from amplease.host.doe.methods.inputs import DesignInputs, Progress
from amplease.host.doe.methods.pulses import owed_c, play, shifted
from amplease.host.doe.steps import Steps, draw_steps_s, joined, whole_steps

_CANDIDATES = 16
_GENERATIONS = 4
_BLOCK_S = 600.0
_FEWEST_BLOCKS = 12
_FEWEST_ROWS = 8
_FINEST_ROW_S = 0.5
_REACH_S = 10.0  # Candidates stay within what the guard allows for so long.


def optimal_pulses(terms: DesignInputs, rng: np.random.Generator, progress: Progress) -> Steps:
    row_s = terms.shortest_s * math.ceil(_FINEST_ROW_S / terms.shortest_s)
    rows = whole_steps(terms.duration_s, row_s)
    blocks = min(max(_FEWEST_BLOCKS, round(terms.duration_s / _BLOCK_S)), rows // _FEWEST_ROWS)
    edges = np.linspace(0, rows, max(1, blocks) + 1).round().astype(int)
    guard, information = terms.guard(), Information(terms.cell, terms.ambient_c, row_s, _CANDIDATES)
    steps_s: list[float] = []
    played_a: list[float] = []
    for end, size in zip(edges[1:], np.diff(edges), strict=True):
        mean_a = owed_c(guard, end / rows) / (size * row_s)
        range_a = _reach_a(guard, max(_REACH_S, row_s))
        best = joined(np.ones(size), _best_block(information, rng, size, mean_a, range_a))
        allowed_a = play(guard, Steps(best.duration_s * row_s, best.current_a))
        information.add(np.repeat(allowed_a, best.duration_s.astype(int)))
        steps_s += (best.duration_s * row_s).tolist()
        played_a += allowed_a
        progress(end / rows)
    return joined(steps_s, played_a)


def _reach_a(guard: Guard, duration_s: float) -> tuple[float, float]:
    """A full cell takes no charge now, but will once the block has drawn some."""
    low_a, high_a = (float(guard.allowed_a(a, duration_s)[0]) for a in (-math.inf, math.inf))
    return min(low_a, -guard.discharge_a[0] / 4), max(high_a, guard.charge_a[0] / 4)


def _best_block(
    information: Information,
    rng: np.random.Generator,
    rows: int,
    mean_a: float,
    range_a: tuple[float, float],
) -> Floats:
    """The best of some random blocks, then of its variants with a stretch drawn anew."""
    best_a: Floats | None = None
    best = -math.inf
    for _ in range(_GENERATIONS):
        candidates_a = np.empty((_CANDIDATES, rows))
        for candidate_a in candidates_a:
            first, last = (0, rows) if best_a is None else sorted(rng.choice(rows + 1, 2, False))
            candidate_a[:] = 0.0 if best_a is None else best_a
            candidate_a[first:last] = _pulses_a(rng, last - first, range_a)
            candidate_a[:] = shifted(candidate_a, np.ones(rows), mean_a, range_a)
        scores = information.gains(candidates_a)
        if scores.max() > best:
            best_a, best = candidates_a[scores.argmax()], scores.max()
    assert best_a is not None
    return best_a


def _pulses_a(rng: np.random.Generator, rows: int, range_a: tuple[float, float]) -> Floats:
    """Fast or slow, and anything from evenly spread to only the two extremes."""
    shortest = min(rows, round(2 ** rng.uniform(0, 5)))
    lengths = draw_steps_s(rng, rows, shortest, shortest * 2 ** rng.uniform(3, 5)).astype(int)
    lengths[-1] += rows - lengths.sum()
    levels = (rng.uniform(-1, 1, len(lengths)) * 2 ** rng.uniform(0, 4)).clip(-1, 1)
    current_a: Floats = np.interp(levels, (-1, 1), range_a).repeat(lengths)
    return current_a
