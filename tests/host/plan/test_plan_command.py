import re
import tomllib
from pathlib import Path

import numpy as np
import pytest

from amplease.base.schema import structure
from amplease.base.toml_file import write_toml
from amplease.host.plan import Problem, load_problem
from tests.support.plans import NORMAL, paper_table

ROOT = Path(__file__).parents[3]

pytestmark = pytest.mark.usefixtures("fewer_runs")


@pytest.fixture
def problem(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def write(*arguments, **changes):
        write_toml(Path("problem.toml"), paper_table(*arguments, steps=10, **changes))
        return "problem.toml"

    return write


def test_it_writes_a_profile_that_predict_reads_and_the_seed_repeats_it(amplease, problem):
    phases = [{"to_soc": 0.35}, {"to_soc": 0.2}]
    path = problem(NORMAL, 0.999, phase=phases, limits={"temperature_c": [0, 26]})
    first, again = (amplease("plan", path, "-o", "p.csv", "--seed", 3, "--json") for _ in range(2))
    assert (first.code, first.out) == (0, again.out)
    assert Path("p.csv").read_text().startswith("time_s,current_a\n0,")
    found = first.json
    assert found["failure_probability"] < found["interval"][1] <= found["target"] == 0.001
    a, b = found["subset"]["beta"]
    assert a / (a + b) == pytest.approx(found["subset"]["probability"], rel=0.05)
    amplease("cell", "predict", "builtin:xecm-26ah", "p.csv", "--soc0", 0.15, "-o", "out.csv")
    time_s, _, _, soc = np.loadtxt("out.csv", delimiter=",", skiprows=1).T
    assert (time_s[-1], soc.max(), soc[-1]) == pytest.approx((found["duration_s"], 0.35, 0.2))


def test_the_report_draws_and_the_scenario_finds_its_profile(amplease, problem, browser, tmp_path):
    path = problem(NORMAL, 0.99, phase=[{"to_soc": 0.2}], limits={"temperature_c": [0, 21.5]})
    ran = amplease("plan", path, "-o", "a/p.csv", "--scenario", "b/s.toml", "--report", "r.html")
    assert "0.01 is allowed" in ran.out
    assert amplease("simulate", "b/s.toml", "--json").json["loads"][0]["outcome"] == "completed"
    page, errors = browser.new_page(), []
    page.on("pageerror", errors.append)
    page.goto((tmp_path / "r.html").as_uri())
    page.wait_for_function("document.querySelectorAll('.js-plotly-plot').length == 6")
    assert "Failure probability over time" in page.inner_text("body")
    assert errors == []


def test_an_impossible_problem_exits_1_and_leaves_the_old_profile(amplease, problem):
    Path("p.csv").write_text("old")
    ran = amplease("plan", problem(1.0, 0.9, limits={"voltage_v": [3, 3.9]}), "-o", "p.csv")
    assert (ran.code, ran.out, Path("p.csv").read_text()) == (1, "", "old")
    assert "limits.voltage_v" in ran.err


@pytest.mark.parametrize("words", [("-o", "problem.toml"), ("--scenario", "s.toml")])
def test_outputs_that_cannot_work_are_refused(amplease, problem, words):
    assert amplease("plan", problem(1.0, 0.9), *words).code == 2
    assert load_problem("problem.toml").reliability == 0.9


def test_the_examples_load():
    problems = [load_problem(path) for path in (ROOT / "examples/plan").glob("*.toml")]
    assert sorted(each.uncertainty.dimensions for each in problems)[:2] == [1, 1]


def test_the_manuals_file_loads_and_its_python_runs():
    text = (ROOT / "docs/charge-planning.md").read_text(encoding="utf-8")
    table = tomllib.loads(re.search(r"```toml\n(.*?)```", text, re.DOTALL)[1])
    assert structure(Problem, table).risk == 1e-6
    names = {}
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(ROOT)
        exec(re.search(r"```python\n(.*?)```", text, re.DOTALL)[1], names)
    assert names["plan"].duration_s == pytest.approx(991.43, rel=0.02)
    assert (names["mean"], names["variance"]) == pytest.approx((1.01, 0.0402))
