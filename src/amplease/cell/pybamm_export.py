"""Writes a cell as a Python module for PyBaMM's Thevenin model, which then needs no amplease."""

import pprint
from dataclasses import asdict

import numpy as np

from amplease.cell.equations import Algebra, Equations, extended_ocv
from amplease.cell.expression import Expression, call
from amplease.cell.file import Cell

_PYBAMM = Algebra(*map(call, ("pybamm.exp", "pybamm.arcsinh", "_positive_part", "_table")))
_SOC, _CELSIUS, _CURRENT_A = map(Expression, ("soc", "celsius", "current_a"))

# Only numbers enter this text, so nothing in a cell file can become code.
_MODULE = '''\
"""A cell for PyBaMM, exported by amplease (format 1). In PyBaMM, positive current discharges.

    simulation = pybamm.Simulation(model(), parameter_values=parameter_values(soc=0.9))
"""

from functools import partial

import numpy as np
import pybamm

CELL = {figures}


def model():
    options = {{"number of rc elements": {pairs}}}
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
        "Open-circuit voltage [V]": lambda soc: _table({ocv_soc}, *CELL["ocv"]),
        "Entropic change [V/K]": 0.0,
        "Cell thermal mass [J/K]": CELL["heat_capacity_j_per_k"],
        "Cell-jig heat transfer coefficient [W/K]": CELL["cooling_w_per_k"],
        "Jig thermal mass [J/K]": 1e15,  # So the jig stays at the ambient temperature.
        "Jig-air heat transfer coefficient [W/K]": 1e15,
    }}
    for number in range({pairs} + 1):
        values[f"R{{number}} [Ohm]"] = partial(_ohm, number)
        if number:
            values[f"C{{number}} [F]"] = partial(_farads, number)
            values[f"Element-{{number}} initial overpotential [V]"] = 0.0
    return pybamm.ParameterValues(values)


def _table(soc, knots, values):
    knots, values = [knots[0] - 1, *knots, knots[-1] + 1], [values[0], *values, values[-1]]
    return pybamm.Interpolant(np.array(knots), np.array(values), soc, interpolator="linear")


def _positive_part(x):
    return x * (x > 0)


def _ohm(number, celsius, current, soc):
    current_a = -current - 1e-9 * (2 * (current >= 0) - 1)  # Never zero, as it is divided by.
    return _DROPS_V[number](soc, celsius, current_a) / current_a


def _farads(number, celsius, current, soc):
    return _TAUS_S[number - 1](soc, celsius) / _ohm(number, celsius, current, soc)


_DROPS_V = [
{drops}]
_TAUS_S = [
{taus}]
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
        "parts": [asdict(part) for part in (pack.r0, *pack.rc)],  # For the reader only.
        "ocv": (soc, [Equations(pack).ocv_v(each, pack.reference_c) for each in soc]),
    }
    text = pprint.pformat(figures, width=92, compact=True, sort_dicts=False)
    equations = Equations(pack, _PYBAMM)
    names = (f"Element-{number + 1} overpotential [V]" for number in range(len(pack.rc)))
    surface = equations.surface_soc([_SOC, _CELSIUS, 0.0, *map(call("pybamm.Variable"), names)])
    drops = (equations.drop_v(part, surface, _CELSIUS, _CURRENT_A) for part in (pack.r0, *pack.rc))
    taus = (equations.tau_s(pair, surface, _CELSIUS) for pair in pack.rc)
    return _MODULE.format(
        figures=text,
        ocv_soc=surface if pack.ocv.at_surface else _SOC,
        pairs=len(pack.rc),
        drops="".join(f"    lambda soc, celsius, current_a: {drop},\n" for drop in drops),
        taus="".join(f"    lambda soc, celsius: {tau},\n" for tau in taus),
    )


def left_out(cell: Cell) -> list[str]:
    """What PyBaMM's Thevenin model cannot hold of this cell."""
    at = f"it is taken at {cell.reference_c:g} °C"
    differences = {
        "PyBaMM's Thevenin model has no hysteresis": any(cell.ocv.hysteresis_v),
        f"PyBaMM's OCV does not follow temperature; {at}": any(cell.ocv.v_per_c),
        f"PyBaMM's capacity does not follow temperature; {at}": cell.capacity,
        "PyBaMM stores all of a charging current": cell.charging,
        "in PyBaMM the OCV's lead at the surface makes no heat": cell.thermal
        and cell.ocv.at_surface,
        "in PyBaMM the pairs warm the cell too": cell.thermal and cell.thermal.heat == "r0",
    }
    return [difference for difference, applies in differences.items() if applies]
