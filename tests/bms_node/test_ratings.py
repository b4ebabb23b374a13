"""The BMS keeps to a cell's ratings and to the range that was tested."""

import tomllib
from dataclasses import replace

import pytest
import tomli_w

from amplease.base.schema import structure, unstructure
from amplease.bms_node.battery import Battery
from amplease.cell.file import save_cell
from amplease.cell.limits.tested import HeldCurrents
from tests.support.rated_cells import RATED, TESTED
from tests.support.scenarios import honest, run

SENSORS = {"shunt": True, "counter": False, "shunt_ohm": 0.002, "thermometer": True}


@pytest.fixture
def table_of(tmp_path):
    def table(cell, **keys):
        save_cell(tmp_path / "cell.toml", cell)
        return {"cell": str(tmp_path / "cell.toml"), "soc": 0.5, **keys}

    return table


@pytest.mark.parametrize(
    ("keys", "figures"),
    [
        ({}, (2, 1, (15, 35), (20, 35))),
        ({"parallel": 2}, (4, 2, (15, 35), (20, 35))),
        ({"beyond_tested": True}, (10, 10, (-50, 80), (-50, 80))),
        ({"max_current_a": 6, "temperature_c": [0, 50]}, (6, 1, (0, 50), (20, 35))),
    ],
)
def test_the_limits_are_what_the_tests_sustained_unless_told_otherwise(table_of, keys, figures):
    battery = structure(Battery, table_of(TESTED, **keys))
    currents = battery.max_current_a, battery.charge_limit_a
    assert (*currents, battery.temperature_c, battery.charge_temperature_c) == figures


def test_a_colder_test_at_a_lower_current_derates_even_after_being_written_out(table_of):
    charge = (HeldCurrents(0.0, (9000.0,), (0.8,)), *TESTED.tested.charge)
    tested = replace(TESTED.tested, charge=charge)
    battery = structure(Battery, table_of(replace(TESTED, tested=tested)))
    again = structure(Battery, tomllib.loads(tomli_w.dumps(unstructure(battery))))
    for each in battery, again:
        assert [each.charge_limit_at(celsius) for celsius in (5, 15, 22)] == [0.5, 0.8, 1]


@pytest.mark.parametrize(
    ("ambient_c", "amps", "outcome"),
    [(5, 2, "rejected"), (5, 0.4, "completed"), (20, 2, "completed")],
)
def test_a_cold_battery_takes_only_a_gentle_charger(table_of, tmp_path, ambient_c, amps, outcome):
    (tmp_path / "profile.csv").write_text(f"time_s,current_a\n0,{amps}\n10,{amps}\n")
    charger = {"name": "charger", "voltage_v": [0, 6], "release_s": 5, "request_s": 3}
    charger["profile"] = str(tmp_path / "profile.csv")
    tables = {"sensors": SENSORS, "hardware": {"ambient_c": ambient_c}}
    found = run(20, charger, battery=table_of(RATED), **tables).loads["charger"]
    assert (found.outcome, found.reason) == (
        outcome,
        "temperature" * (outcome == "rejected") or None,
    )


@pytest.mark.parametrize(
    ("cell", "amps", "spans_s", "trips_s"),
    [
        (RATED, 17, [(5, 12)], None),
        (RATED, 17, [(5, 30)], 15),
        (RATED, 17, [(5, 12), (22, 29)], 26),
        (RATED, 17, [(5, 12), (90, 97)], None),
        (RATED, 31, [(5, 12)], 7),
        (TESTED, 4, [(5, 12)], 7),
    ],
)
def test_a_pulse_may_last_as_long_as_it_is_rated_and_tested(table_of, cell, amps, spans_s, trips_s):
    parasite = [{"current_a": amps, "from_s": a, "to_s": b} for a, b in spans_s]
    battery = table_of(cell, soc=0.9, voltage_limits_v=[1, 5])
    result = run(
        100, honest("lamp", 0.1, 1, 1), battery=battery, sensors=SENSORS, parasite=parasite
    )
    trips = [each.t_s for each in result.anomalies if each.kind == "battery_over_current"]
    assert trips == pytest.approx([trips_s] if trips_s else [], abs=0.5)
