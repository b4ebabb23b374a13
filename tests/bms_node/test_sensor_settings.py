"""What is said of a choice of sensors, by the config's parser, `check` and `simulate`."""

import re
import tomllib

import pytest

from amplease.base.schema import BadValueError, structure
from amplease.bms_node.commands.check_ranges import check_ranges
from amplease.bms_node.config import BmsConfig
from amplease.bms_node.settings import Settings
from tests.support.manual import ROOT
from tests.support.scenarios import BATTERY, honest, scenario


@pytest.mark.parametrize(
    ("sensors", "complaint"),
    [
        ({"shunt": True, "channel": [{"load": "a"}]}, r"channel\[1\].i2c_address: another shunt"),
        (
            {"shunt": True, "shunt_chip": "ina3221", "channel": [{"load": "a"}]},
            r"\[1\].shunt_input: another shunt",
        ),
        ({"shunt": True, "shunt_input": 2}, "shunt_input: an ina219 has only one"),
        (
            {"shunt": True, "channel": [{"load": "a", "shunt_chip": "ina3221"}]},
            "address of an ina2",
        ),
        ({"channel": [{"load": "a"}, {"load": "a", "i2c_address": 0x41}]}, '"a" has one already'),
        ({"channel": [{"load": "b"}]}, 'no load is named "b"'),
        ({"counter": False, "channel": [{"load": "a"}]}, "nothing else measures"),
        ({"shunt": True, "vedirect": "x"}, "takes the place of the shunt"),
        ({"vedirect": "x", "rate_hz": 10}, "rate_hz: must be 1"),
        ({"vedirect": "x", "channel": [{"load": "a", "vedirect": "x"}]}, "another sensor's port"),
    ],
)
def test_sensors_that_cannot_be_wired_so_are_refused(sensors, complaint):
    with pytest.raises(BadValueError, match=complaint):
        scenario(1, honest("a", 0.1, 0, 1), sensors=sensors)


def warnings_of(settings):
    return [f"{each.text}; {each.fix}" for each in check_ranges(settings) if each.level != "ok"]


@pytest.mark.parametrize("path", ["systemd/bms.toml", "src/amplease/host/starters/bms.toml"])
@pytest.mark.parametrize("shunt", [False, True])
def test_the_starter_configs_can_see_every_trip_level(path, shunt):
    table = tomllib.loads((ROOT / path).read_text(encoding="utf-8"))
    table.pop("version", None)
    table["sensors"] |= {"shunt": shunt, "thermometer": True}
    assert warnings_of(structure(BmsConfig, table)) == []


ALONE = {"counter": False, "shunt": True}


@pytest.mark.parametrize(
    ("battery", "tables", "patterns"),
    [
        ({"max_current_a": 1}, {}, [r"trips at 1\.5 A, beyond the counter's .* to 0\.65 A"]),
        ({"max_current_a": 1}, {"sensors": {"shunt": True}}, []),
        ({"max_current_a": 2}, {}, [r"is 2 A.*up to 1 A.*below 0\.025 Ω", r"below 0\.0163 Ω"]),
        ({"max_charge_current_a": 1.5}, {}, ["max_charge_current_a is 1", "^charge_over_current"]),
        ({"mode": [{"voltage_v": 3, "max_current_a": 2, "pins": [17]}]}, {}, ["3 V mode", "3 A"]),
        ({}, {"protection": {"fault": {"battery_over_current": {"trip": 2}}}}, [r"at 1\.2 A"]),
        (
            {"max_current_a": 1},
            {"sensors": {**ALONE, "shunt_chip": "ina226"}},
            [r"shunt measures only up to 0\.819 A", r"shunt's range of 0\.819 A"],
        ),
        ({"voltage_v": 24}, {"sensors": ALONE}, [r"over_voltage trips at 30\.5 V.* of 26 V"]),
        ({"temperature_c": [-20, 130]}, {"sensors": {"thermometer": True}}, ["at 130 °C"]),
        ({}, {"sensors": {**ALONE, "shunt_ohm": 0.0005}}, [r"steps of 0\.02 A.*offset_a, 0\.005"]),
        ({}, {"sensors": {**ALONE, "shunt_ohm": 0.0005}, "detector": {"offset_a": 0.02}}, []),
        ({"max_current_a": 400}, {"sensors": {"counter": False, "vedirect": "x"}}, ["of 500 A"]),
    ],
)
def test_check_says_what_the_sensors_cannot_see(battery, tables, patterns):
    battery = {**BATTERY, "max_current_a": 0.6, **battery}
    found = warnings_of(structure(Settings, {"battery": battery, **tables}))
    assert len(found) == len(patterns), found
    assert all(map(re.search, patterns, found)), found


@pytest.mark.parametrize(
    ("tables", "said"),
    [
        ("max_current_a = 0.9", []),
        ("max_current_a = 0.9\n[[parasite]]\ncurrent_a = 2", ["saturates at 1 A"]),
        ("max_current_a = 3", ["counter.max_a = 1 "]),
        ("max_current_a = 3\n[counter]\nmax_a = 1", []),
        ("max_current_a = 3\n[sensors]\ncounter = false\nshunt = true", ["saturates at 3.2 A"]),
    ],
)
def test_simulate_says_what_it_has_assumed(amplease, tmp_path, tables, said):
    path = tmp_path / "s.toml"
    path.write_text(f"duration_s = 1\n[battery]\nvoltage_v = 4.8\ncapacity_mah = 900\n{tables}")
    assumed = amplease("simulate", path, "--json").json["assumed"]
    assert [words in text for words, text in zip(said, assumed, strict=True)] == [True] * len(said)
    assert amplease("simulate", path).out.count("Assumed:") == len(said)
