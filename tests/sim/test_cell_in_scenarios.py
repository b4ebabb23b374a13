import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from amplease.base.schema import structure
from amplease.bms_node.battery import Battery
from amplease.cell.file import save_cell
from amplease.sim.hardware.pack import pack_for
from tests.support.cells import PLAIN, plain_voltage_v

EXAMPLE = Path(__file__).parents[2] / "examples" / "cell.toml"


def test_the_plant_runs_the_named_cell(tmp_path):
    save_cell(tmp_path / "mine.toml", PLAIN)
    pack = pack_for(structure(Battery, {"cell": "mine.toml", "soc": 0.9}, tmp_path), 20.0)
    pack.draw(2.0, 30.0)
    assert pack.soc == pytest.approx(0.9 - 60 / 7200)
    assert pack.voltage_v(2.0) == pytest.approx(plain_voltage_v(np.full(31, -2.0), 0.9)[-1])


def test_explicit_figures_change_the_simulated_cell_too():
    table = {"soc": [0, 1], "voltage_v": [3, 4]}
    battery = structure(Battery, {"cell": "builtin:lg-m50", "capacity_mah": 1000, "ocv": table})
    pack = pack_for(battery, 20.0)
    pack.draw(1.0, 1800.0)
    pack.draw(0.0, 1e6)
    assert (pack.soc, pack.voltage_v(0.0)) == pytest.approx((0.5, 3.5))


def test_the_example_is_held_to_its_cells_limit(amplease):
    loads = amplease("simulate", EXAMPLE, "--json").json["loads"]
    assert [(load["outcome"], load["reason"]) for load in loads] == [
        ("completed", None),
        ("rejected", "over_current"),
    ]


@pytest.mark.processes
def test_only_simulating_a_cell_needs_numpy():
    script = """
import sys
from amplease.bms_node.battery import Battery
from amplease.sim.hardware.pack import pack_for
pack_for(Battery(4.8, 1200, 1.2), 20).draw(1, 1)
print(len(Battery(cell="builtin:lg-m50").ocv.soc) > 100, {"numpy", "numba"} & set(sys.modules))
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.stdout == "True set()\n", done.stderr
