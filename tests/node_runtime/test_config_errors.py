"""Each mistake gets one message with the file, the key and the cause."""

import codecs

import pytest

from amplease.base.errors import InputError
from amplease.base.schema import structure, unstructure
from amplease.base.toml_file import MAX_BYTES, load
from amplease.bms_node.config import BmsConfig
from amplease.lms_node.config import LmsConfig
from amplease.sim.scenario.file import Scenario

BATTERY = "[battery]\nvoltage_v = 4.8\ncapacity_mah = 1200\nmax_current_a = 1.2\n"
FAN = """[[load]]
name = "fän"
voltage_v = [0, 6]
current_a = [0.3, 0.5]
release_s = 10
duration_s = 10
"""
LAMP = FAN.replace("fän", "lamp")
GOOD = f"duration_s = 120\n{BATTERY}{FAN}"


def message(tmp_path, text, kind=Scenario):
    path = tmp_path / "file.toml"
    path.write_bytes(text if isinstance(text, bytes) else text.encode())
    with pytest.raises(InputError) as caught:
        load(kind, path)
    assert str(caught.value).startswith(f"{path}: ")
    return str(caught.value).removeprefix(f"{path}: ")


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (GOOD + "priorty = 1", 'load["fän"].priorty: unknown key; did you mean priority?'),
        (
            GOOD.replace("[0.3, 0.5]", "[0.5, 0.3]"),
            'load["fän"].current_a: the minimum 0.5 is above the maximum 0.3',
        ),
        (
            GOOD.replace("[0.3, 0.5]", "[-1, 0.5]"),
            'load["fän"].current_a: must be at least 0, and -1 is negative',
        ),
        (
            GOOD.replace("[0.3, 0.5]", "0.5"),
            'load["fän"].current_a: must be a pair [minimum, maximum], not 0.5',
        ),
        (GOOD.replace("1200", "nan"), "battery.capacity_mah: must be a finite number, not nan"),
        (GOOD.replace("1200", "0"), "battery.capacity_mah: must be above 0, and 0 is not"),
        (GOOD.replace("4.8", '"4.8"'), 'battery.voltage_v: must be a number, not the text "4.8"'),
        (GOOD.replace("4.8", "true"), "battery.voltage_v: must be a number, not true"),
        (GOOD.replace("max_current_a = 1.2\n", ""), "battery.max_current_a: is required"),
        (GOOD.replace("release_s = 10\n", ""), 'load["fän"].release_s: is required'),
        (
            GOOD.replace("[[load]]", "[load]"),
            "load: must be a list of tables, as in [[double brackets]], not a table",
        ),
        (
            GOOD + "deadline_s = 15",
            'load["fän"].deadline_s: 15 is too early: release_s + duration_s is 20',
        ),
        (GOOD + "pin = 1.5", 'load["fän"].pin: must be a whole number, not 1.5'),
        (GOOD + "pin = 40", 'load["fän"].pin: must be at most 27, not 40'),
        (
            GOOD + f"pin = 17\n{LAMP}pin = 17",
            'load["lamp"].pin: 17 clashes with "fän", as their windows overlap',
        ),
        (GOOD + f"token = 7\n{LAMP}token = 7", 'load["lamp"].token: 0x0007 clashes with "fän"'),
        (GOOD + FAN, 'load[2].name: "fän" is the name of another load'),
        (
            GOOD + "period_s = 5",
            'load["fän"].period_s: must be at least 10, or its runs could overlap',
        ),
        (
            GOOD + "[[fault]]\nkind = 'flood'\nat_s = 1",
            'fault[1].kind: "flood" is not one of link_down',
        ),
        (GOOD + "[network]\nloss = 2", "network.loss: must be at most 1, not 2"),
        (
            GOOD + "[protection]\ncutoff_pin = 6",
            "protection.cutoff_pin: pin 6 clashes with counter.int_pin",
        ),
        (GOOD + "[protection.fault.rust]", "protection.fault.rust: unknown fault"),
        (
            GOOD + "[protection.fault.low_charge]\nwarn = 0.1\ntrip = 0.2",
            "protection.fault.low_charge.warn: 0.1 lies beyond",
        ),
        (GOOD + "Duration_S = 5", 'load["fän"].Duration_S: is given twice'),
        ("version = 2\n" + GOOD, "version: is 2, and this amplease reads version 1"),
        ('version = "1"\n' + GOOD, "version: must be a number, without quotes"),
        (GOOD + "pin = ", "is not valid TOML"),
        ("x = " + "[" * 5000, "is nested too deeply"),
        (b"\x00\x01\x02\x03" * 50, "is not a text file"),
        (b" " * (MAX_BYTES + 1), "is larger than the limit of 16 MiB"),
    ],
    ids=lambda value: repr(value[-30:]),
)
def test_scenario_mistakes(tmp_path, text, expected):
    assert message(tmp_path, text).startswith(expected)


@pytest.mark.parametrize(
    ("line", "named"),
    [
        ("a =\u00a01", "U+00A0 (no-break space)"),
        ("a = \u201cfan\u201d", "U+201C (left double quotation mark)"),
        ("a = [\u22121, 1]", "U+2212 (minus sign)"),
    ],
)
def test_a_pasted_lookalike_is_named(tmp_path, line, named):
    assert named in message(tmp_path, GOOD + line)


def test_config_mistakes(tmp_path):
    assert "beyond loopback" in message(
        tmp_path, BATTERY + '[link]\nlisten = "0.0.0.0:5219"', BmsConfig
    )
    assert message(tmp_path, BATTERY + '[link]\nlisten = "5219"', BmsConfig).startswith(
        "link.listen: must look like"
    )
    assert message(tmp_path, FAN, LmsConfig) == 'load["fän"].pin: is required'
    opposed = f"{FAN}pin = 4\n{LAMP.replace('10', '30')}pin = 4\nactive_high = false"
    assert message(tmp_path, opposed, LmsConfig).startswith('load["lamp"].active_high: differs')


@pytest.mark.parametrize(
    "saved",
    [
        codecs.BOM_UTF8 + GOOD.encode(),
        GOOD.replace("\n", "\r\n").encode("utf-16"),
        GOOD.encode("utf-16-be"),
        GOOD.encode("cp1252"),
        GOOD.replace("[battery]", "[Battery]").replace("voltage_v", "Voltage_V").encode(),
    ],
    ids=["bom", "utf-16 crlf", "utf-16 unmarked", "cp1252", "capitals"],
)
def test_files_as_windows_saves_them(tmp_path, saved):
    (tmp_path / "clean.toml").write_bytes(GOOD.encode())
    (tmp_path / "saved.toml").write_bytes(saved)
    assert load(Scenario, tmp_path / "saved.toml") == load(Scenario, tmp_path / "clean.toml")


def test_a_path_is_relative_to_its_file_and_settings_survive_being_written(tmp_path):
    (tmp_path / "bms.toml").write_text(
        'state_dir = "state"\n' + BATTERY + "[protection.fault.low_charge]\ntrip = 0.2"
    )
    config = load(BmsConfig, tmp_path / "bms.toml")
    assert config.state_dir == tmp_path / "state"
    assert structure(BmsConfig, unstructure(config)) == config
