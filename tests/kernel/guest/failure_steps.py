"""A daemon is killed or stopped while the fan turns."""

import json
import os
import shutil
import signal
import time

import pytest
from header import CUTOFF, FAN
from services import (
    LEASE_S,
    PYTHON,
    UNITS,
    append,
    as_on_a_pi,
    edit,
    override,
    pid_of,
    prepend,
    request,
    seconds_until,
    sh,
    start,
    status,
)

HEARTBEAT = 23


def run_the_fan(header):
    append("bms", f"[protection]\ncutoff_pin = {CUTOFF}")
    edit("lms", "duration_s = 10", "duration_s = 600")
    start("bms", "lms")
    caller = request("--", "sleep", "600")
    seconds_until(lambda: header.level(FAN))
    time.sleep(2)
    assert (header.level(FAN), header.level(CUTOFF)) == (True, True)
    return caller


def seconds_on_after(header, node, name):
    pid = pid_of(node)
    assert header.level(FAN)
    began_s = time.monotonic()
    os.kill(pid, signal.Signals[name])
    seconds_until(lambda: not header.level(FAN))
    return time.monotonic() - began_s


@pytest.mark.parametrize(
    ("node", "name", "keeps"),
    [
        *(
            (node, name, True)
            for node in ("lms", "bms")
            for name in ("SIGKILL", "SIGSTOP", "SIGTERM")
        ),
        ("lms", "SIGKILL", False),
        ("lms", "SIGSTOP", False),
    ],
)
def test_the_fan_is_off_within_a_lease_and_two_starts(
    header, bare_start_s, figure, node, name, keeps
):
    header.keep_levels(keeps)
    caller = run_the_fan(header)
    on_s = seconds_on_after(header, node, name)
    figure(f"{name} to the {node}, outputs {'keep' if keeps else 'drop'}: off after {on_s:.2f} s")
    assert on_s <= LEASE_S + 2 * bare_start_s
    assert json.loads(caller.communicate(timeout=20)[0])["outcome"] in ("expired", "revoked")
    if node == "lms":
        time.sleep(2 * LEASE_S)
        assert [fault for fault in status()["faults"] if fault["latched"]] == []
        assert header.level(CUTOFF)
    else:
        seconds_until(lambda: not header.level(CUTOFF))


def test_the_guests_outputs_do_outlast_their_process(header):
    """Or the steps above would pass with no `off` at all."""
    override("lms", "ExecStopPost=\nRestart=no")
    run_the_fan(header)
    os.kill(pid_of("lms"), signal.SIGKILL)
    time.sleep(LEASE_S + 1)
    assert header.level(FAN)
    sh("amplease-lms off")
    assert not header.level(FAN)


@pytest.mark.parametrize(
    ("units", "name"), [("/clone/systemd", "SIGKILL"), ("/released/systemd", "SIGSTOP")]
)
def test_pins_that_the_config_no_longer_names_go_off(header, bare_start_s, units, name):
    for node in ("bms", "lms"):
        shutil.copy(f"{units}/amplease-{node}.service", UNITS)
    sh("systemctl daemon-reload")
    run_the_fan(header)
    edit("lms", "pin = 17", "pin = 27")
    edit("bms", f"cutoff_pin = {CUTOFF}", "cutoff_pin = oops")
    assert seconds_on_after(header, "lms", name) <= LEASE_S + 2 * bare_start_s
    assert header.level(CUTOFF)
    os.kill(pid_of("bms"), signal.SIGKILL)
    seconds_until(lambda: not header.level(CUTOFF), within_s=LEASE_S)


def test_the_first_releases_off_would_be_too_slow(header, bare_start_s, figure):
    """It knows no chip but the first, so that is what it is shown."""
    off = f"/usr/bin/env PYTHONPATH=/released/src {PYTHON} -m amplease.lms_node off"
    chip = "BindPaths=/dev/gpiochip1:/dev/gpiochip0"
    override("lms", f"ExecStopPost=\nExecStopPost={off}\nRestart=no\n{chip}\n{as_on_a_pi()}")
    run_the_fan(header)
    on_s = seconds_on_after(header, "lms", "SIGSTOP")
    figure(f"SIGSTOP to the lms, with the first release's off: off after {on_s:.2f} s")
    assert on_s > LEASE_S + 2 * bare_start_s


def test_the_heartbeat_stops_with_the_loop(header):
    def rises_in_a_second():
        levels, until_s = "", time.monotonic() + 1
        while time.monotonic() < until_s:
            levels += "01"[header.level(HEARTBEAT)]
            time.sleep(0.02)
        return levels.count("01")

    prepend("lms", f"heartbeat_pin = {HEARTBEAT}")
    run_the_fan(header)
    assert rises_in_a_second() in (4, 5)
    os.kill(pid_of("lms"), signal.SIGSTOP)
    assert rises_in_a_second() == 0
