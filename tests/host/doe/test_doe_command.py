import json
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from amplease.host.doe import DesignOptions, load_agent, training

M50 = ("--cell", "builtin:lg-m50")
ROOT = Path(__file__).parents[3]


def test_a_profile_goes_through_predict_and_fit_as_it_is(amplease, tmp_path):
    profile, log, steps = (tmp_path / name for name in ("p.csv", "l.csv", "s.txt"))
    made = amplease("doe", "design", *M50, "-o", profile, "--pybamm", steps, "--json").json
    assert (made["method"], made["hours"], made["warnings"]) == (DesignOptions().method, 8, [])
    assert profile.read_text().startswith("time_s,current_a\n0,0\n")
    time_s, current_a = np.loadtxt(profile, delimiter=",", skiprows=1).T
    lines = re.findall(r"(\w+)(?: at (\S+) A)? for (\S+) seconds\n", steps.read_text())
    coulombs = [float(a or 0) * float(s) * (verb == "Charge" or -1) for verb, a, s in lines]
    assert (len(lines), len(time_s)) == (made["steps"], made["rows"])
    assert sum(coulombs) == pytest.approx(np.trapezoid(current_a, time_s))

    played = amplease("cell", "predict", M50[1], profile, "-o", log, "--json").json
    assert played["warnings"] == []
    ocv = ROOT / "examples/doe/lg-m50-ocv.csv"
    fit = amplease("cell", "fit", log, "--ocv", ocv, "-o", tmp_path / "c.toml", "--json").json
    assert fit["rmse_v"] < 2e-3
    assert fit["capacity_ah"] == pytest.approx(5, rel=0.01)


@pytest.mark.processes
def test_designing_needs_neither_jax_nor_gymnasium(tmp_path):
    without = "import sys; sys.modules.update(jax=None, optax=None, gymnasium=None)"
    start = [sys.executable, "-c", f"{without}; from amplease.host.__main__ import main; main()"]
    words = ["doe", "design", *M50, "--method", "agent", "--hours", "0.1", "-o", "p.csv", "--json"]
    ran = subprocess.run([*start, *words], cwd=tmp_path, capture_output=True, text=True)
    assert json.loads(ran.stdout)["duration_s"] == 360
    ran = subprocess.run([*start, "doe", "train"], cwd=tmp_path, capture_output=True, text=True)
    assert (ran.returncode, ".[train]" in ran.stderr) == (1, True)


def test_compare_prints_scores_and_draws_its_report(amplease, tmp_path, browser):
    report = tmp_path / "report.html"
    words = ("--method", "Agent, random", "--hours", "0.3,2", "--cells", 1, "--shortest-step-s", 5)
    found = amplease("doe", "compare", *words, "--report", report, "--json").json
    errors_v = {(s["method"], s["hours"]): s["mean_error_v"] for s in found["scores"]}
    assert len(errors_v) == 4
    assert errors_v["random", 2] < errors_v["random", 0.3] / 2
    assert "agent, 0.3 h: the test goes down to only" in found["warnings"][0]
    page = browser.new_page()
    page.goto(report.as_uri())
    assert page.locator(".js-plotly-plot").count() == 2 + 4 + 2
    assert f"{1e3 * errors_v['agent', 2]:.2f} mV" in page.inner_text("table")


def test_train_writes_an_agent_that_design_takes(amplease, tmp_path, monkeypatch):
    small = training.Schedule(cells=2, updates=100, trial_episodes=1, replay_rows=8000)
    monkeypatch.setattr(training, "Schedule", lambda: small)
    agent, report = tmp_path / "mine.npz", tmp_path / "report.html"
    Path(f"{agent}.checkpoint").write_text("not one")
    words = ("doe", "train", "--updates", 100, "--seed", 3, "-o", agent, "--report", report)
    assert "is no checkpoint file" in amplease(*words).err
    assert amplease(*words, "--restart", "--json").json["curve"]["updates"] == [0, 100]
    assert load_agent(agent).history.command in report.read_text()
    words = ("doe", "design", *M50, "--method", "agent", "--hours", 0.2, "--json", "-o")
    mine = amplease(*words, tmp_path / "a.csv", "--agent", agent, "--report", report).json
    assert mine["soc"] != amplease(*words, tmp_path / "b.csv").json["soc"]
    assert "A test of LG M50" in report.read_text()


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("design --cell builtin:none -o p.csv", "is no built-in cell"),
        ("design --cell builtin:lg-m50 -o p.csv --hours -1", "--hours"),
        ("design --cell builtin:lg-m50 -o p.csv --ambient-c 80", "-20 to 60"),
        ("design --cell builtin:lg-m50 -o p.csv --agent none.npz", "none.npz: cannot be read"),
        ("design --cell builtin:lg-m50 -o p.csv --pybamm p.csv", "already an input or output"),
        ("compare --method agent,best", "--method"),
        ("compare --hours two", "--hours"),
        ("compare --cells 0", "--cells"),
        ("compare --noise-v nan", "--noise-v"),
        ("train --updates 1500", "multiple of 1,000"),
    ],
)
def test_bad_input_is_named_and_writes_nothing(amplease, tmp_path, monkeypatch, words, cause):
    monkeypatch.chdir(tmp_path)
    ran = amplease("doe", *words.split())
    assert (ran.code, cause in ran.err, list(tmp_path.iterdir())) == (2, True, [])


def test_the_manuals_python_runs(capsys):
    text = (ROOT / "docs/experiment-design.md").read_text(encoding="utf-8")
    for block in re.findall(r"```python\n(.*?)```", text, re.DOTALL):
        exec(block, {})
    assert capsys.readouterr().out.splitlines()[-1] == "(16, 43)"
