"""Both `check` commands on a pretended Pi, with no daemon running."""

import re
import socket
from itertools import chain, repeat
from types import SimpleNamespace

import pytest

from amplease.node_runtime.checks import link
from amplease.node_runtime.link.settings import LmsLink
from amplease.sim.hardware.ds18b20 import w1_slave_text
from amplease.sim.runners.real_processes import free_port
from tests.support.gpio_libraries import LIBRARIES, pretend_pi
from tests.support.node_commands import BATTERY, FAN, command, problems
from tests.support.shunts import Wired

__all__ = ["command"]


@pytest.fixture(autouse=True)
def interfaces(tmp_path, monkeypatch):
    monkeypatch.setattr(link, "INTERFACES", tmp_path / "net")
    return tmp_path / "net"


@pytest.fixture
def header(mocker):
    return pretend_pi(mocker, *LIBRARIES)


@pytest.fixture
def check_bms(command, header, tmp_path):
    def run(tables="", *, top='state_dir = "state"', battery=BATTERY, link="", port=None):
        address = f'listen = "127.0.0.1:{port or free_port()}"'
        path = tmp_path / "bms.toml"
        path.write_text(f"{top}\n{battery}\n[link]\n{address}\n{link}\n{tables}")
        return command("bms", "check", "--config", path, "--json", "--timeout-s", 0.1)

    return run


@pytest.fixture
def check_lms(command, header, tmp_path):
    def run(loads):
        path = tmp_path / "lms.toml"
        path.write_text(f'[link]\nbms = "127.0.0.1:{free_port()}"\n{loads}')
        ran = command("lms", "check", "--config", path, "--json", "--timeout-s", 0.1)
        *others, last = problems(ran)
        assert last.startswith("warning: no answer from the BMS at 127.0.0.1:")
        return others

    return run


def only(found, pattern):
    """Whether there is just one problem, which matches; or with no pattern, none."""
    assert len(found) == bool(pattern), found
    return not pattern or re.search(pattern, found[0])


def test_a_sound_pi_has_no_findings_and_nothing_is_touched(check_bms, check_lms, header, tmp_path):
    assert problems(check_bms("[protection]\ncutoff_pin = 22")) == []
    assert check_lms(FAN) == []
    assert header.levels == []
    assert sorted(path.name for path in tmp_path.iterdir()) == ["bms.toml", "lms.toml"]


def test_the_minimal_config_passes_on_mock_pins(command, monkeypatch, tmp_path):
    monkeypatch.setenv("GPIOZERO_PIN_FACTORY", "mock")
    path = tmp_path / "bms.toml"
    link = f'[link]\nlisten = "127.0.0.1:{free_port()}"'
    path.write_text(f'state_dir = "state"\n{BATTERY.replace("0.65", "1.2")}{link}')
    ran = command("bms", "check", "--config", path)
    assert ran.code == 0
    assert "fix: on a Pi, unset GPIOZERO_PIN_FACTORY" in ran.out
    assert ran.out.endswith("0 errors, 3 warnings\n")


def test_a_bad_config_is_bad_input(check_bms):
    ran = check_bms("[counter]\nint_pin = 13")
    assert (ran.code, ran.out) == (2, "")
    assert "bms.toml: counter.pol_pin: pin 13 clashes" in ran.err


@pytest.mark.parametrize(
    ("battery", "tables", "pattern"),
    [
        (BATTERY.replace("0.65", "1"), "", r"battery_over_current trips at 1\.5 A.*range of 1 A"),
        (BATTERY.replace("0.65", "2"), "[counter]\nsense_ohm = 0.016", None),
        (BATTERY.replace("4.8", "12"), "", r"warning: an LTC4150 works from 3\.0 to 8\.5 V"),
        (BATTERY, "[counter]\nint_pin = 15", r"warning: GPIO 15 \(INT\) is the serial port's"),
        (BATTERY, "[protection]\ncutoff_pin = 5", r"the cut-off\) is pulled up during boot"),
        (BATTERY, '[[hook]]\ncommand = "missing.sh"', r"missing\.sh cannot run"),
    ],
)
def test_a_doubtful_config_gets_a_warning(check_bms, battery, tables, pattern):
    assert only(problems(check_bms(tables, battery=battery)), pattern)


@pytest.mark.parametrize(
    ("top", "pattern"),
    [("", "no state_dir"), ('state_dir = "bms.toml/state"', r"bms\.toml is not a folder")],
)
def test_a_history_that_would_be_lost_gets_a_warning(check_bms, top, pattern):
    assert only(problems(check_bms(top=top)), pattern)


def test_a_corrupt_history_gets_a_warning_and_is_left_alone(check_bms, tmp_path):
    (tmp_path / "state").mkdir()
    (tmp_path / "state/history.db").write_text("rubbish" * 100)
    assert only(problems(check_bms()), "the charge will be unknown")
    assert [path.name for path in (tmp_path / "state").iterdir()] == ["history.db"]


def test_the_two_protocols_cannot_share_a_port(check_bms):
    ran = check_bms('[legacy]\nlisten = "127.0.0.1:40000"', port=40000)
    assert (ran.code, "legacy.listen: must differ" in ran.err) == (2, True)


@pytest.mark.parametrize(
    ("pin", "pattern"),
    [
        ("pin = 14", r"GPIO 14 \(fan\) is the serial port's"),
        ("pin = 0", "look for a HAT"),
        ("pin = 8", "pulled up during boot"),
        ("pin = 9", None),
        ("pin = 9\nactive_high = false", "active low and pulled down"),
        ("pin = 6\nactive_high = false", None),
    ],
)
def test_a_pin_that_can_switch_a_load_on_during_boot(check_lms, pin, pattern):
    assert only(check_lms(FAN.replace("pin = 17", pin)), pattern)


def test_a_pin_that_something_else_holds(check_bms, check_lms, header):
    header.kernel.holders = {6: "onewire@6", 17: "lg"}
    assert only(problems(check_bms()), r'error: GPIO 6 \(INT\) is held by "onewire@6"')
    assert only(check_lms(FAN), r"error: GPIO 17 \(fan\) is held by another program")


@pytest.mark.parametrize(
    ("kernel", "pattern"),
    [("6.1.21+", None), ("6.6.20+rpt-rpi-v6", "cannot detect edges"), ("6.12.1", "error: RPi")],
)
def test_rpi_gpio_needs_an_old_kernel(check_bms, header, mocker, kernel, pattern):
    mocker.patch("platform.release", return_value=kernel)
    assert only(problems(check_bms(top='state_dir = "s"\npin_library = "rpigpio"')), pattern)
    assert header.levels == []


def test_no_library_is_an_error(check_bms, mocker):
    pretend_pi(mocker)
    assert only(problems(check_bms()), "error: no GPIO library works.*group gpio")


@pytest.mark.parametrize(
    ("fitted", "configured", "bus_v", "failures", "pattern"),
    [
        ("ina219", "", 5.0, 0, None),
        ("ina219", "", 5.0, 2, None),
        ("ina219", "", 5.0, 3, "error: nothing answers at address 0x40 of I2C bus 1"),
        ("ina219", "", 0.1, 0, r"error: the INA219 reads 0\.10 V and 0\.200 A"),
        ("ina226", "", 5.0, 0, 'error: .* is an INA226; set sensors.shunt_chip = "ina226"'),
        ("ina228", "", 5.0, 0, 'error: .* is an INA228; set sensors.shunt_chip = "ina228"'),
        ("ina3221", "", 5.0, 0, "error: .* is an INA3221"),
        ("ina219", 'shunt_chip = "ina228"', 5.0, 0, "error: .* is an INA219"),
        ("ina226", 'shunt_chip = "ina226"', 5.0, 0, None),
        ("ina228", 'shunt_chip = "ina228"', 5.0, 0, None),
        ("ina3221", 'shunt_chip = "ina3221"', 5.0, 0, None),
        ("ina219", 'channel = [{load = "a", i2c_address = 0x41}]', 5.0, 0, "nothing .* 0x41"),
        ("ina219", "[counter]\npol_pin = 3", 5.0, 0, "error: GPIO 3 .* the shunt's I2C bus"),
    ],
)
def test_the_shunt_is_probed(check_bms, mocker, fitted, configured, bus_v, failures, pattern):
    wired = Wired(fitted, bus_v=bus_v)
    wired.flow(0.2, 1)
    wired.board.i2c_fails = chain([True] * failures, repeat(False)).__next__
    mocker.patch("smbus2.SMBus", return_value=wired.board)
    mocker.patch.object(wired.board, "write_word_data", side_effect=AssertionError)
    assert only(problems(check_bms(f"[sensors]\nshunt = true\n{configured}")), pattern)


def test_a_shunt_that_another_program_has_set_up(check_bms, mocker):
    mocker.patch("smbus2.SMBus").return_value.read_word_data.return_value = 0x9F01
    assert only(problems(check_bms("[sensors]\nshunt = true")), "error: .* is set to 0x019f")


def test_the_thermometer_is_probed(check_bms, tmp_path):
    sensors = '[sensors]\nthermometer = true\nw1_dir = "w1"'
    assert only(problems(check_bms(sensors)), "error: no DS18B20.*do_onewire")
    (tmp_path / "w1/28-01").mkdir(parents=True)
    (tmp_path / "w1/28-01/w1_slave").write_text(w1_slave_text(85))
    assert only(problems(check_bms(sensors)), "error: it gave 85 °C")
    (tmp_path / "w1/28-01/w1_slave").write_text(w1_slave_text(21.5))
    assert check_bms(sensors).json["findings"][-1]["text"] == "the DS18B20 reads 21.5 °C"


@pytest.mark.parametrize(
    ("text", "mode", "pattern"),
    [
        ("ab" * 32, 0o600, None),
        ("ab" * 32, 0o640, None),
        ("ab" * 32, 0o644, "warning: .* is open to every user; sudo chmod 600"),
        ("secret", 0o600, "error: .* hexadecimal digits"),
    ],
)
def test_the_key_is_checked_and_never_shown(check_bms, tmp_path, text, mode, pattern):
    (tmp_path / "link.key").write_text(text)
    (tmp_path / "link.key").chmod(mode)
    ran = check_bms(link='key_file = "link.key"')
    assert only(problems(ran), pattern)
    assert text[:8] not in ran.out


def test_an_open_link_gets_a_warning(check_bms):
    assert only(problems(check_bms(link="insecure = true")), "anyone on the network")


def test_a_port_that_something_else_holds(check_bms):
    with socket.socket(type=socket.SOCK_DGRAM) as other:
        other.bind(("127.0.0.1", 0))
        found = problems(check_bms(port=other.getsockname()[1]))
    assert only(found, "error: cannot listen on .* in use")


@pytest.mark.parametrize(
    ("state", "answer", "pattern"),
    [
        ("up", "Power save: on", "warning: wlan0 saves power.*wifi.powersave = 2"),
        ("up", "Power save: off", None),
        ("up", "command failed", "cannot tell"),
        ("down", "Power save: on", None),
    ],
)
def test_wifi_power_saving(check_bms, interfaces, monkeypatch, state, answer, pattern):
    (interfaces / "eth0").mkdir(parents=True)
    (interfaces / "wlan0/wireless").mkdir(parents=True)
    (interfaces / "wlan0/operstate").write_text(f"{state}\n")
    script = f'#!/bin/sh\n[ "$*" = "dev wlan0 get power_save" ] && echo {answer}'
    (interfaces / "iw").write_text(script)
    (interfaces / "iw").chmod(0o755)
    monkeypatch.setenv("PATH", str(interfaces))
    assert only(problems(check_bms()), pattern)


@pytest.mark.parametrize(
    ("slowest_s", "lease_s", "level"), [(0.7, 3, "ok"), (2.8, 3, "warning"), (2.8, 12, "ok")]
)
def test_the_slowest_round_trip_is_held_against_the_lease(slowest_s, lease_s, level):
    seen = link.Visit(SimpleNamespace(lease_s=lease_s), [0.002, slowest_s, 0.003])
    finding = link.check_round_trip(LmsLink(), seen)
    assert finding.level == level
    assert ("lease_s = 12" in (finding.fix or "")) == (level == "warning")


@pytest.mark.parametrize(
    ("table", "state", "pattern"),
    [
        ('channel = "can1"', "up", "error: there is no interface can1"),
        ("bitrate = 250000", "down", "error: can0 is down.*up type can bitrate 250000"),
        ("", "up", None),
        (
            'interface = "slcan"\nchannel = "/absent/tty@921600"',
            "up",
            "error: /absent/tty is absent",
        ),
    ],
)
def test_the_can_adapter_is_looked_for(command, header, interfaces, table, state, pattern):
    (interfaces / "can0").mkdir(parents=True)
    (interfaces / "can0/operstate").write_text(state)
    (interfaces / "link.key").write_text("ab" * 16)
    (interfaces / "link.key").chmod(0o600)
    path = interfaces / "bms.toml"
    path.write_text(f'state_dir = "."\n{BATTERY}[link]\nkey_file = "link.key"\n[link.can]\n{table}')
    assert only(problems(command("bms", "check", "--config", path, "--json")), pattern)


def test_a_name_cannot_steer_the_terminal(command, header, tmp_path):
    loads = FAN.replace("17", "14").replace("fan", "\\u001b[2Jfan")
    (tmp_path / "lms.toml").write_text(f'[link]\nbms = "127.0.0.1:{free_port()}"\n{loads}')
    ran = command("lms", "check", "--config", tmp_path / "lms.toml", "--timeout-s", 0.01)
    assert r"GPIO 14 (\x1b[2Jfan)" in ran.out
