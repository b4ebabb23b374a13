"""The NARX net on cycles that it never saw, and the paper's tables 1 and 2.

Usage: python -m benchmarks.narx FOLDER [us06] [camel] [left_out] [table]

FOLDER holds P. Kollmeyer's Panasonic 18650PF tests, named as 25c_cycle_1.mat is. The first two
parts run by default.
"""

import sys
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy.spatial.distance import cdist

from amplease.host.console.terminal import print_table
from amplease.host.data import read_recording
from amplease.host.fit import ocv_from_slow_cycle
from amplease.host.narx import NarxOptions, predict_narx, train_narx
from amplease.host.narx.comparison import compare_subsets
from amplease.host.narx.network import INPUTS, NEURONS, joined
from amplease.host.narx.problem import one_step
from amplease.host.narx.report import comparison_table
from amplease.host.numerics.marquardt import descend

CYCLES = ["cycle_1", "cycle_2", "cycle_3"]
OPTIONS = NarxOptions(2.9, nominal_v=3.6)


def read(folder, *names):
    return [read_recording(folder / f"25c_{name}.mat") for name in names]


def score(folder, trained, tested, seed, target):
    started_s = time.process_time()
    fit = train_narx(read(folder, *trained), replace(OPTIONS, seed=seed))
    spent_s = time.process_time() - started_s
    (test,) = read(folder, tested)
    blind = replace(test, temperature_c=None, ambient_c=None)
    errors = [predict_narx(fit.model, each, 1.0).nrmse_percent for each in (test, blind)]
    print(
        f"{tested}, seed {seed}: NRMSE {errors[0]:.3f} % (target {target}); {errors[1]:.3f} with "
        f"no temperature; trained in {spent_s:.0f} CPU seconds (90)",
        flush=True,
    )


def us06(folder):
    for seed in range(5):
        score(folder, CYCLES, "us06", seed, 0.55)


def left_out(folder):
    for name in CYCLES:
        score(folder, [other for other in CYCLES if other != name], name, 0, "none")


def table(folder):
    ocv = ocv_from_slow_cycle(*read(folder, "ocv_c20"))
    found = compare_subsets(read(folder, *CYCLES), read(folder, "us06"), OPTIONS, ocv=ocv)
    print_table(*comparison_table(found))


def humps(points):
    """The six-hump camel over [-2, 2] × [-1, 1], scaled so that its range is close to 1."""
    x, y = 2 * points[:, 0], points[:, 1]
    heights = (4 - 2.1 * x**2 + x**4 / 3) * x**2 + x * y + (4 * y**2 - 4) * y**2
    inputs = np.column_stack([points, np.zeros((len(x), INPUTS - 3)), np.ones(len(x))])
    return one_step(inputs, heights / 6.765 - 0.3)


def camel(_, nets=30):
    """The paper gives neither its domain nor its extra points, so those are ours."""
    rng = np.random.default_rng(0)
    grid = np.stack(np.meshgrid(*[np.linspace(-1, 1, 41)] * 2), axis=-1).reshape(-1, 2)
    even = grid[:1]
    while len(even) < 49:
        even = np.vstack([even, grid[cdist(grid, even).min(axis=1).argmax()]])
    crowded = np.vstack([even, even[8] * 0.95 + rng.uniform(-0.05, 0.05, (16, 2))])
    no_direct_path = joined(0, 0, [1e6] * (INPUTS - 1) + [0])
    starts = [
        joined(rng.normal(0, 2, (INPUTS, NEURONS)), rng.normal(0, 0.03, NEURONS), 0)
        for _ in range(nets)
    ]
    for name, points, paper in (("49 even points", even, 1.833), ("and 16 more", crowded, 2.632)):
        problem = humps(points)
        runs = [descend(problem, start, 1000, no_direct_path) for start in starts]
        seen, unseen = (
            100 * np.sqrt([each.error(run.weights) for run in runs])
            for each in (problem, humps(grid))
        )
        print(
            f"{name}: NRMSE {unseen.mean():.2f} ± {unseen.std() / nets**0.5:.2f} % (the paper "
            f"{paper}), {seen.mean():.4f} in training, "
            f"{np.mean([run.epochs for run in runs]):.0f} epochs",
            flush=True,
        )


if __name__ == "__main__":
    parts = {part.__name__: part for part in (us06, camel, left_out, table)}
    for part in sys.argv[2:] or ("us06", "camel"):
        parts[part](Path(sys.argv[1]))
