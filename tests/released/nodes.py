"""Both daemons and their tools on mock pins, reached only through their command lines."""

import json
import os
import socket
import subprocess
import sys
from contextlib import contextmanager

BMS = """
state_dir = "state"
lease_s = 2
battery = {{ voltage_v = 4.8, capacity_mah = 1200, max_current_a = 3, soc = 0.09 }}
link = {{ listen = "127.0.0.1:{port}", key_file = "link.key" }}
protection.fault.counter_fault.delay_s = 1e6
hook = [{{ command = "/bin/sh", args = ["-c", "cat >> notices.jsonl"] }}]
"""
# No pulse ever comes from mock pins, so the load that promises to draw is caught.
LMS = """
name = "pi"
link = {{ bms = "127.0.0.1:{port}", key_file = "link.key" }}
load = [
 {{ name = "lamp", pin = 17, voltage_v = [0, 6], current_a = [0, 0.1], release_s = 0, duration_s = 3 }},
 {{ name = "huge", pin = 18, voltage_v = [0, 6], current_a = [0, 9], release_s = 0, duration_s = 3 }},
 {{ name = "dead", pin = 22, voltage_v = [0, 6], current_a = [0.9, 1], release_s = 4, duration_s = 20 }},
 {{ name = "fan", pin = 27, voltage_v = [0, 6], current_a = [0, 0.1], duration_s = 1 }},
 {{ name = "pump", pin = 23, voltage_v = [0, 6], current_a = [0, 0.1], duration_s = 600 }},
]
"""  # noqa: E501


class Release:
    """One version of the programs. `source` is its `src` folder, or None for today's."""

    def __init__(self, folder, source=None, pins="mock"):
        self._folder = folder
        self._environment = os.environ | {"GPIOZERO_PIN_FACTORY": pins}
        if source:
            self._environment["PYTHONPATH"] = str(source)

    def start(self, package, *words):
        command = [sys.executable, "-P", "-m", f"amplease.{package}", *words, "--json"]
        return subprocess.Popen(
            command, cwd=self._folder, env=self._environment, stdout=subprocess.PIPE, text=True
        )

    def ask(self, package, line):
        return json.loads(self.start(package, *line.split()).communicate(timeout=120)[0])

    @contextmanager
    def daemon(self, role, events):
        """Yields a function that waits for an event. All end up in `events`, by their kinds."""
        process = self.start(f"{role}_node", "run", "--config", f"{role}.toml")

        def wait_for(**wanted):
            for event in map(json.loads, process.stdout):
                events.setdefault(f"{role} event {event['event']}", []).append(event)
                if wanted and wanted.items() <= event.items():
                    return
            assert not wanted, f"the {role} ended without {wanted}"

        with process:
            try:
                wait_for(event="started")
                yield wait_for
            finally:
                process.terminate()
            wait_for()


def work_together(folder, bms, lms):
    """Run a day in the life of two nodes. Returns every JSON document, by its name.

    Each node is asked by the other release's tools as well as by its own.
    """
    with socket.socket(type=socket.SOCK_DGRAM) as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    for name, text in (("bms", BMS), ("lms", LMS)):
        (folder / f"{name}.toml").write_text(text.format(port=port))
    seen = {"keygen": [bms.ask("bms_node", "keygen -o link.key")]}

    def ask(name, package, line):
        seen[name] = [release.ask(package, line) for release in (bms, lms)]

    with bms.daemon("bms", seen), lms.daemon("lms", seen) as wait_for:
        wait_for(event="ended", name="dead")
        ask("request", "lms_node", "request fan --config lms.toml")
        holder = lms.start("lms_node", "request", "pump", "--config", "lms.toml")
        wait_for(event="switched", name="pump", on=True)
        seen["status with a grant"] = [lms.ask("bms_node", "status --config bms.toml")]
        holder.terminate()
        holder.communicate(timeout=120)
        ask("monitor", "host", "monitor --config bms.toml")
        ask("reset", "bms_node", "reset --soc 0.5 --config bms.toml")
        ask("bms check", "bms_node", "check --config bms.toml")
        ask("lms check", "lms_node", "check --config lms.toml")
        ask("record", "host", "record --config bms.toml --duration-s 0.5 -o run.toml")
    ask("bms off", "bms_node", "off --config bms.toml")
    ask("lms off", "lms_node", "off --config lms.toml")
    seen["hook"] = list(map(json.loads, (folder / "notices.jsonl").read_text().splitlines()))
    return seen
