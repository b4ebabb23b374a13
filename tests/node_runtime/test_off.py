"""`off`, after a daemon was killed."""

import os
import subprocess
import sys

import pytest

from amplease.node_runtime.off import claims
from amplease.node_runtime.off.full import note_claims
from amplease.node_runtime.pins import open_factory
from amplease.node_runtime.plugins import Plugin
from amplease.node_runtime.switches import Outputs
from tests.support.gpio_libraries import LIBRARIES, pretend_pi
from tests.support.node_commands import BATTERY, FAN, command, daemon
from tests.support.plugin import install_example

__all__ = ["command"]

RELAY = FAN.replace("fan", "relay").replace("pin = 17", "pin = 5\nactive_high = false")


@pytest.fixture(params=LIBRARIES)
def header(request, mocker):
    return pretend_pi(mocker, request.param)


@pytest.fixture
def config(tmp_path, monkeypatch):
    monkeypatch.setenv("RUNTIME_DIRECTORY", str(tmp_path))
    (tmp_path / "lms.toml").write_text(FAN + RELAY)
    return tmp_path / "lms.toml"


def run_and_kill(header, config, active_high):
    factory = open_factory("auto")
    note_claims("lms", config, claims.stamp_of(str(config)), factory, active_high)
    outputs = Outputs(factory, active_high)
    for output in active_high:
        outputs.set(output, True)
    header.kernel.end_process()


@pytest.mark.parametrize(
    ("edit", "off"),
    [
        (lambda text: text, [5, 17]),
        (lambda text: text.replace("pin = 17", "pin = 27"), [5, 17, 27]),
        (lambda text: text.replace("active_high = false", ""), [5, 17]),
        (lambda text: text + "[[", [5, 17]),
        (None, [5, 17]),
    ],
    ids=["same", "moved", "inverted", "broken", "deleted"],
)
def test_the_claimed_pins_go_off_whatever_became_of_the_config(command, header, config, edit, off):
    run_and_kill(header, config, {17: True, 5: False})
    config.write_text(edit(config.read_text())) if edit else config.unlink()
    ran = command("lms", "off", "--config", config, "--json")
    assert (ran.code, ran.json) == (0, {"off": off})
    assert header.board.driven == {pin: pin == 5 for pin in off}


def test_the_next_daemon_switches_off_what_it_no_longer_has(header, config):
    run_and_kill(header, config, {17: True, 5: False})
    run_and_kill(header, config, {27: True})
    assert header.board.driven == {17: False, 5: True, 27: True}


def test_a_busy_pin_is_named_and_the_others_still_go_off(command, mocker, config):
    header = pretend_pi(mocker, "gpiochip")
    run_and_kill(header, config, {17: True, 5: False})
    header.kernel.holders[17] = "other"
    ran = command("lms", "off", f"--config={config}")
    assert (ran.code, header.board.driven[5]) == (1, True)
    assert "cannot claim GPIO 17: Device or resource busy" in ran.err


def test_another_packages_switch_goes_off_too(command, header, config, tmp_path, monkeypatch):
    install_example(tmp_path, monkeypatch)
    run_and_kill(header, config, {Plugin("led", {"folder": str(tmp_path)}): True, 17: True})
    assert (tmp_path / "brightness").read_text() == "1"
    assert command("lms", "off", "--json", "--config", config).json == {"off": [17]}
    assert ((tmp_path / "brightness").read_text(), header.board.driven[17]) == ("0", False)


@pytest.mark.parametrize("spoil", ["newer", "cut short", "another user's"])
def test_without_a_sound_note_the_config_decides(command, header, config, mocker, spoil):
    run_and_kill(header, config, {17: True, 22: True})
    (note,) = config.parent.glob("*.claims")
    if spoil == "another user's":
        mocker.patch.object(claims, "_path", return_value=str(note))
        mocker.patch("os.geteuid", return_value=os.geteuid() + 1)
    else:
        text = note.read_text()
        note.write_text(text.replace("claims 1", "claims 2") if spoil == "newer" else text[:30])
    assert command("lms", "off", "--config", config, "--json").json == {"off": [5, 17]}
    assert header.board.driven[17] is False


@pytest.mark.processes
@pytest.mark.parametrize(
    ("node", "text", "off"),
    [
        ("lms", FAN + RELAY, "[5, 17]"),
        ("bms", f'{BATTERY}[link]\nlisten = "127.0.0.1:0"\n[protection]\ncutoff_pin = 22', "[22]"),
    ],
    ids=["lms", "bms"],
)
def test_after_a_daemon_it_imports_next_to_nothing(config, node, text, off):
    config.write_text(text)
    with daemon([sys.executable, "-m", f"amplease.{node}_node"], config):
        pass
    script = (
        f"import sys; before = set(sys.modules); from amplease.{node}_node.cli import main\n"
        "try: main()\n"
        "finally: print(*(m for m in set(sys.modules) - before if not m.startswith('amplease')))"
    )
    printed = subprocess.check_output(
        [sys.executable, "-c", script, "off", "--json", "--config", config],
        env=os.environ | {"GPIOZERO_PIN_FACTORY": "mock"},
        text=True,
    ).splitlines()
    assert printed[0] == f'{{"off": {off}}}'
    assert set(printed[1].split()) <= {"fcntl", "struct", "_struct", "zlib"}
