"""The peers' side of benchmarks/cell.py. Runs in their environment, which has no amplease.

Usage: python cell_peers.py JOB FOLDER. FOLDER holds the exported cell and the profile.
"""

import runpy
import sys
import time
from pathlib import Path

import numpy as np

TOLERANCE = {"rtol": 1e-6, "atol": 1e-6}


def pybamm_run(exported, given):
    """One solve over a current that is linear between rows, told where each corner is."""
    import pybamm

    time_s = given["time_s"]
    values = exported["parameter_values"](float(given["soc0"]))
    values["Current function [A]"] = pybamm.Interpolant(time_s, -given["current_a"], pybamm.t)
    solver = pybamm.IDAKLUSolver(output_variables=["Voltage [V]"], **TOLERANCE)
    simulation = pybamm.Simulation(exported["model"](), parameter_values=values, solver=solver)
    simulation.solve(time_s[:3], t_interp=time_s[:3])  # Building the model is not timed.
    started = time.process_time()
    voltage_v = simulation.solve(time_s, t_interp=time_s)["Voltage [V]"].entries
    return time.process_time() - started, voltage_v


def thevenin_run(exported, given):
    import thevenin

    cell, time_s, current_a = exported["CELL"], given["time_s"], given["current_a"]
    reference_k = cell["reference_c"] + 273.15

    def resistance(part):
        def ohm(soc, kelvin):
            warmed = np.exp(part["per_c"][0] * (kelvin - reference_k) * reference_k / kelvin)
            return np.interp(soc, part["soc"], part["ohm"]) * warmed

        return ohm

    parameters = {
        "num_RC_pairs": len(cell["parts"]) - 1,
        "soc0": float(given["soc0"]),
        "capacity": cell["capacity_ah"],
        "ce": 1.0,
        "gamma": 0.0,
        "mass": 1.0,
        "isothermal": False,
        "Cp": cell["heat_capacity_j_per_k"],
        "T_inf": reference_k,
        "h_therm": cell["cooling_w_per_k"],
        "A_therm": 1.0,
        "ocv": lambda soc: np.interp(soc, *cell["ocv"]),
        "M_hyst": lambda soc: 0.0,
    }
    for number, part in enumerate(cell["parts"]):
        ohm = parameters[f"R{number}"] = resistance(part)
        if number:
            tau_s = part["tau_s"][0]
            parameters[f"C{number}"] = lambda soc, kelvin, r=ohm, t=tau_s: t / r(soc, kelvin)
    model = thevenin.Prediction(parameters)  # Far faster here than one Simulation over the corners.
    model.set_options(rtol=1e-8, atol=1e-8)  # At 1e-6 it drifts by over 0.1 mV.
    state = thevenin.TransientState(parameters["soc0"], reference_k, 0.0, [0.0, 0.0])
    voltage_v = [np.nan]  # It gives none before the first step.
    started = time.process_time()
    for span_s, from_a, to_a in zip(np.diff(time_s), -current_a[:-1], -current_a[1:], strict=True):
        slope = (to_a - from_a) / span_s
        state = model.take_step(state, lambda t, a=from_a, b=slope: a + b * t, span_s)
        voltage_v.append(state.voltage)
    return time.process_time() - started, voltage_v


def pybop_fit(exported, given):
    """R0 and two pairs, on a logarithmic scale, from within a factor of two of the truth."""
    import pybamm
    import pybop

    values = exported["parameter_values"](float(given["soc0"]))
    starts = {"R0 [Ohm]": 0.03, "R1 [Ohm]": 0.015, "R2 [Ohm]": 0.02, "C1 [F]": 2e3, "C2 [F]": 2e4}
    for name, start in starts.items():
        values[name] = pybop.Parameter(
            initial_value=start,
            bounds=[start / 100, start * 100],
            transformation=pybop.LogTransformation(),
        )
    columns = {"Time [s]": "time_s", "Voltage [V]": "voltage_v"}
    dataset = pybop.Dataset(
        {"Current [A]": -given["current_a"]} | {k: given[v] for k, v in columns.items()}
    )
    solver = pybamm.IDAKLUSolver(**TOLERANCE)
    simulator = pybop.pybamm.Simulator(exported["model"](), values, protocol=dataset, solver=solver)
    problem = pybop.Problem(simulator, pybop.SumSquaredError(dataset))
    options = pybop.SciPyMinimizeOptions(method="SLSQP", jac=True)  # Sooner done than L-BFGS-B.
    optimiser = pybop.SciPyMinimize(problem, options)
    started = time.process_time()
    result = optimiser.run()
    return time.process_time() - started, np.sqrt(result.best_cost / len(given["time_s"]))


if __name__ == "__main__":
    job, folder = sys.argv[1], Path(sys.argv[2])
    run = {"pybamm": pybamm_run, "thevenin": thevenin_run, "pybop": pybop_fit}[job]
    seconds, result = run(runpy.run_path(folder / "cell.py"), dict(np.load(folder / "given.npz")))
    np.savez(folder / "result.npz", seconds=seconds, result=result)
