"""`amplease monitor` and `amplease record`, as a user runs them."""

import json
import os
import select
import signal
import socket
import subprocess
import sys
import termios

import pytest

from amplease.base.toml_file import read_toml, write_toml
from amplease.sim.hardware.slcan_bus import SerialBus
from tests.support.live_system import command, rig_in_thread, set_stray_draw
from tests.support.virtual_tools import load


def read_screen(terminal):
    assert select.select([terminal], [], [], 60)[0], "nothing more was drawn"
    return os.read(terminal, 65536)


def read_up_to(stream, words):
    for line in stream:
        if words in line:
            return line
    raise AssertionError(f"it ended without saying {words!r}")


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("monitor --web --json", "cannot go with --web"),
        ("monitor --demo --bms 127.0.0.1:1", "brings its own BMS"),
        ("monitor --demo --listen 8219", '--listen: must look like "127.0.0.1:8219"'),
        ("monitor --web --key-file gone", "gone: cannot be read"),
        ("record -o a.toml --duration-s nan", "--duration-s: must be above 0"),
        ("record -o a.toml --pulses a.toml", "already an input or output"),
        ("record -o bms.toml --config bms.toml", "already an input or output"),
        ("record -o bms.toml/a.toml", "cannot be written"),
    ],
)
def test_bad_options_are_refused_before_anything_is_sent(
    amplease, tmp_path, monkeypatch, words, message
):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "bms.toml").write_text("[battery]")
    ran = amplease(*words.split())
    assert (ran.code, ran.out) == (2, "")
    assert message in ran.err


def test_a_port_that_is_taken(amplease):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        ran = amplease("monitor", "--demo", "--listen", f"127.0.0.1:{taken.getsockname()[1]}")
    assert ran.code == 1
    assert "Address already in use; --listen takes another" in ran.err


@pytest.mark.processes
def test_q_ends_the_view_and_gives_the_terminal_back():
    keyboard, terminal = os.openpty()
    before, seen = termios.tcgetattr(terminal), b""
    words = ["setsid", "--ctty", sys.executable, "-m", "amplease.host", "monitor", "--demo"]
    streams = dict.fromkeys(("stdin", "stdout", "stderr"), terminal)
    with subprocess.Popen(words, env=os.environ | {"TERM": "xterm"}, **streams) as monitor:
        try:
            while b"\x1b[?1049h" not in seen:  # The terminal's second screen.
                seen += read_screen(keyboard)
            assert not termios.tcgetattr(terminal)[3] & termios.ECHO
            os.write(keyboard, b"xq")
            while b"\x1b[?1049l" not in seen:
                seen += read_screen(keyboard)
            assert monitor.wait(60) == 0
        finally:
            monitor.kill()
    assert termios.tcgetattr(terminal) == before
    os.close(keyboard)
    os.close(terminal)


@pytest.mark.processes
def test_a_live_run_is_watched_recorded_and_replayed(amplease, tmp_path):
    out, pulses = tmp_path / "run.toml", tmp_path / "run-pulses.csv"
    fan = load("fan\x1b[2J", [0, 0.1], 0, 1000, actual={"current_a": 0.05})
    with rig_in_thread(load=[fan], counter={"sense_ohm": 0.1}, lease_s=3) as (rig, run):
        lms_config = rig.lms["lms"].config
        with (
            command("record", "--config", lms_config, "-o", out, "--json") as recorder,
            command("record", "--config", lms_config, "-o", tmp_path / "unheard.toml") as unheard,
            command("monitor", "--config", rig.bms.config) as monitor,
        ):
            read_up_to(recorder.stderr, "Recording")
            read_up_to(unheard.stderr, "Recording")
            unheard.stderr.close()
            read_up_to(monitor.stdout, "LIVE")
            # Long enough that no pulse from before the recording counts as evidence.
            run(rig.run_until(max(0, rig.now_s) + 3.5))
            run(set_stray_draw(rig, 0.4))
            assert "fan\\x1b[2J" in read_up_to(monitor.stdout, "over_current")
            run(set_stray_draw(rig, 0))
            recorder.send_signal(signal.SIGINT)
            saved = json.loads(recorder.communicate(timeout=60)[0])
            unheard.terminate()
            unheard.wait(60)
        now = amplease("monitor", "--config", lms_config, "--json").json
    verdict = ("over_current", [fan["name"]])
    assert (now["anomalies"][0]["kind"], now["anomalies"][0]["loads"]) == verdict
    assert read_toml(tmp_path / "unheard.toml")["load"][0]["name"] == fan["name"]
    assert (recorder.returncode, saved["cut_short"]) == (0, None)
    assert saved["anomalies"][0]["replay_s"] is not None
    first = amplease("replay", out, "--pulses", pulses, "--json").json["anomalies"][0]
    assert (first["kind"], first["loads"]) == verdict


@pytest.mark.processes
def test_both_work_over_can(amplease, tmp_path):
    config, out = tmp_path / "tool.toml", tmp_path / "run.toml"
    fan = load("fan", [0.3, 0.4], 0, 1000)
    with (
        SerialBus(3) as bus,
        rig_in_thread(links=bus.links(1), load=[fan], lease_s=3) as (rig, run),
    ):
        write_toml(config, {"link": {**bus.link(2), "key_file": str(rig.folder / "link.key")}})
        run(rig.run_until(0.5))
        now = amplease("monitor", "--config", config, "--json").json
        saved = amplease("record", "--config", config, "-o", out, "--duration-s", 0.5)
    assert [(lease["name"], lease["state"]) for lease in now["leases"]] == [("fan", "on")]
    assert (saved.code, saved.out) == (0, "Replay agrees: no anomalies.\n")
    assert read_toml(out)["load"][0]["current_a"] == [0.3, 0.4]
