"""Fits builtin:lg-m50 again, and prints its error on each test.

Usage: python -m benchmarks.cell_m50 FOLDER OUT.toml, where FOLDER holds ocv.mat and rate_tests.mat:
the OCV and rate tests of github.com/WDWidanage/Simscape-Battery-Library.
"""

import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import scipy.io
from scipy.optimize import least_squares

from amplease.base.ranges import Range
from amplease.cell.file import CellLimits, save_cell
from amplease.host.data import Recording
from amplease.host.fit import FitOptions, ocv_from_table
from amplease.host.fit.estimation.unknowns import ONE_KNOT, Unknowns
from amplease.host.fit.fitting import fit_problem, rounded
from amplease.host.fit.posing import pose

OHMIC_OHM = 0.022
LEFT_OUT = (
    "charge_factor",
    "capacity_factor",
)  # The built-in cell holds its rated 5 Ah throughout.
NOTE = (
    "Fitted to W. D. Widanage's OCV and rate tests (MIT licence, "
    "github.com/WDWidanage/Simscape-Battery-Library). Those step the current only at full and "
    "empty, so from 20 to 85 % R0 is set to 22 milliohms. The limits are set too."
)


def recording(name, test):
    """The tests were logged at different rates. Thinned, each counts about the same."""
    time_s, current_a = test["timeVec"], test["currVec"]
    steps = np.flatnonzero(abs(np.diff(current_a)) > 0.2)
    since_s = time_s - time_s[steps[(np.searchsorted(steps, np.arange(len(time_s))) - 1).clip(0)]]
    spacing_s = np.where(since_s < 30, 1, np.where(abs(current_a) > 2, 10, 60))
    slots = np.floor(time_s / spacing_s)
    rows = np.unique([0, *np.flatnonzero(np.diff(slots)) + 1, *steps, *steps + 1])
    columns = (time_s, current_a, test["volVec"], test["cellTemp_mid"])
    return Recording(*(np.array(column[rows], float) for column in columns), source=name)


def step_resistance(recordings):
    """From the steps out of each rest: log R0 when full and when empty, per_c, and the scatter."""
    rows, logs = [], []
    for test in recordings:
        change_a = np.diff(test.current_a)
        starts = np.flatnonzero((abs(change_a) > 0.2) & (test.current_a[:-1] == 0))
        for row in starts:
            celsius = test.temperature_c[row]
            warmer = (celsius - 25) * 298.15 / (celsius + 273.15)
            rows.append([change_a[row] < 0, change_a[row] > 0, warmer])
            logs.append(np.log(np.diff(test.voltage_v)[row] / change_a[row]))
    # Robustly, since a few steps lie far from the rest.
    found = least_squares(
        lambda x: np.array(rows, float) @ x - logs, [-3.5, -3.5, 0], loss="soft_l1", f_scale=0.02
    )
    return *found.x, 1.48 * float(np.median(abs(found.fun)))


def with_r0_held(problem, full, empty, per_c):
    """Long constant currents cannot tell R0 from a pair, and would outweigh the few steps."""
    blocks = []
    for block in problem.unknowns.blocks:
        if (block.kind, block.owner) == ("ohm", 0):
            blocks.append(replace(block, knots=np.array([0, 0.2, 0.85, 1])))
        elif block.kind in ("per_c", "tau_s") and block.owner < 2:
            blocks.append(replace(block, knots=ONE_KNOT))
        elif block.kind not in LEFT_OUT and (block.kind, block.owner) != ("bend", 0):
            blocks.append(block)
    unknowns = Unknowns(replace(problem.unknowns.base, capacity=None), tuple(blocks))
    for bound in unknowns.bounds:
        bound[unknowns.places["ohm", 0]] = empty, *np.log([OHMIC_OHM] * 2), full
        bound[unknowns.places["per_c", 0]] = per_c
    return replace(problem, unknowns=unknowns)


def main(folder, output):
    table = scipy.io.loadmat(folder / "ocv.mat", simplify_cells=True)["LGM50_5Ah_OCV"]["T25"]
    tests = scipy.io.loadmat(folder / "rate_tests.mat", simplify_cells=True)["LGM50_5Ah_RateTest"]
    recordings = [
        recording(f"{celsius} {rate}", test)
        for celsius, rates in tests.items()
        for rate, test in rates.items()
    ]
    ocv = ocv_from_table(table["refSoC"], table["meanOCV"], "ocv.mat")
    options = FitOptions(capacity_ah=5.0, pairs=2, hysteresis=False, check=False)
    *r0, scatter = step_resistance(recordings)
    problem = with_r0_held(pose(recordings, ocv, options), *r0)
    fit = fit_problem(problem, ocv, options, lambda share: None)
    for test in fit.tests:
        print(f"{test.recording.source}: from {test.soc[0]:.3f}, {1e3 * test.rmse_v:.1f} mV")
    print(f"all: {1e3 * fit.rmse_v:.1f} mV", *fit.estimates.items(), *fit.warnings, sep="\n")
    source = replace(fit.cell.source, note=NOTE, files=("rate_tests.mat", "ocv.mat"))
    limits = CellLimits(Range(2.5, 4.2), max_current_a=7.5, max_charge_current_a=3.5)
    cell = replace(fit.cell, name="LG M50", voltage_v=3.63, limits=limits, source=source)
    cell = replace(
        cell,
        r0=replace(cell.r0, ohm_sd=(scatter,)),
        uncertainty=replace(cell.uncertainty, r0_scale=scatter),
    )
    save_cell(output, rounded(cell))


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))
