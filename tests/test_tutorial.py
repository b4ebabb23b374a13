"""The tutorial, step by step as written, with real processes in an empty folder."""

import json
import os
import re
import shlex
import subprocess
import sys
from contextlib import ExitStack, suppress
from pathlib import Path
from urllib.request import ProxyHandler, build_opener

import pytest

from amplease.host.data import read_recording
from amplease.host.fit import predict
from amplease.sim.cell import load_cell
from amplease.sim.runners.real_processes import free_port
from tests.support.manual import ROOT, blocks, command_lines
from tests.support.node_commands import daemon, eventually

PROGRAMS = Path(os.environ.get("AMPLEASE_TEST_PROGRAMS", Path(sys.executable).parent))


@pytest.mark.processes
def test_each_step_takes_the_last_steps_file(tmp_path):
    link, web = f"127.0.0.1:{free_port()}", f"127.0.0.1:{free_port()}"
    environment = os.environ | {"GPIOZERO_PIN_FACTORY": "mock"}
    said = {}

    def carry_out(line):
        program, *words = shlex.split(line.removesuffix("&"))
        if words[0] == "run":
            running.enter_context(daemon([PROGRAMS / program], tmp_path / words[2]))
        elif line.endswith("&"):
            process = subprocess.Popen([PROGRAMS / program, *words, "--listen", web], cwd=tmp_path)
            running.enter_context(process)
            running.callback(process.terminate)
        else:
            ran = subprocess.run(
                [PROGRAMS / program, *words, "--json"],
                cwd=tmp_path,
                env=environment,
                capture_output=True,
                text=True,
            )
            assert ran.returncode == 0, f"{line}\n{ran.stdout}{ran.stderr}"
            said[" ".join(words[:2])] = json.loads(ran.stdout)

    def monitor_saw_the_fan():
        with (
            suppress(OSError),
            build_opener(ProxyHandler({})).open(f"http://{web}/snapshot.json") as page,
        ):
            return any("fan" in event["text"] for event in json.load(page).get("events", ()))

    with ExitStack() as running:
        for language, text in blocks(ROOT / "docs/tutorial.md"):
            if language == "toml":
                name = re.match(r"# (\S+)\n", text)[1]
                (tmp_path / name).write_text(text.replace("127.0.0.1:5219", link))
            for line in command_lines(text):
                carry_out(line)
        eventually(monitor_saw_the_fan)

    fitted, true = load_cell(tmp_path / "cell.toml"), load_cell("builtin:lg-m50")
    assert fitted.capacity_ah == pytest.approx(true.capacity_ah, rel=0.02)
    charge = read_recording(tmp_path / "charge.csv", need_voltage=False)
    ours, truth = (predict(cell, charge, 0.2) for cell in (fitted, true))
    assert ours.voltage_v == pytest.approx(truth.voltage_v, abs=0.03)
    assert ours.temperature_c == pytest.approx(truth.temperature_c, abs=1.0)
    assert said["plan plan.toml"]["failure_probability"] <= 1e-4
    assert [load["outcome"] for load in said["simulate charge.toml"]["loads"]] == ["completed"]
    heater = said["simulate runs-critical-1.toml"]["loads"][1]
    assert heater["on"][0][1] - heater["on"][0][0] > 10
    assert said["request fan"]["outcome"] == "completed"
    assert said["status --config"]["battery"]["capacity_mah"] == pytest.approx(
        1000 * fitted.capacity_ah
    )
