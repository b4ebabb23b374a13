import subprocess
import sys
import tomllib

import numpy as np
import pytest
import tomli_w

from amplease.base.schema import BadValueError, structure, unstructure
from amplease.bms_node.battery import Battery
from amplease.cell.file import load_cell
from tests.support.preset_logs import LOGS, rms_error_v
from tests.support.scenarios import honest, run

LFP = {"chemistry": "lfp", "voltage_v": 12.8, "capacity_mah": 100_000, "max_current_a": 50}


@pytest.mark.parametrize("name", LOGS)
def test_a_preset_follows_a_real_cell_of_its_chemistry(real_data, name):
    """An NCA cell is not the NMC one, so it gets more room."""
    log = LOGS[name]
    assert rms_error_v(log, real_data) < (0.025 if "NCA" in name else 0.01) * log.voltage_v


@pytest.mark.parametrize(
    ("chemistry", "voltage_v", "series", "half_full_v"),
    [
        ("LFP", 12.8, 4, 13.2),
        ("lfp", 12, 4, 13.2),
        ("lfp", 48, 15, 49.5),
        ("lfp", 51.2, 16, 52.8),
        ("nmc", 11.1, 3, 11.1),
        ("nmc", 48, 13, 48.1),
        ("lead-acid", 12, 6, 12.2),
        ("nimh", 4.8, 4, 5.15),
    ],
)
def test_a_chemistry_is_scaled_to_the_nominal_figures(chemistry, voltage_v, series, half_full_v):
    battery = structure(Battery, LFP | {"chemistry": chemistry, "voltage_v": voltage_v})
    cell, pack = load_cell(f"builtin:{chemistry}"), battery.pack
    assert (battery.voltage_v, battery.max_current_a, pack.capacity_ah) == (voltage_v, 50, 100)
    assert np.interp(0.5, battery.ocv.soc, battery.ocv.voltage_v) == pytest.approx(
        half_full_v, 0.005
    )
    assert np.diff(battery.ocv.voltage_v).min() > 0  # So that a gauge can read it backwards.
    assert pack.r0.ohm[0] == pytest.approx(cell.r0.ohm[0] * series * cell.capacity_ah / 100)
    assert battery.voltage_limits_v.high == pytest.approx(series * cell.limits.voltage_v.high)
    assert battery.full_voltage_v < pack.full_charge.voltage_v < battery.voltage_limits_v.high
    again = structure(Battery, tomllib.loads(tomli_w.dumps(unstructure(battery))))
    assert (again, again.pack) == (battery, pack)


def test_keys_override_the_preset():
    usual = structure(Battery, LFP | {"chemistry": "lead-acid", "voltage_v": 12})
    assert (usual.charge_limit_a, usual.tail_current_a) == pytest.approx((30, 4))
    own = structure(Battery, LFP | {"max_charge_current_a": 150, "voltage_limits_v": [11, 14.4]})
    assert [own.charge_limit_at(celsius) for celsius in (2, 25)] == pytest.approx([10, 150])
    assert own.voltage_limits_v == (11, 14.4)
    nmc = structure(Battery, LFP | {"chemistry": "nmc", "voltage_v": 12, "series": 3})
    assert nmc.voltage_limits_v.high == 12.75


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"chemistry": "lifepo4"}, "not one of lfp, nmc, lead-acid, nimh"),
        ({"chemistry": "nmc", "voltage_v": 12}, "voltage_v: 12 V is 3.3 nmc cells.*series"),
        ({"cell": "builtin:lfp"}, "not both"),
        ({"series": 8}, "voltage_v: is 12.8, and the cell works from 20 to 29.2 V"),
        ({"parallel": 2}, "parallel: goes with cell"),
    ],
)
def test_a_bad_chemistry_names_its_cause(changes, cause):
    with pytest.raises(BadValueError, match=cause):
        structure(Battery, LFP | changes)


def test_a_huge_bank_is_bounded_by_its_own_current():
    assert structure(Battery, LFP | {"capacity_mah": 1e9}).charge_limit_a == 50


def test_the_bms_scales_a_preset_without_numpy():
    script = (
        "import sys; sys.modules['numpy'] = None\n"
        "from amplease.bms_node.battery import Battery\n"
        f"print(Battery(**{LFP}).voltage_limits_v.high)"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "14.6\n"


@pytest.mark.parametrize(
    ("chemistry", "voltage_v", "rested_v"),
    [("lfp", 12.8, 14.24), ("nmc", 11.1, 12.53), ("lead-acid", 12, 12.94), ("nimh", 12, 14.1)],
)
def test_a_full_battery_runs_a_load_in_a_scenario(chemistry, voltage_v, rested_v):
    battery = LFP | {"chemistry": chemistry, "voltage_v": voltage_v}
    sensors = {"shunt": True, "counter": False, "shunt_ohm": 0.002}
    pump = honest("pump", 20, 5, 10) | {"voltage_v": [10, 15]}
    result = run(20, pump, battery=battery, sensors=sensors)
    assert (result.loads["pump"].outcome, list(result.anomalies)) == ("completed", [])
    assert result.gauge.extremes["voltage_v"][1] == pytest.approx(rested_v, abs=0.02)
