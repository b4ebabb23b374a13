"""The two services, as the manual's reader works them."""

import json
import os
import subprocess
import time
from pathlib import Path

from header import LOOK_S

PYTHON = "/opt/amplease/bin/python"
ETC = Path("/etc/amplease")
UNITS = Path("/etc/systemd/system")
LEASE_S = 3.0


def sh(line, *, check=True):
    ran = subprocess.run(line, shell=True, capture_output=True, text=True)
    assert not (check and ran.returncode), f"{line}: {ran.returncode}\n{ran.stdout}{ran.stderr}"
    return ran.stdout


def seconds_until(condition, within_s=30):
    began_s = time.monotonic()
    while not condition():
        assert time.monotonic() - began_s < within_s, f"not within {within_s} s"
        time.sleep(LOOK_S)
    return time.monotonic() - began_s


def cpu_s_of(*words, **more):
    """The guest's clock counts instructions, so this does too."""
    process = subprocess.Popen(words, stderr=subprocess.DEVNULL, **more)
    _, status, usage = os.wait4(process.pid, 0)
    assert status == 0
    return usage.ru_utime + usage.ru_stime


def edit(node, old, new):
    path = ETC / f"{node}.toml"
    text = path.read_text()
    assert old in text
    path.write_text(text.replace(old, new, 1))


def prepend(node, text):
    edit(node, "", f"{text}\n")


def append(node, text):
    with (ETC / f"{node}.toml").open("a") as file:
        file.write(f"\n{text}\n")


def override(node, text):
    """As `systemctl edit` does."""
    (UNITS / f"amplease-{node}.service.d").mkdir()
    (UNITS / f"amplease-{node}.service.d/override.conf").write_text(f"[Service]\n{text}\n")
    sh("systemctl daemon-reload")


def as_on_a_pi():
    """A unit's line that lets gpiozero find out which Pi this is."""
    Path("/etc/cpuinfo").write_text("Revision\t: a02082\n")
    return "BindReadOnlyPaths=/etc/cpuinfo:/proc/cpuinfo"


def start(*nodes):
    sh("systemctl start " + " ".join(f"amplease-{node}" for node in nodes))


def pid_of(node):
    return int(sh(f"systemctl show --value -p MainPID amplease-{node}"))


def log_of(node):
    """Of its present run."""
    run = sh(f"systemctl show --value -p InvocationID amplease-{node}").strip()
    return sh(f"journalctl -o cat _SYSTEMD_INVOCATION_ID={run}")


def status():
    return json.loads(sh("amplease-bms status --json"))


def problems(node):
    findings = json.loads(sh(f"amplease-{node} check --json", check=False))["findings"]
    return ["{subject}: {text}".format(**each) for each in findings if each["level"] != "ok"]


def request(*words):
    return subprocess.Popen(
        ["amplease-lms", "request", "fan", "--wait-s", "10", "--json", *words],
        stdout=subprocess.PIPE,
    )


def usage_of(pid):
    """How often its threads have gone to sleep, and their CPU seconds."""
    threads = list(Path(f"/proc/{pid}/task").iterdir())
    sleeps = sum(
        int(line.split()[1])
        for thread in threads
        for line in (thread / "status").read_text().splitlines()
        if line.startswith("voluntary_ctxt_switches")
    )
    return sleeps, sum(int((each / "schedstat").read_text().split()[0]) for each in threads) / 1e9
