"""The plain-Python step against the compiled kernel, and the freshness of that kernel's cache."""

import subprocess
import sys

import pytest

from amplease.cell import compiling, conditions, thevenin_kernel
from amplease.cell.conditions import Conditions
from amplease.cell.equations import Equations
from amplease.cell.model import CellModel
from tests.support.cells import DIFFUSING, GASSING


@pytest.mark.parametrize(("cell", "soc"), [(DIFFUSING, 0.6), (GASSING, 0.95)])
def test_the_scalar_step_follows_the_kernel(cell, soc):
    model, equations, usual = CellModel(cell), Equations(cell), Conditions()
    compiled = model.rested(soc)
    state = compiled.values.tolist()
    for second in range(600):
        current_a = (-4.0, 0.0, 2.0)[second // 50 % 3]
        compiled, voltage_v = model.step(compiled, current_a, 1.0)
        state = equations.step(state, current_a, 1.0, usual)
        assert equations.voltage_v(state, current_a, usual) == pytest.approx(voltage_v, abs=1e-3)


def test_the_file_and_the_equations_load_without_numpy():
    code = "import sys, amplease.cell.equations; sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_a_change_in_a_module_that_a_kernel_uses_gives_it_a_new_cache(monkeypatch, tmp_path):
    digest = compiling.source_digest.__wrapped__
    before = digest(thevenin_kernel.__name__)
    assert thevenin_kernel.drive_cells.py_func.__qualname__.endswith(before)
    (tmp_path / "edited.py").write_text("KELVIN = 273")
    monkeypatch.setattr(conditions, "__file__", str(tmp_path / "edited.py"))
    assert digest(thevenin_kernel.__name__) != before
