import tomllib
from dataclasses import replace

import pytest
import tomli_w

from amplease.base.errors import InputError
from amplease.base.schema import BadValueError, structure, unstructure
from amplease.bms_node.battery import Battery
from amplease.cell.file import builtin_names, load_cell, save_cell
from tests.support.cells import PLAIN, RICH


@pytest.mark.parametrize("name", builtin_names())
def test_a_saved_cell_reads_back_the_same_and_stays_readable(name, tmp_path):
    for cell in (load_cell(name), replace(RICH, name="[\n    1,\n] é")):
        save_cell(tmp_path / "cell.toml", cell)
        assert load_cell(tmp_path / "cell.toml") == cell
        assert len((tmp_path / "cell.toml").read_text().splitlines()) < 200


@pytest.mark.parametrize(
    ("name", "figures"),
    [
        ("builtin:nimh-4s", (4.8, 1200, 1.2, 1.2)),
        ("Builtin:LG-M50", (3.63, 5000, 7.5, 3.5)),
        ("builtin:xecm-26ah", (3.7, 26000, 78, 78)),
    ],
)
def test_a_builtin_cell_supplies_the_batterys_figures(name, figures, tmp_path):
    battery = structure(Battery, {"cell": name}, tmp_path)
    found = battery.voltage_v, battery.capacity_mah, battery.max_current_a, battery.charge_limit_a
    assert found == pytest.approx(figures)


def test_explicit_keys_override_and_survive_being_written_out():
    table = {"cell": "builtin:xecm-26ah", "series": 4, "parallel": 2, "max_current_a": 9}
    battery = structure(Battery, table | {"temperature_c": [-20, 60]})
    assert (battery.voltage_v, battery.capacity_mah, battery.max_current_a) == (14.8, 52000, 9)
    assert (battery.temperature_c, battery.charge_temperature_c) == ((-20, 60), (0, 40))
    assert battery.ocv.voltage_v[-1] == 16.4
    again = structure(Battery, tomllib.loads(tomli_w.dumps(unstructure(battery))))
    assert (again, again.pack) == (battery, battery.pack)


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        ({"voltage_v": 4.8, "max_current_a": 1}, "capacity_mah: is required"),
        ({"cell": "builtin:lg-m5"}, "cell: .*known: .*builtin:lg-m50"),
        ({"cell": "absent.toml"}, "cell: .*absent.toml"),
        ({"cell": "builtin:lg-m50", "voltage_v": 14.4}, "voltage_v: .*set series"),
        ({"cell": "builtin:xecm-26ah", "parallel": 500}, "too large a pack"),
        ({"voltage_v": 4.8, "capacity_mah": 1, "max_current_a": 1, "series": 2}, "goes with cell"),
    ],
)
def test_a_bad_battery_names_its_cause(table, cause):
    with pytest.raises(BadValueError, match=cause):
        structure(Battery, table)


@pytest.mark.parametrize(
    ("right", "wrong", "cause"),
    [
        ("version = 1", "version = 3", "version: is 3.*versions 1 to 2"),
        ("ohm = [0.03]", "ohm = [-0.03]", r"r0.ohm\[1\]: must be at least"),
        ("ohm = [0.03]", "ohm = [0.03, 0.04]", "r0.ohm: has 2 values and soc has 1"),
        ("3.55, 3.7", "3.7, 3.55", "ocv.voltage_v: must not fall"),
        ("0.2, 0.5", "0.5, 0.2", r"ocv.soc: must rise.*\[4\]"),
        ("voltage_v = 3.7", "voltage_v = 37", "voltage_v: lies outside the limits"),
    ],
)
def test_a_bad_cell_file_names_the_key(right, wrong, cause, tmp_path):
    path = tmp_path / "cell.toml"
    save_cell(path, PLAIN)
    path.write_text(path.read_text().replace(right, wrong))
    with pytest.raises(InputError, match=f"cell.toml: {cause}"):
        load_cell(path)
