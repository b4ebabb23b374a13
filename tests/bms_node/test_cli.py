"""`keygen` and `off`, and the commands that talk to running daemons."""

import asyncio
import os
import subprocess
import sys
from types import SimpleNamespace

import pytest

from amplease.base.endpoint import Endpoint
from amplease.base.files import write_text
from amplease.base.json_form import from_json
from amplease.bms_node.battery import Battery
from amplease.bms_node.commands import status
from amplease.bms_node.fault_table import ProtectionSettings, fault_table
from amplease.lms_node import power
from amplease.node_runtime.checks import link
from amplease.node_runtime.link.settings import LmsLink, read_key
from amplease.protocol.state import BmsState, RaisedFault
from amplease.sim.hardware.ds18b20 import w1_slave_text
from amplease.sim.runners.real_processes import free_port
from tests.support.gpio_libraries import pretend_pi
from tests.support.node_commands import BATTERY, FAN, command, daemon, eventually, problems

__all__ = ["command"]

PATIENT = ("--timeout-s", 30)


def test_keygen_writes_a_private_key_and_keeps_an_old_one(command, tmp_path):
    path = tmp_path / "new/link.key"
    made = command("bms", "keygen", "-o", path, "--json")
    key = read_key(path)
    assert (made.code, len(key), path.stat().st_mode & 0o777) == (0, 32, 0o600)
    assert key.hex() not in made.out
    again = command("bms", "keygen", "-o", path)
    assert (again.code, read_key(path)) == (2, key)
    assert "--force" in again.err
    path.chmod(0o644)
    assert command("bms", "keygen", "-o", path, "--force").code == 0
    assert read_key(path) != key
    assert path.stat().st_mode & 0o777 == 0o600
    assert list(path.parent.iterdir()) == [path]


def test_keygen_without_a_file_prints_a_new_key(command):
    printed = bytes.fromhex(command("bms", "keygen").out)
    assert len(printed) == 32
    assert printed != bytes.fromhex(command("bms", "keygen", "--json").json["key"])


def test_off_opens_each_nodes_switches_and_no_other_pin(command, mocker, tmp_path):
    header = pretend_pi(mocker, "lgpio")
    header.board.driven.update({17: True, 22: True, 23: True, 24: True})
    modes = "mode = [{voltage_v = 4.8, max_current_a = 1, pins = [23, 24]}]"
    (tmp_path / "bms.toml").write_text(f"{BATTERY}{modes}\n[protection]\ncutoff_pin = 22")
    (tmp_path / "lms.toml").write_text(FAN)
    ran = command("bms", "off", "--config", tmp_path / "bms.toml", "--json")
    assert ran.json == {"off": [22, 23, 24]}
    assert header.board.driven == {17: True, 22: False, 23: False, 24: False}
    assert command("lms", "off", "--config", tmp_path / "lms.toml", "--json").json == {"off": [17]}
    assert header.board.driven[17] is False


@pytest.mark.parametrize(
    "words", [("--soc", "80"), ("--soc", "-0.1"), ("--soc", "nan"), ("--timeout-s", "inf")]
)
def test_a_number_out_of_range_is_refused(command, words):
    ran = command("bms", "reset", *words)
    assert ran.code == 2
    assert f"argument {words[0]}: '{words[1]}' is not" in ran.err


def test_status_without_a_daemon_says_so(command, tmp_path):
    (tmp_path / "bms.toml").write_text(f'{BATTERY}[link]\nlisten = "127.0.0.1:{free_port()}"')
    ran = command("bms", "status", "--config", tmp_path / "bms.toml", "--timeout-s", 0.1, "--json")
    assert (ran.code, ran.out) == (1, "")
    assert "no answer from the BMS" in ran.err


def test_every_fault_has_a_remedy_of_its_own():
    table = fault_table(Battery(4.8, 1200, 1), ProtectionSettings())
    remedies = {status.remedy(RaisedFault(fault.name, "tripped", False, "")) for fault in table}
    assert len(remedies - {status.remedy(RaisedFault("other", "tripped", False, ""))}) == len(table)


@pytest.mark.processes
@pytest.mark.parametrize("node", ["bms", "lms"])
def test_help_loads_neither_the_daemon_nor_the_pins(node):
    words = [sys.executable, "-X", "importtime", "-m", f"amplease.{node}_node", "--help"]
    imported = subprocess.run(words, capture_output=True, text=True, check=True).stderr
    assert "command_line" in imported
    assert not [name for name in ("gpiozero", "_node.core", "_node.check") if name in imported]


def with_a_jumping_clock(node):
    """A Pi has no clock battery. Here the wall clock leaps by hours at every look."""
    script = (
        "import random, time; chance = random.Random(0); "
        "time.time = lambda: 1.8e9 + chance.uniform(-1e5, 1e5); "
        f"import amplease.{node}_node.__main__"
    )
    return [sys.executable, "-c", script]


@pytest.fixture(scope="module")
def pair(tmp_path_factory):
    folder, port = tmp_path_factory.mktemp("pair"), free_port()
    bms, lms = folder / "bms.toml", folder / "lms.toml"
    (folder / "link.key").write_text("ab" * 32)
    (folder / "link.key").chmod(0o600)
    link = f'= "127.0.0.1:{port}"\nkey_file = "link.key"\n'
    bms.write_text(
        f'state_dir = "state"\n{BATTERY}[link]\nlisten {link}'
        '[sensors]\nthermometer = true\nw1_dir = "w1"\n'
        "[protection.fault.over_temperature]\nwarn = 30\ntrip = 30\ndelay_s = 0\n"
    )
    lms.write_text(f'name = "shed\\u001b"\n[link]\nbms {link}{FAN}')

    def heat_to(temperature_c):
        write_text(folder / "w1/28-01/w1_slave", w1_slave_text(temperature_c))

    heat_to(24)
    with daemon(with_a_jumping_clock("bms"), bms), daemon(with_a_jumping_clock("lms"), lms):
        yield SimpleNamespace(bms=bms, lms=lms, port=port, heat_to=heat_to)


@pytest.fixture
def ask(pair, command, mocker, tmp_path):
    header = pretend_pi(mocker, "lgpio")
    header.lgpio.holders = dict.fromkeys((6, 13, 19, 17), "lg")  # As the daemons would on a Pi.
    mocker.patch.multiple(link, INTERFACES=tmp_path, PROBES=1, PAUSE_S=0)
    mocker.patch.object(link, "_ROUND_TRIPS_PER_LEASE", 0)  # A busy machine is slow.
    yield lambda node, name, *words: command(
        node, name, "--config", getattr(pair, node), *PATIENT, *words
    )
    assert header.levels == []


@pytest.mark.processes
def test_a_running_load_is_shown_and_not_disturbed(pair, ask):
    with power("fan", config=pair.lms, wait_s=60):
        eventually(lambda: ask("bms", "status", "--json").json["grants"][0]["state"] == "on")
        before = ask("bms", "status", "--json").json
        assert problems(ask("bms", "check", "--json")) == []
        assert problems(ask("lms", "check", "--json")) == []
        shown = ask("bms", "status").out
        after = ask("bms", "status", "--json").json
    assert [(g["state"], g["start_s"]) for g in after["grants"]] == [
        ("on", before["grants"][0]["start_s"])
    ]
    assert r"fan on shed\x1b: on, 0 to 0.5 A, ends in " in shown
    assert "temperature  24.0 °C" in shown
    stale = status.describe_state(
        from_json(BmsState, {**after, "temperature_c": None, "soc": None}), "here"
    )
    assert "temperature  no fresh reading" in stale
    assert "charge       unknown" in stale


@pytest.mark.processes
@pytest.mark.parametrize(("written", "soc"), [("0.5", 0.5), ("75%", 0.75), ("0,25", 0.25)])
def test_reset_states_the_charge(ask, written, soc):
    assert ask("bms", "reset", "--soc", written, "--json").json["soc"] == soc
    bar = "#" * int(20 * soc) + "." * int(20 - 20 * soc)
    assert f"[{bar}] {100 * soc}% of 1200 mAh" in ask("bms", "reset").out


@pytest.mark.processes
def test_reset_answers_with_the_faults_as_they_are_after_it(ask):
    ask("bms", "reset", "--soc", 0)
    eventually(lambda: "low_charge" in ask("bms", "status").out)
    assert ask("bms", "reset", "--soc", 0.8, "--json").json["faults"] == []


@pytest.mark.processes
def test_a_history_that_cannot_be_written_fails_a_reset(command, tmp_path):
    config = tmp_path / "bms.toml"
    link = f'[link]\nlisten = "127.0.0.1:{free_port()}"'
    config.write_text(f'state_dir = "bms.toml/state"\n{BATTERY}{link}')
    with daemon([sys.executable, "-m", "amplease.bms_node"], config):
        words = "--config", config, *PATIENT
        eventually(lambda: "the history cannot be written" in command("bms", "status", *words).out)
        ran = command("bms", "reset", "--soc", 0.5, *words)
    assert (ran.code, "may not outlast a restart" in ran.err) == (1, True)


@pytest.mark.processes
def test_a_latched_fault_is_reset_only_once_its_cause_has_gone(pair, ask):
    pair.heat_to(31)
    eventually(lambda: "over_temperature (latched)" in ask("bms", "status").out)
    refused = ask("bms", "reset")
    assert refused.code == 1
    assert "still latched, as the cause remains: over_temperature" in refused.err
    pair.heat_to(24)
    eventually(lambda: ask("bms", "status", "--json").json["temperature_c"] == 24)
    (found,) = problems(ask("bms", "check", "--json"))
    assert found.startswith("error: over_temperature")
    assert found.endswith("let the battery cool, then run `amplease-bms reset`")
    cleared = ask("bms", "reset", "--json")
    assert (cleared.code, cleared.json["faults"]) == (0, [])


@pytest.mark.processes
def test_check_sees_a_config_or_a_key_that_the_daemon_does_not_have(pair, ask):
    edited = pair.bms.with_name("edited.toml")
    edited.write_text(pair.bms.read_text().replace("1200", "2000"))
    (found,) = problems(ask("bms", "check", "--json", "--config", edited))
    assert "other settings than this file" in found
    edited.write_text(pair.bms.read_text().replace('key_file = "link.key"', ""))
    (found,) = problems(ask("bms", "check", "--json", "--config", edited, "--timeout-s", 0.3))
    assert "in use; and no answer from the BMS" in found


@pytest.mark.processes
@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("[0, 6]", "[11, 13]", "warning: fan needs 11 to 13 V, and the battery gives 4.8 V"),
        ("600", "9\ninrush = {current_a = 2, duration_s = 1}", "warning: fan draws up to 2 A"),
        ('key_file = "link.key"', "", "error: no answer from the BMS"),
    ],
)
def test_the_lms_is_held_against_the_running_bms(pair, ask, old, new, words):
    edited = pair.lms.with_name("edited.toml")
    link, loads = pair.lms.read_text().split("[[load]]")
    link, loads = (
        (link.replace(old, new), loads) if "key" in old else (link, loads.replace(old, new))
    )
    edited.write_text(f'socket = "lms.sock"\n{link}[[load]]{loads}')
    timeout_s = 0.3 if "key" in old else 30
    (found,) = problems(ask("lms", "check", "--json", "--config", edited, "--timeout-s", timeout_s))
    assert found.startswith(words)


@pytest.mark.processes
def test_a_slow_link_shows_in_the_round_trips(pair, ask):
    class Relay(asyncio.DatagramProtocol):
        def connection_made(self, transport):
            self.send = transport.sendto

        def datagram_received(self, data, sender):
            if sender[1] == pair.port:
                asyncio.get_running_loop().call_later(0.15, self.send, data, self.client)
            else:
                self.client = sender
                self.send(data, ("127.0.0.1", pair.port))

    async def main():
        loop = asyncio.get_running_loop()
        relay, _ = await loop.create_datagram_endpoint(Relay, ("127.0.0.1", 0))
        address = Endpoint(*relay.get_extra_info("sockname"))
        try:
            return await link.visit(LmsLink(pair.bms.with_name("link.key"), bms=address), 30)
        finally:
            relay.close()

    assert max(asyncio.run(main()).round_trips_s) >= 0.15


@pytest.mark.processes
def test_check_reaches_a_bms_that_holds_a_serial_can_adapter(command, monkeypatch, tmp_path):
    monkeypatch.setenv("GPIOZERO_PIN_FACTORY", "mock")
    adapter, port = os.openpty()
    link = f'insecure = true\n[link.can]\ninterface = "slcan"\nchannel = "{os.ttyname(port)}"'
    (config := tmp_path / "bms.toml").write_text(f"{BATTERY}[link]\n{link}")
    with (
        os.fdopen(adapter),
        os.fdopen(port),
        daemon([sys.executable, "-m", "amplease.bms_node"], config),
    ):
        ran = command("bms", "check", "--config", config, "--json", *PATIENT)
    assert ran.code == 0
    assert "the BMS runs, and has no fault" in ran.out
