"""Bias and honesty of `amplease probability`, on random problems with exact answers.

Every seed is a new problem, of 2 to 10 dimensions. None was seen while the method was written.
"""

import argparse
from collections import defaultdict
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np

from amplease.host.console.terminal import print_table, progress
from amplease.host.probability.estimate import estimate_probability
from tests.support.landscapes import THRESHOLD
from tests.support.rare_events import FAMILIES, rare_event

FIRST_SEED = 20_000
POWERS = (2, 4, 6, 8)


def trial(index, budget):
    """The problem's two groups, and how its estimate fared."""
    turn, which = divmod(index, len(POWERS))
    family, truth = FAMILIES[turn % len(FAMILIES)], 10.0 ** -POWERS[which]
    model, dimensions = rare_event(family, FIRST_SEED + index, truth)
    found = estimate_probability(model, dimensions, THRESHOLD, budget, index)
    ratio = 0.0 if found.is_bound else found.probability / truth  # A bound is no estimate.
    held = found.interval[0] <= truth <= found.interval[1]
    return (f"1e-{POWERS[which]}", family.__name__), (ratio, held, found.is_bound)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=200, help="for each probability")
    parser.add_argument("--budget", type=int, default=10_000)
    parser.add_argument("--workers", type=int, default=2)
    options = parser.parse_args()
    count, groups = len(POWERS) * options.seeds, defaultdict(list)
    with ProcessPoolExecutor(options.workers) as pool, progress("estimating", count) as advance_to:
        trials = pool.map(partial(trial, budget=options.budget), range(count))
        for done, (names, result) in enumerate(trials, start=1):
            for name in names:
                groups[name].append(result)
            advance_to(done)
    rows = []
    for group, results in sorted(groups.items()):
        ratios, held, bounds = np.array(results).T
        error = np.median(np.abs(ratios - 1))
        figures = (
            f"{ratios.mean():.3f}",
            f"{held.mean():.1%}",
            f"{error:.1%}",
            f"{bounds.sum():g}",
        )
        rows.append([group, str(len(results)), *figures])
    headings = ["Mean / truth (0.9 to 1.1)", "Intervals that hold it (90 %)", "Median error"]
    print_table(["Problems", "Count", *headings, "Bounds"], rows)


if __name__ == "__main__":
    main()
