"""The nodes' commands: in this process, or as daemons that say when they are ready."""

import os
import socket
import subprocess
import sys
import time
from contextlib import contextmanager
from importlib import import_module

import pytest

from tests.conftest import Ran

PATIENCE_S = 60
BATTERY = "[battery]\nvoltage_v = 4.8\ncapacity_mah = 1200\nmax_current_a = 0.65\n"
FAN = (
    '[[load]]\nname = "fan"\npin = 17\nvoltage_v = [0, 6]\ncurrent_a = [0, 0.5]\nduration_s = 600\n'
)


@pytest.fixture
def command(monkeypatch, capsys):
    """Run `amplease-bms` or `amplease-lms` in this process."""

    def run(node, *words):
        monkeypatch.setattr(sys, "argv", [f"amplease-{node}", *map(str, words)])
        monkeypatch.setattr("amplease.node_runtime.command_line.log_to_stderr", lambda: None)
        with pytest.raises(SystemExit) as exit_info:
            import_module(f"amplease.{node}_node.cli").main()
        return Ran(exit_info.value.code or 0, *capsys.readouterr())

    return run


@contextmanager
def daemon(program, config, environment=os.environ):
    """Start a daemon on mock pins as systemd would, and expect a clean exit on SIGTERM."""
    address = f"amplease-test-{os.getpid()}-{time.monotonic_ns()}"
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as notices:
        notices.bind(f"\0{address}")
        notices.settimeout(PATIENCE_S)
        process = subprocess.Popen(
            [*program, "run", "--config", config],
            cwd=config.parent,
            env={**environment, "GPIOZERO_PIN_FACTORY": "mock", "NOTIFY_SOCKET": f"@{address}"},
        )
        try:
            assert notices.recv(100) == b"READY=1"
            yield process
            process.terminate()
            assert process.wait(PATIENCE_S) == 0
        finally:
            process.kill()
            process.wait()


def eventually(condition):
    until_s = time.monotonic() + PATIENCE_S
    while not condition():
        assert time.monotonic() < until_s, "it never happened"
        time.sleep(0.3)  # Each look takes one of the places that the BMS has for peers.


def problems(ran):
    """The findings of `check --json` that are not fine, each of which must have a fix."""
    found = [finding for finding in ran.json["findings"] if finding["level"] != "ok"]
    assert all(finding["fix"] for finding in found)
    assert ran.code == any(finding["level"] == "error" for finding in found) != ran.json["ok"]
    return ["{level}: {text}; {fix}".format(**finding) for finding in found]
