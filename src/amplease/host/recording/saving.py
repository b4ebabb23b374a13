"""Writes a recording's two files, and judges them as `amplease replay` will."""

import tempfile
from collections.abc import Callable
from datetime import datetime
from pathlib import Path

import tomli_w

from amplease.base import toml_file
from amplease.base.errors import AmpleaseError, InputError
from amplease.base.files import replacing
from amplease.base.text import describe, printable
from amplease.host.recording.capture import Capture
from amplease.host.recording.scenario_table import Table, scenario_table
from amplease.host.recording.verdicts import Verdict, compare
from amplease.sim.runners.replay import read_pulses, replay
from amplease.sim.scenario.file import Scenario

_MOST_NAMES = 10


def check_writable(path: Path) -> None:
    """To find out after the run would lose the run."""
    try:
        if path.is_file() or not path.exists():
            path.resolve().parent.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=path.resolve().parent).close()
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {describe(error)}") from None


def caveats(capture: Capture) -> list[str]:
    notes = []
    if capture.cut_short:
        notes.append(f"It ends early, at {capture.recorded_s:.1f} s: {capture.cut_short}.")
    if names := sorted({run.name for run in capture.runs.all() if run.outline_only}):
        listed = ", ".join(names[:_MOST_NAMES]) + (" and more" if names[_MOST_NAMES:] else "")
        notes.append(f"Granted too long ago to know more than their current's range: {listed}.")
    return notes


def save(capture: Capture, scenario_path: Path, pulses_path: Path) -> None:
    if capture.recorded_s <= 0:
        raise AmpleaseError(
            f"nothing was recorded: {capture.cut_short or 'it was stopped at once'}"
        )
    table = scenario_table(capture.settings, capture.runs.all(), capture.window)
    remarks = [
        f"Saved by `amplease record` at {datetime.now().astimezone():%Y-%m-%d %H:%M:%S %z}.",
        f"Its pulses are in {pulses_path.name}.",
        *caveats(capture),
    ]
    with replacing(scenario_path) as scenario_file, replacing(pulses_path) as pulses_file:
        head = "".join(f"# {printable(remark)}\n" for remark in remarks)
        scenario_file.write_text(head + _toml(table), encoding="utf-8")
        with pulses_file.open("w", encoding="utf-8") as file:
            file.write("time_s,direction\n")
            for t_s, direction in sorted(
                zip(capture.pulse_times_s, capture.pulse_directions, strict=True)
            ):
                file.write(f"{t_s:.6f},{direction}\n")


def _toml(scenario: Table) -> str:
    """A line for each key, as people write it. tomli_w gives each number of a range its own."""
    tables = {key: value for key, value in scenario.items() if isinstance(value, dict)}
    plain = {key: value for key, value in scenario.items() if key not in (*tables, "load")}
    parts = [
        _lines({"version": toml_file.FORMAT_VERSION, **plain}),
        *(f"[{key}]\n{_lines(table)}" for key, table in tables.items()),
        *(f"[[load]]\n{_lines(load)}" for load in scenario["load"]),
    ]
    return "\n".join(parts)


def _lines(table: Table) -> str:
    return "".join(f"{key} = {_value(value)}\n" for key, value in table.items())


def _value(value: object) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{key} = {_value(item)}" for key, item in value.items()) + " }"
    if isinstance(value, list):
        if any(isinstance(item, dict) for item in value):
            return "[\n" + "".join(f"    {_value(item)},\n" for item in value) + "]"
        return f"[{', '.join(map(_value, value))}]"
    return tomli_w.dumps({"x": value}).removeprefix("x = ").removesuffix("\n")


def judge_again(
    capture: Capture,
    scenario_path: Path,
    pulses_path: Path,
    progress: Callable[[float], None] | None = None,
) -> list[Verdict]:
    scenario = toml_file.load(Scenario, scenario_path)
    result = replay(scenario, read_pulses(pulses_path, scenario.duration_s), progress)
    times_s = capture.doubts_s, capture.probes_s
    return compare(
        capture.anomalies, result.anomalies, *times_s, shunt=scenario.sensors.reads_means
    )
