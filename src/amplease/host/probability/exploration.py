"""Looks for every way to fail, before any is weighed.

Subset simulation alone follows whichever way looks likeliest at first. It loses one that rises
late, hides behind a plateau or stands beside a broad near miss. So two more searches run:
climbs from each separate hill, and runs scattered far into the tails.
"""

from contextlib import suppress

import numpy as np
from scipy import special

from amplease.host.numerics.distributions import Floats
from amplease.host.numerics.metropolis import Model
from amplease.host.numerics.subset_simulation import subset_simulation
from amplease.host.probability.walkers import Walkers, least_like, spread_out
from amplease.host.search.methods.ask_tell import Steps
from amplease.host.search.methods.survey import Survey

# Shares of the budget.
_HILLS, _TAILS, _LEVELS, _WALKS = 0.16, 0.06, 0.22, 0.12
_LEVELS_ALONE = 0.36  # If nothing else has found a failure.
_MANY_HILLS, _LEVELS_AMONG_HILLS = 0.48, 0.06  # If failures may be islands.

_FEWEST_AFTER_HILLS = 500
_WAVES = 4  # Of walkers. Each starts away from where the earlier ones ended.
_MOST_WALKERS = 200
_EDGE = 1e-15
_SPREADS = (1.5, 4.5)
_CLIMBERS = 8
_OUTWARDS = 2.0  # Standard deviations.
_LATER_SCATTERS = (0.35, 0.55)  # Each a share of what is left.


class Ledger:
    """Wraps the model, and keeps what it was asked and what it said."""

    def __init__(self, model: Model, threshold: float) -> None:
        self._model, self.threshold, self.count = model, threshold, 0
        self._points: list[Floats] = []
        self._values: list[Floats] = []

    def __call__(self, points: Floats) -> Floats:
        self._points.append(points)
        self._values.append(self._model(points))
        self.count += len(points)
        return self._values[-1]

    def split(self) -> tuple[Floats, Floats]:
        """The failures so far, and the other runs."""
        points, failed = np.vstack(self._points), np.concatenate(self._values) >= self.threshold
        return points[failed], points[~failed]


def explore(ledger: Ledger, dimensions: int, budget: int, rng: np.random.Generator) -> Floats:
    """Failures of every kind that was found, each near where that kind is likeliest."""
    threshold = ledger.threshold
    is_hilly = _climb_hills(ledger, dimensions, budget, rng)
    _scatter_widely(ledger, dimensions, max(int(_TAILS * budget), min(100, budget // 6)), rng)
    found = ledger.split()[0]
    allowed = (_LEVELS_AMONG_HILLS if is_hilly else _LEVELS) * budget
    if not len(found):
        allowed = min(_LEVELS_ALONE * budget, (budget - ledger.count) / 2)
    last = subset_simulation(
        ledger,
        dimensions,
        threshold,
        rng,
        per_level=max(10, int(allowed / 10)),
        level_probability=0.2,
        max_levels=40,
        budget=allowed,
    ).levels[-1]
    sampled = np.unique(last.points[last.passed], axis=0)
    failures, others = ledger.split()
    if not len(failures):
        return failures
    # What fails when it is too high often fails when it is too low.
    mirrored = -spread_out(failures, min(len(failures), 2 + budget // 1000))
    found = np.vstack([found, mirrored[ledger(mirrored) >= threshold]])
    runs = min(int(_WALKS * budget), (budget - ledger.count) // 3)
    steps = min(20 + 3 * dimensions + budget // 2000, runs // 2)
    walkers = Walkers(ledger, threshold, others, steps, rng)
    count = min(runs // steps, _MOST_WALKERS)
    walkers.start_at(spread_out(failures, count // 5 + 1))
    for some in np.diff(np.linspace(count // 5 + 1, count, _WAVES + 1).astype(int)):
        strays, ends = found if len(found) else failures, walkers.ends
        if not is_hilly:
            ends = np.vstack([ends, sampled.mean(axis=0)]) if len(sampled) else ends
            strays = least_like(strays, ends)
        if some:
            walkers.start_at(spread_out(strays, some, ends))
    walked = walkers.visited
    return np.vstack([walked, rng.permutation(sampled)[: max(len(walked), 50)]])


def _climb_hills(model: Ledger, dimensions: int, budget: int, rng: np.random.Generator) -> bool:
    """Returns whether the model has a hill that falls away outwards.

    Where there is one there may be many, which no other search would find, so it then spends more.
    """
    threshold, least = model.threshold, int(_HILLS * budget)
    most = max(least, int(min(_MANY_HILLS * budget, budget - _FEWEST_AFTER_HILLS)))
    survey = Survey(dimensions, most, threshold, rng)
    climbers = min(_CLIMBERS, max(1, least // (12 * dimensions**2)))
    _drive(survey.explore(least // 3), model)
    _drive(survey.hunt(least, 2 + least // 40, climbers), model)
    peaks = survey.peaks[: (most - survey.count) // 2]
    if not peaks:
        return False
    tops = _as_normal(np.array([peak.point for peak in peaks]))
    outwards = tops / np.maximum(np.linalg.norm(tops, axis=1, keepdims=True), 1e-9)
    beyond = model(tops + _OUTWARDS * outwards)
    if not (beyond < [min(peak.value, threshold) for peak in peaks]).any():
        return False
    most -= len(peaks)
    for share in _LATER_SCATTERS:
        if count := int(share * (most - survey.count)):
            _drive(survey.explore(count), model)
            _drive(survey.hunt(most, 6 + count // 12, climbers), model)
    return True


def _as_normal(shares: Floats) -> Floats:
    return np.asarray(special.ndtri(np.clip(shares, _EDGE, 1 - _EDGE)))


def _drive(steps: Steps, model: Model) -> None:
    with suppress(StopIteration):
        shares = next(steps)
        while True:
            shares = steps.send(model(_as_normal(shares)))


def _scatter_widely(model: Model, dimensions: int, count: int, rng: np.random.Generator) -> None:
    points = rng.standard_normal((count, dimensions)) * rng.uniform(*_SPREADS, (count, 1))
    model(np.clip(points, -8, 8))
