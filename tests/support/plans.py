"""Planning problems, and what a profile does, worked out without the product's model."""

from dataclasses import replace

import numpy as np
from scipy import stats
from scipy.integrate import solve_ivp

from amplease.base.ranges import Range
from amplease.base.schema import structure
from amplease.cell.file import Cell, CellLimits, Ocv, Resistor, Thermal, save_cell
from amplease.host.plan import Problem

UNIFORM, NORMAL = {"uniform": [0.8, 1.2]}, {"normal": [1, 0.1155]}

# The factor on R0, the reliability, and the exact optima of the charge and of the cycle.
REFERENCE = [
    (UNIFORM, 0.5, 960.00, 3260.21),
    (UNIFORM, 0.975, 983.21, 3865.56),
    (UNIFORM, 1 - 1e-6, 991.43, 3897.30),
    (NORMAL, 0.975, 1013.09, 3980.96),
    (NORMAL, 1 - 1e-6, 1277.60, 4997.58),
    (NORMAL, 1 - 1e-7, 1319.75, 5158.72),
]

SIMPLE = Cell(
    voltage_v=3.7,
    capacity_ah=2.0,
    temperature_law="exponential",
    limits=CellLimits(Range(2.5, 4.2), 10.0, 10.0, Range(-50, 80), Range(-50, 80)),
    thermal=Thermal(40.0, 0.1),
    r0=Resistor(ohm=(0.04,), per_c=(-0.03,)),
    ocv=Ocv((0.0, 1.0), (3.2, 4.2)),
)


def paper_table(factor, reliability, cycle=False, **changes):
    return {
        "cell": "builtin:xecm-26ah",
        "ambient_c": 20,
        "reliability": reliability,
        "start": {"soc": 0.15, "temperature_c": 20},
        "limits": {"temperature_c": [0, 40]},
        "uncertain": {"r0_scale": factor},
        "phase": [{"to_soc": soc, "max_current_a": 78} for soc in (0.95, 0.15)[: 1 + cycle]],
    } | changes


def paper_problem(*arguments, **changes):
    return structure(Problem, paper_table(*arguments, **changes))


def distribution_of(factor):
    ((kind, (first, second)),) = factor.items()
    return stats.uniform(first, second - first) if kind == "uniform" else stats.norm(first, second)


def paper_peak_c(profile, factor):
    """The paper's heat law, by an adaptive Runge–Kutta method."""

    def warming(time_s, celsius):
        current_a = np.interp(time_s, profile.time_s, profile.current_a)
        ohm = factor * 0.001 * np.exp(-0.025 * (celsius - 20))
        return ohm * current_a**2 / 260 + 1e-5 * (20 - celsius)

    span = (0, profile.duration_s)
    return solve_ivp(warming, span, [20.0], rtol=1e-9, atol=1e-9, max_step=5).y.max()


def simple_problem(folder, cell_changes=(), **table):
    save_cell(folder / "cell.toml", replace(SIMPLE, **dict(cell_changes)))
    usual = {"cell": "cell.toml", "start": {"soc": 0.2}, "phase": [{"to_soc": 0.8}], "steps": 24}
    return structure(Problem, usual | table, folder)


def simple_peaks(problem, profile, ambient_c=25.0, capacity_scale=1.0):
    """The highest temperature and voltage of a cell with no pairs, by many midpoint steps."""
    cell, thermal, steps = problem.pack, problem.pack.thermal, 3000
    ambient_c, capacity_scale = np.broadcast_arrays(ambient_c, capacity_scale)
    step_s = profile.duration_s / steps

    def rates(time_s, soc, celsius):
        current_a = np.interp(time_s, profile.time_s, profile.current_a)
        ohm = np.interp(soc, cell.r0.soc, cell.r0.ohm) * np.exp(cell.r0.per_c[0] * (celsius - 25))
        heat_w = ohm * current_a**2 - thermal.cooling_w_per_k * (celsius - ambient_c)
        filling = current_a / (3600 * cell.capacity_ah * capacity_scale)
        return filling, heat_w / thermal.heat_capacity_j_per_k, 3.2 + soc + ohm * current_a

    soc, celsius, peak_c, peak_v = problem.start.soc + 0 * ambient_c, ambient_c, ambient_c, 0.0
    for time_s in step_s * np.arange(steps + 1):
        filling, warming, volts = rates(time_s, soc, celsius)
        peak_c, peak_v = np.maximum(peak_c, celsius), np.maximum(peak_v, volts)
        half_s = step_s / 2
        filling, warming, _ = rates(
            time_s + half_s, soc + half_s * filling, celsius + half_s * warming
        )
        soc, celsius = soc + step_s * filling, celsius + step_s * warming
    return peak_c, peak_v
