"""`cover`: scatter runs, climb every separate hill, and then map each critical region.

The scale of the values does not matter, so there is nothing to tune. Its batches do not depend on
the number of workers, and so neither does its result.
"""

from collections.abc import Sequence
from itertools import product

import numpy as np

from amplease.host.search.methods.ask_tell import Steps
from amplease.host.search.methods.mapping import fill_gaps
from amplease.host.search.methods.survey import Survey

_SCATTERS = (0.15, 0.35, 0.55, 0.75, 0.8)  # Each a share of the runs that are left to search with.
_MOST_CLIMBERS = 16
_MOST_MAPPED = 512  # In one batch.
_MAP_BATCHES = 24


def cover(
    dimensions: int, budgets: Sequence[int], threshold: float, rng: np.random.Generator
) -> Steps:
    survey = Survey(dimensions, budgets[-1], threshold, rng)
    # Engineered systems often fail where every parameter is at an end of its range.
    if 2**dimensions <= budgets[0] // 50:
        yield from survey.scatter(np.array(list(product((0.0, 1.0), repeat=dimensions))))
    for total in budgets:
        yield from _spend(survey, total, rng)


def _spend(survey: Survey, total: int, rng: np.random.Generator) -> Steps:
    budget, dimensions = total - survey.count, survey.dimensions
    # Hills are harder to find in more dimensions, and so less is kept for the map.
    for_the_map = int(budget * {1: 0.6, 2: 0.6, 3: 0.35}.get(dimensions, 0.16))
    climbers = min(_MOST_CLIMBERS, max(2, budget // (60 * dimensions)))
    for share in _SCATTERS:
        # Until something is critical, there is nothing to map.
        if (left := total - for_the_map * survey.found - survey.count) <= 0:
            break
        count = min(_even(share * left), left)
        yield from survey.explore(count)
        # A climb that is under way matters more than the last part of the map.
        yield from survey.hunt(total - for_the_map // 2 * survey.found, 6 + count // 20, climbers)
    if not survey.found and total > survey.count:
        yield from survey.explore(total - survey.count)
    size = min(_MOST_MAPPED, _even(max(4, for_the_map / _MAP_BATCHES)))
    while left := total - survey.count:
        critical = survey.values >= survey.threshold
        yield from survey.run(fill_gaps(survey.points, critical, min(size, left), rng))


def _even(count: float) -> int:
    return 2 * max(1, round(count / 2))
