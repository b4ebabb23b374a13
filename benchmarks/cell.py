"""The cell model and its fit, side by side with PyBaMM, thevenin and PyBOP.

Usage: python -m benchmarks.cell [simulation] [fit] [export]

Both sides are timed in CPU seconds on one thread, so that other work does not tilt the ratio.
"""

import os
import subprocess
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np

from amplease.cell.file import Ocv, Pair, Resistor, Thermal
from amplease.cell.pybamm_export import pybamm_module
from amplease.sim.cell import CellModel, Conditions, load_cell
from benchmarks.peers import peers_python
from benchmarks.turns import TURNS, ratio_in_words

HERE = Path(__file__).parent
SOC0 = 0.9

M50 = load_cell("builtin:lg-m50")
PLAIN = replace(
    M50,
    reference_c=25.0,
    thermal=None,
    r0=Resistor(ohm=(0.022,)),
    rc=(Pair(ohm=(0.008,), tau_s=(15.0,)), Pair(ohm=(0.012,), tau_s=(300.0,))),
    ocv=Ocv(M50.ocv.soc, M50.ocv.voltage_v),
)
WARMING = replace(
    PLAIN,
    thermal=Thermal(75.0, 0.15),
    r0=Resistor(soc=(0.0, 0.3, 1.0), ohm=(0.03, 0.023, 0.021), per_c=(-0.015,)),
    rc=tuple(replace(pair, per_c=(-0.025,)) for pair in PLAIN.rc),
)


def peer(job, cell, **given):
    """The peer's seconds and result."""
    python = peers_python("cell")
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "cell.py").write_text(pybamm_module(cell))
        np.savez(Path(folder, "given.npz"), soc0=SOC0, **given)
        quiet = {**os.environ, "PYBAMM_DISABLE_TELEMETRY": "true", "OMP_NUM_THREADS": "1"}
        subprocess.run([python, "-P", HERE / "cell_peers.py", job, folder], check=True, env=quiet)
        with np.load(Path(folder, "result.npz")) as done:
            return float(done["seconds"]), done["result"]


def median_time(work, repeats):
    result, times = work(), []  # The first call may compile, as a peer's first builds its model.
    for _ in range(repeats):
        started = time.process_time()
        work()
        times.append(time.process_time() - started)
    return float(np.median(times)), result


def profile(rows):
    return np.arange(float(rows)), np.random.default_rng(0).uniform(-5.0, 3.0, rows)


def simulation():
    time_s, current_a = profile(10_000)
    model = CellModel(WARMING)
    for name, rows in (("pybamm", 10_000), ("thevenin", 3000)):  # Each of its steps costs the same.
        theirs_s, voltage_v = peer(name, WARMING, time_s=time_s[:rows], current_a=current_a[:rows])
        theirs_s *= len(time_s) / rows
        ours_s, run = median_time(lambda: model.run(time_s, current_a, model.rested(SOC0)), 200)
        print(
            f"{name}: {len(time_s) / theirs_s:,.0f} steps/s, ours {len(time_s) / ours_s:,.0f}: "
            f"{theirs_s / ours_s:,.0f} times faster (target 5,000); differs by at most "
            f"{1e3 * abs(run.voltage_v[:rows] - voltage_v)[1:].max():.4f} mV (target 0.1)"
        )
    varied, started = Conditions(r0_scale=np.linspace(0.8, 1.2, 1000)), time.perf_counter()
    model.run(time_s, current_a, model.rested(SOC0), varied, last_row_only=True)
    batch_s = time.perf_counter() - started
    print(f"a batch of 1,000 cells on all cores: {1000 * len(time_s) / batch_s:,.0f} steps/s")


def fit():
    from amplease.host.data import Recording
    from amplease.host.fit import FitOptions, fit_cell, ocv_from_table

    # Pulses, PyBOP's best case: its solver is far slower on a current that changes every second.
    time_s = np.arange(3021.0)
    current_a = np.resize(np.repeat([0.0, -5.0, 0.0, 3.0, 0.0], [21, 180, 200, 30, 169]), 3021)
    model = CellModel(PLAIN)
    voltage_v = model.run(time_s, current_a, model.rested(SOC0)).voltage_v
    voltage_v += np.random.default_rng(1).normal(0, 1e-3, len(time_s))
    ocv = ocv_from_table(PLAIN.ocv.soc, PLAIN.ocv.voltage_v)
    options = FitOptions(PLAIN.capacity_ah, SOC0, pairs=2, constant=True)
    recordings = [Recording(time_s, current_a, voltage_v)]
    given = {"time_s": time_s, "current_a": current_a, "voltage_v": voltage_v}
    ours_s, theirs_s = [], []
    for _ in range(TURNS):
        spent_s, rmse_v = peer("pybop", PLAIN, **given)
        theirs_s.append(spent_s)
        spent_s, found = median_time(lambda: fit_cell(recordings, ocv, options), 100)
        ours_s.append(spent_s)
    print(
        f"pybop: {np.median(theirs_s):.2f} s, ours {1e3 * np.median(ours_s):.1f} ms: "
        f"{ratio_in_words(theirs_s, ours_s, 200)}; "
        f"RMSE {1e3 * found.rmse_v:.5f} mV, theirs {1e3 * rmse_v:.5f} mV"
    )


def export():
    """Every table of the fitted M50, less the two that PyBaMM cannot hold, and diffusion."""
    diffusion = Pair(ohm=(0.004,), per_c=(-0.03,), tau_s=(60.0,), soc_per_v=8.0)
    cell = replace(M50, ocv=PLAIN.ocv, rc=(*M50.rc, diffusion))
    time_s, current_a = profile(1000)
    theirs_s, voltage_v = peer("pybamm", cell, time_s=time_s, current_a=current_a)
    model = CellModel(cell)
    ours_s, run = median_time(lambda: model.run(time_s, current_a, model.rested(SOC0)), 200)
    print(
        f"builtin:lg-m50 with diffusion, exported: PyBaMM {len(time_s) / theirs_s:,.0f} steps/s, "
        f"ours {len(time_s) / ours_s:,.0f}: {theirs_s / ours_s:,.0f} times faster; differs by at "
        f"most {1e3 * abs(run.voltage_v - voltage_v).max():.4f} mV"
    )


if __name__ == "__main__":
    parts = {"simulation": simulation, "fit": fit, "export": export}
    for part in sys.argv[1:] or parts:
        parts[part]()
    print(f"load average {os.getloadavg()[0]:.1f} on {os.cpu_count()} cores")
