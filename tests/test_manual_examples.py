"""The manual's commands and Python examples run, on small files with the names that it uses."""

import re
import shlex
import shutil

import numpy as np
import openpyxl
import pytest

from amplease.host.data import write_csv
from tests.support.appliances import made_up, write_trace
from tests.support.cells import OCV_V, SOC, plain_recording
from tests.support.command_lines import host_commands, parse
from tests.support.cycled_cell import cycled
from tests.support.manual import PAGES, ROOT, blocks, command_lines

COMMANDS = host_commands()
RELEASED = ROOT / "tests/released/v1"
# These need daemons, pins or minutes. Here they are only parsed, and their own tests run them.
NOT_RUN = re.compile(r"amplease-|amplease (demo|monitor|record|doe train|characterize --config)")
QUICKER = {
    "amplease search": "--budget 30 --workers 1",
    "amplease probability": "--budget 500",
    "amplease narx train": "--epochs 3 --refine-epochs 1",
    "amplease narx compare": "--epochs 3 --refine-epochs 1 --seeds 1 --subset random",
    "amplease doe design": "--hours 0.7 --shortest-step-s 5",
    "amplease doe compare": "--hours 0.7 --cells 1 --method random",
}
# Run by the tests of the tutorial, the bench, the daemons, PyBaMM's export and each method.
PYTHON_RUN_ELSEWHERE = (
    "bench",
    "history",
    "configuration",
    "charge-planning",
    "experiment-design",
    "search",
)


def save_as_workbook(table, path):
    header, *rows = (line.split(",") for line in table.read_text().splitlines())
    book = openpyxl.Workbook()
    book.active.title = "record"
    for row in (header, *(list(map(float, row)) for row in rows)):
        book.active.append(row)
    book.save(path)


@pytest.fixture(scope="module")
def samples(tmp_path_factory):
    folder = tmp_path_factory.mktemp("samples")
    shutil.copytree(ROOT / "examples", folder / "examples")
    for seed, name in enumerate(("pulses", "drive", "other-drive", "day1", "day2", "day3", "log")):
        log = plain_recording(seed, soc0=1.0, rows=600)
        columns = {"time_s": log.time_s, "current_a": log.current_a, "voltage_v": log.voltage_v}
        write_csv(
            folder / f"{name}.csv",
            columns | {"Cell 3": log.voltage_v} if name == "log" else columns,
        )
    save_as_workbook(folder / "day3.csv", folder / "test.xlsx")
    for name, capacities_ah in {"aged": np.linspace(2, 1.8, 36), "rpt": [2] * 3}.items():
        save_as_workbook(cycled(folder / f"{name}.csv", capacities_ah), folder / f"{name}.xlsx")
    write_trace(folder / "fridge.csv", made_up("fridge", 0, 1))
    write_csv(folder / "slow.csv", {"soc": np.array(SOC), "voltage_v": np.array(OCV_V)})
    (folder / "trace.csv").write_text("Time (s),Speed (km/h)\n0,0\n10,36\n")
    (folder / "fan.toml").write_text(blocks(ROOT / "README.md", "toml")[0][1])
    (folder / "bms.toml").write_text(blocks(ROOT / "docs/configuration.md", "toml")[0][1])
    (folder / "state").mkdir()
    for source, name in {
        "history.db": "state/history.db",
        "profile.csv": "profile.csv",
        "recording.toml": "run.toml",
        "recording-pulses.csv": "run-pulses.csv",
    }.items():
        shutil.copy(RELEASED / source, folder / name)
    shutil.copy(RELEASED / "history.db", folder)
    return folder


@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if page.stem != "tutorial" and command_lines(page.read_text("utf-8"))],
    ids=lambda page: page.stem,
)
def test_its_commands_succeed(amplease, samples, page, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(samples, tmp_path / "work"))
    for line in (line for _, text in blocks(page) for line in command_lines(text)):
        name = parse(line, COMMANDS)
        if not NOT_RUN.match(line):
            ran = amplease(*shlex.split(line, comments=True)[1:], *QUICKER.get(name, "").split())
            assert ran.code == 0, f"{line}\n{ran.err}"


@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if page.stem not in PYTHON_RUN_ELSEWHERE and blocks(page, "python")],
    ids=lambda page: page.stem,
)
def test_its_python_runs_and_has_an_effect(samples, page, tmp_path, monkeypatch, capsys):
    work = shutil.copytree(samples, tmp_path / "work")
    monkeypatch.chdir(work)
    before = set(work.iterdir())
    for _, text in blocks(page, "python"):
        exec(compile(text, str(page), "exec"), {})
    assert capsys.readouterr().out or set(work.iterdir()) > before
