"""PyBaMM itself runs the export in benchmarks/cell.py. Here numpy stands in for its algebra."""

import runpy
import sys
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from amplease.cell.equations import Equations
from amplease.cell.file import save_cell
from tests.support.cells import DIFFUSING

ALGEBRA = SimpleNamespace(
    exp=np.exp,
    arcsinh=np.arcsinh,
    Variable={"Element-3 overpotential [V]": -0.04}.__getitem__,
    ParameterValues=dict,
    Interpolant=lambda knots, values, at, interpolator: np.interp(at, knots, values),
)


def test_the_exported_functions_give_the_packs_drops(amplease, tmp_path, monkeypatch):
    cell = replace(
        DIFFUSING,
        ocv=replace(DIFFUSING.ocv, at_surface=True),
        series=2,
        name='"""\nraise SystemExit',
    )
    save_cell(tmp_path / "cell.toml", cell)
    ran = amplease("cell", "export", tmp_path / "cell.toml", "-o", tmp_path / "out.py", "--json")
    assert "no hysteresis" in ran.json["warnings"][0]
    monkeypatch.setitem(sys.modules, "pybamm", ALGEBRA)
    values = runpy.run_path(tmp_path / "out.py")["parameter_values"]()
    assert values["Open-circuit voltage [V]"](0.6) == pytest.approx(7.4)  # Read 0.1 lower.
    equations = Equations(cell.pack)
    surface = 0.4 - 0.04 * 5.0 / 2
    for number, part in enumerate((cell.pack.r0, *cell.pack.rc)):
        for drawn_a in (-3.0, 0.0, 6.0):
            ohm = values[f"R{number} [Ohm]"](5.0, drawn_a, 0.4)
            assert -ohm * drawn_a == pytest.approx(equations.drop_v(part, surface, 5.0, -drawn_a))
            if number:
                tau_s = ohm * values[f"C{number} [F]"](5.0, drawn_a, 0.4)
                assert tau_s == pytest.approx(equations.tau_s(part, surface, 5.0))
