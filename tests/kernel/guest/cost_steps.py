"""What the daemons cost to start, to stop and to leave idle."""

import os
import socket
import subprocess
import time
from pathlib import Path

import pytest
from services import ETC, cpu_s_of, edit, pid_of, sh, start, usage_of

IDLE_S = 30


@pytest.mark.parametrize("tied", ["true", "false"])
def test_an_idle_bms_wakes_fewer_than_five_times_a_second(figure, tied):
    edit("bms", "clr_tied_to_int = true", f"clr_tied_to_int = {tied}")
    start("bms", "lms")
    time.sleep(5)
    pids = {node: pid_of(node) for node in ("bms", "lms")}
    before = {node: usage_of(pid) for node, pid in pids.items()}
    time.sleep(IDLE_S)
    for node, pid in pids.items():
        wakes, share = ((b - a) / IDLE_S for a, b in zip(before[node], usage_of(pid), strict=True))
        peak_kib = Path(f"/proc/{pid}/status").read_text().partition("VmHWM:")[2].split()[0]
        figure(
            f"idle {node}, clr_tied_to_int = {tied}: {wakes:.1f} wake-ups a second, "
            f"{share:.2%} of the core, {int(peak_kib) / 1024:.1f} MiB"
        )
        assert wakes < 5


@pytest.mark.parametrize("node", ["bms", "lms"])
def test_a_daemon_is_ready_within_twelve_bare_starts(figure, bare_start_s, tmp_path, node):
    edit("lms", "/run/amplease", str(tmp_path))
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as notices:
        notices.bind("\0notify")
        notices.settimeout(20)
        ready_s = []
        for _ in range(2):  # The first may have to read the disk.
            environment = os.environ | {"NOTIFY_SOCKET": "@notify"}
            daemon = subprocess.Popen([f"amplease-{node}", "run"], env=environment)
            try:
                assert notices.recv(100) == b"READY=1"
                ready_s.append(usage_of(daemon.pid)[1])
            finally:
                daemon.kill()
                daemon.wait()
    figure(f"{node} ready: {min(ready_s) / bare_start_s:.1f} bare starts")
    assert min(ready_s) <= 12 * bare_start_s


@pytest.mark.parametrize("node", ["bms", "lms"])
def test_off_costs_at_most_two_bare_starts(figure, bare_start_s, node):
    edit("bms", "[sensors]", "[protection]\ncutoff_pin = 22\n[sensors]")
    folder = Path(sh("mktemp -d").strip())
    start(node)
    (note,) = Path("/run").glob(f"amplease*/amplease-{node}-*.claims")
    user = note.stat().st_uid
    (folder / note.name).write_bytes(note.read_bytes())
    sh(f"systemctl stop amplease-{node}; chown -R {user} {folder}")
    words = f"/opt/amplease/bin/amplease-{node}", "off", "--config", ETC / f"{node}.toml"
    environment = os.environ | {"RUNTIME_DIRECTORY": str(folder)}
    off_s = min(cpu_s_of(*words, env=environment, user=user, group="gpio") for _ in range(3))
    figure(f"{node} off: {off_s / bare_start_s:.2f} bare starts of {bare_start_s:.2f} s")
    assert off_s <= 2 * bare_start_s
