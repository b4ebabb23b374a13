import json
import os
import sys
import time
from contextlib import closing
from pathlib import Path
from types import SimpleNamespace

import pytest

from amplease.base import toml_file
from amplease.base.errors import InputError
from amplease.bms_node.config import BmsConfig
from amplease.bms_node.hooks import MOST_WAITING, Hook, Hooks, RateLimit
from amplease.protocol.events import FaultChanged, Started
from tests.support.histories import anomaly

VITALS = {"soc": 0.08, "current_a": 0.3, "voltage_v": None, "temperature_c": None}
BATTERY = "[battery]\nvoltage_v = 4.8\ncapacity_mah = 1200\nmax_current_a = 1.2\n"


def hooks_of(*hooks):
    return closing(Hooks(hooks, lambda: SimpleNamespace(**VITALS)))


def script(text, *args, **more):
    return Hook(Path("/bin/sh"), ("-c", text, *map(str, args)), **more)


def fault(name, level):
    return FaultChanged(1.0, f"{name}: {level}", name, level)


def wait_for(condition):
    until_s = time.monotonic() + 30
    while not condition():
        assert time.monotonic() < until_s
        time.sleep(0.01)


def notices(path, count):
    wait_for(lambda: path.exists() and path.read_text().count("\n") >= count)
    return [json.loads(line) for line in path.read_text().splitlines()]


def is_gone(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(") ")[2][0] == "Z"
    except (FileNotFoundError, ProcessLookupError):
        return True


@pytest.mark.processes
def test_a_name_arrives_as_data(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("CREDENTIALS_DIRECTORY", str(tmp_path))
    name = "$(touch a); `touch b` é\0\n"
    program = "import json, os, sys; print(json.dumps([json.load(sys.stdin), {**os.environ}, "
    program += "sys.argv[1:]]), file=open('out', 'w'), flush=True)"
    with hooks_of(Hook(Path(sys.executable), ("-c", program, "$HOME *"))) as hooks:
        hooks.notify(anomaly(1.0, name))
        [(notice, environment, arguments)] = notices(tmp_path / "out", 1)
    assert (notice["trigger"], notice["loads"], notice["battery"]) == ("anomaly", [name], VITALS)
    assert environment["AMPLEASE_LOADS"] == "$(touch a); `touch b` é\\x00\\n"
    assert (environment["AMPLEASE_KIND"], environment["AMPLEASE_SOC"]) == ("over_current", "0.08")
    assert "CREDENTIALS_DIRECTORY" not in environment
    assert arguments == ["$HOME *"]
    assert list(tmp_path.iterdir()) == [tmp_path / "out"]


@pytest.mark.processes
def test_low_charge_runs_once_for_each_step_down(tmp_path):
    usual = script('cat >> "$0"', tmp_path / "usual")
    faults = script('cat >> "$0"', tmp_path / "faults", on=("fault",))
    with hooks_of(usual, faults) as hooks:
        for level in ("warning", "tripped", "warning", "normal", "warning"):
            hooks.notify(fault("low_charge", level))
            if level == "tripped":
                hooks.notify(anomaly(1.0, kind="low_charge"))
        hooks.notify(Started(1.0, "the BMS listens"))
        hooks.notify(fault("shunt_fault", "warning"))
        hooks.notify(anomaly(2.0))
        levels = [each.get("level") for each in notices(tmp_path / "usual", 4)]
        assert levels == ["warning", "tripped", "warning", None]
        kinds = [each["kind"] for each in notices(tmp_path / "faults", 6)]
        assert kinds == ["low_charge"] * 5 + ["shunt_fault"]


@pytest.mark.processes
def test_a_storm_runs_one_at_a_time_and_hides_no_low_charge(tmp_path):
    out, gate = tmp_path / "out", tmp_path / "gate"
    text = 'cat >> "$0"; until [ -e "$1" ]; do sleep 0.02; done'
    with hooks_of(script(text, out, gate, max_per_minute=600)) as hooks:
        hooks.notify(anomaly(0.0))
        notices(out, 1)
        hooks.notify(fault("low_charge", "warning"))
        for number in range(100):
            hooks.notify(anomaly(number))
        assert len(notices(out, 1)) == 1
        gate.touch()
        _, low, *rest = notices(out, MOST_WAITING + 2)
    assert (low["trigger"], low["skipped"]) == ("low_charge", 84)
    assert [each["t_s"] for each in rest] == list(range(84, 100))


def test_the_pace_allows_a_burst_and_then_its_rate():
    pace, now, starts = RateLimit(3), 0.0, []
    for _ in range(7):
        now += pace.wait_s(now)
        pace.start(now)
        starts.append(now)
        now += 1
    assert starts == [0, 1, 2, 60, 61, 62, 120]


@pytest.mark.processes
def test_runs_beyond_the_rate_wait(tmp_path, caplog):
    with hooks_of(script('cat >> "$0"', tmp_path / "out", max_per_minute=2)) as hooks:
        for number in range(5):
            hooks.notify(anomaly(number))
        notices(tmp_path / "out", 2)
    assert len(notices(tmp_path / "out", 2)) == 2
    assert "was not run for 3 events" in caplog.text


@pytest.mark.processes
@pytest.mark.parametrize(("timeout_s", "words"), [(1.0, "after 1 s"), (600, "the BMS stopped")])
def test_a_hook_that_neither_reads_nor_ends_is_killed_with_its_children(
    tmp_path, caplog, timeout_s, words
):
    text = 'sleep 600 & echo $! > "$0"; yes >&2'
    with hooks_of(script(text, tmp_path / "pid", timeout_s=timeout_s)) as hooks:
        hooks.notify(anomaly(1.0, "n" * 200_000))
        [pid] = notices(tmp_path / "pid", 1)
        if timeout_s == 1.0:
            wait_for(lambda: is_gone(pid))
    wait_for(lambda: is_gone(pid) and words in caplog.text)
    assert "was killed" in caplog.text


@pytest.mark.processes
def test_failures_are_logged_with_their_cause(tmp_path, caplog):
    (tmp_path / "plain").write_text("true")
    failing = script("echo no mail server >&2; exit 3")
    with hooks_of(failing, Hook(tmp_path / "echo hello"), Hook(tmp_path / "plain")) as hooks:
        assert "its arguments go in `args`" in caplog.text
        assert "chmod +x" in caplog.text
        hooks.notify(anomaly(1.0))
        wait_for(lambda: len(caplog.records) == 5)
    assert "exited with 3: no mail server" in caplog.text
    assert f"cannot run: {os.strerror(2)}" in caplog.text


def test_a_command_is_relative_to_its_config(tmp_path):
    (tmp_path / "bms.toml").write_text(BATTERY + '[[hook]]\ncommand = "tell"\non = ["Fault"]')
    hooks = toml_file.load(BmsConfig, tmp_path / "bms.toml").hook
    assert hooks == (Hook(tmp_path / "tell", on=("fault",)),)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ('[[hook]]\ncommand = "a"\non = ["fire"]', r'hook\[1\].on\[1\]: "fire" is not one of'),
        ('[[hook]]\ncommand = "a"\nargs = ["\\u0000"]', "args: cannot hold a NUL"),
        ('[[hook]]\ncommand = "a"\n' * 9, "hook: needs 0 to 8 entries"),
        ("[history]\nmax_mib = 0", "history.max_mib: must be at least 4"),
    ],
)
def test_a_mistake_is_named(tmp_path, text, words):
    (tmp_path / "bms.toml").write_text(BATTERY + text)
    with pytest.raises(InputError, match=words):
        toml_file.load(BmsConfig, tmp_path / "bms.toml")
