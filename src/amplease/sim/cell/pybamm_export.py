"""Writes a cell as a Python module for PyBaMM's Thevenin model, which then needs no amplease."""

import pprint
from dataclasses import asdict
from typing import Any

import numpy as np

from amplease.bms_node.cell_file import Cell, Resistor
from amplease.sim.cell.equations import Equations
from amplease.sim.cell.tables import extended_ocv

# Only numbers enter this text, so nothing in a cell file can become code.
_MODULE = '''\
"""A cell for PyBaMM, exported by amplease (format 1). In PyBaMM, positive current discharges.

    simulation = pybamm.Simulation(model(), parameter_values=parameter_values(soc=0.9))
"""

import numpy as np
import pybamm

CELL = {figures}


def model():
    options = {{"number of rc elements": len(CELL["parts"]) - 1}}
    return pybamm.equivalent_circuit.Thevenin(options=options)


def parameter_values(soc=0.99, ambient_c=CELL["reference_c"]):
    """PyBaMM refuses to start at a state of charge of exactly 0 or 1."""
    values = {{
        "Initial SoC": soc,
        "Initial temperature [K]": ambient_c + 273.15,
        "Ambient temperature [K]": ambient_c + 273.15,
        "Cell capacity [A.h]": CELL["capacity_ah"],
        "Nominal cell capacity [A.h]": CELL["capacity_ah"],
        "Current function [A]": CELL["capacity_ah"],
        "Lower voltage cut-off [V]": CELL["limits_v"][0],
        "Upper voltage cut-off [V]": CELL["limits_v"][1],
        "Open-circuit voltage [V]": lambda soc: _table(soc, *CELL["ocv"]),
        "Entropic change [V/K]": 0.0,
        "Cell thermal mass [J/K]": CELL["heat_capacity_j_per_k"],
        "Cell-jig heat transfer coefficient [W/K]": CELL["cooling_w_per_k"],
        "Jig thermal mass [J/K]": 1e15,  # So the jig stays at the ambient temperature.
        "Jig-air heat transfer coefficient [W/K]": 1e15,
    }}
    for number, part in enumerate(CELL["parts"]):
        values[f"R{{number}} [Ohm]"] = _resistance(part)
        if number:
            values[f"C{{number}} [F]"] = _capacitance(part)
            values[f"Element-{{number}} initial overpotential [V]"] = 0.0
    return pybamm.ParameterValues(values)


def _table(soc, knots, values):
    if len(values) == 1:
        return pybamm.Scalar(values[0])
    knots, values = [knots[0] - 1, *knots, knots[-1] + 1], [values[0], *values, values[-1]]
    return pybamm.Interpolant(np.array(knots), np.array(values), soc, interpolator="linear")


def _warmed(per_c, celsius):
    warmer = celsius - CELL["reference_c"]
    if CELL["arrhenius"]:
        warmer = warmer * (CELL["reference_c"] + 273.15) / (celsius + 273.15)
    return pybamm.exp(per_c * warmer)


def _surface(soc):
    """Diffusion moves the soc at which the parts are read. PyBaMM knows a variable by its name."""
    for number, part in enumerate(CELL["parts"]):
        if part.get("soc_per_v"):
            soc = soc + part["soc_per_v"] * pybamm.Variable(f"Element-{{number}} overpotential [V]")
    return soc


def _resistance(part):
    def ohm(celsius, current, soc):
        soc = _surface(soc)
        value = _table(soc, part["soc"], part["ohm"])
        value = value * _warmed(_table(soc, part["soc"], part["per_c"]), celsius)
        if part["charge_factor"] != 1:
            value = value * (1 + (part["charge_factor"] - 1) * (current < 0))
        if part["bend_v"]:
            bent = pybamm.sqrt((value * current / part["bend_v"]) ** 2 + 1e-12)
            value = value * pybamm.arcsinh(bent) / bent
        return value

    return ohm


def _capacitance(part):
    def farads(celsius, current, soc):
        tau_s = _table(_surface(soc), part["soc"], part["tau_s"])
        tau_s = tau_s * _warmed(part["tau_per_c"], celsius)
        return tau_s / _resistance(part)(celsius, current, soc)

    return farads
'''


def pybamm_module(cell: Cell) -> str:
    pack = cell.pack
    soc, thermal, by_c = extended_ocv(pack.ocv)[0], pack.thermal, pack.capacity
    factor = np.interp(pack.reference_c, by_c.temperature_c, by_c.factor) if by_c else 1.0
    figures = {
        "capacity_ah": pack.capacity_ah * float(factor),
        "reference_c": pack.reference_c,
        "arrhenius": pack.temperature_law == "arrhenius",
        "limits_v": tuple(pack.limits.voltage_v),
        "heat_capacity_j_per_k": thermal.heat_capacity_j_per_k if thermal else 1e15,
        "cooling_w_per_k": thermal.cooling_w_per_k if thermal else 0.0,
        "parts": [_part(part) for part in (pack.r0, *pack.rc)],
        "ocv": (soc, Equations(pack).ocv_v(np.array(soc), pack.reference_c).tolist()),
    }
    text = pprint.pformat(figures, width=92, compact=True, sort_dicts=False)
    return _MODULE.format(figures=text)


def left_out(cell: Cell) -> list[str]:
    """What PyBaMM's Thevenin model cannot hold of this cell."""
    at = f"it is taken at {cell.reference_c:g} °C"
    differences = {
        "PyBaMM's Thevenin model has no hysteresis": any(cell.ocv.hysteresis_v),
        f"PyBaMM's OCV does not follow temperature; {at}": any(cell.ocv.v_per_c),
        f"PyBaMM's capacity does not follow temperature; {at}": cell.capacity,
        "in PyBaMM the pairs warm the cell too": cell.thermal and cell.thermal.heat == "r0",
    }
    return [difference for difference, applies in differences.items() if applies]


def _part(part: Resistor) -> dict[str, Any]:
    return {key: value for key, value in asdict(part).items() if not key.endswith("_sd")}
