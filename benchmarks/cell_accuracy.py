"""How well `cell fit` predicts cycles that it never saw, and how honest its intervals are.

Usage: python -m benchmarks.cell_accuracy FOLDER [us06] [climates] [coverage] [left_out]

The last takes longest, and runs only when it is named.

FOLDER holds P. Kollmeyer's Panasonic 18650PF tests, named as 25c_hppc.mat and 0c_cycle_1.mat are.
"""

import sys
import time
from dataclasses import replace
from pathlib import Path

import numpy as np

from amplease.host.data import read_recording
from amplease.host.fit import FitOptions, fit_cell, ocv_from_slow_cycle, ocv_from_table, predict
from tests.support.cells import OCV_V, SOC, TRUTH, plain_recording

WARM = ["25c_hppc", "25c_cycle_1", "25c_cycle_2", "25c_cycle_3"]
COLD = ["10c_hppc", "10c_cycle_1", "0c_hppc", "0c_cycle_1"]


def score(folder, fitted, targets_mv):
    started = time.process_time()
    ocv = ocv_from_slow_cycle(read_recording(folder / "25c_ocv_c20.mat"))
    fit = fit_cell([read_recording(folder / f"{name}.mat") for name in fitted], ocv)
    spent_s = time.process_time() - started
    print(f"{', '.join(fitted)}: {1e3 * fit.rmse_v:.1f} mV in {spent_s:.1f} CPU seconds")
    r0, by_c = fit.estimates["r0_ohm"], fit.cell.capacity
    print(f"  R0 {1e3 * r0.value:.1f} mΩ, {1e3 * r0.low:.1f} to {1e3 * r0.high:.1f}")
    if by_c:
        print(f"  capacity factors {np.round(by_c.factor, 2)} at {by_c.temperature_c} °C")
    for name, target_mv in targets_mv.items():
        test = read_recording(folder / f"{name}.mat")
        blind = predict(
            fit.cell, replace(test, temperature_c=None), ambient_c=test.temperature_c[0]
        )
        found, steady = predict(fit.cell, test), abs(np.diff(test.current_a, prepend=0)) < 0.5
        print(
            f"  {name}: {1e3 * found.rmse_v:.1f} mV (target {target_mv}); without the rows at "
            f"steps, {1e3 * np.sqrt(np.mean(found.error_v[steady] ** 2)):.1f}; with the thermal "
            f"model, {1e3 * blind.rmse_v:.1f}",
            flush=True,
        )


def us06(folder):
    score(folder, WARM, {"25c_us06": 12})


def climates(folder):
    score(folder, WARM + COLD, {"25c_us06": 22, "10c_us06": 22, "0c_us06": 28})


def left_out(folder):
    for name in WARM[1:]:
        score(folder, [other for other in WARM if other != name], {name: "none"})
    for name in ("10c_cycle_1", "0c_cycle_1"):
        score(folder, [other for other in WARM + COLD if other != name], {name: "none"})


def coverage(_):
    for constant, seeds in ((True, 200), (False, 40)):
        options = FitOptions(2.0, 0.9, pairs=2, constant=constant, between="hold", check=False)
        ocv = ocv_from_table(SOC, OCV_V)
        fits = [fit_cell([plain_recording(seed)], ocv, options).estimates for seed in range(seeds)]
        held = [fit[k].low <= v <= fit[k].high for fit in fits for k, v in TRUTH.items()]
        error = np.median([abs(fit[k].value / v - 1) for fit in fits for k, v in TRUTH.items()])
        print(f"{constant=}: {np.mean(held):.1%} of {len(held)} (target 95); error {error:.2%}")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (us06, climates, left_out, coverage)}
    for part in sys.argv[2:] or ("us06", "climates", "coverage"):
        parts[part](Path(sys.argv[1]))
