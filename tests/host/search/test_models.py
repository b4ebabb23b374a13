import math
import subprocess
import sys

import pytest

from amplease.host.search.models.requirements import Requirement, combine
from tests.support.search_specs import EXAMPLES, SQUARE, python_spec, read_runs

CHARGING = 'model = "builtin:charging"\n'
RANGES = "[parameters]\nambient_c = [-5, 40]\nmax_current_a = [10, 100]\n"
BENCH = """
duration_s = 25
battery = { voltage_v = 4.8, capacity_mah = 1200, max_current_a = 1.2 }
[[load]]
name = "fan"
voltage_v = [0, 6]
current_a = [0.3, 0.5]
release_s = 1
duration_s = 20
"""
HEATER = """
from pythonfmu import Fmi2Causality, Fmi2Slave, Fmi2Variability, Real, DefaultExperiment
class Heater(Fmi2Slave):
    default_experiment = DefaultExperiment(0, 2, 0.5)
    def __init__(self, **kwargs):
        super().__init__(**kwargs)
        self.x = self.y = self.heat = 0.0
        for name in "xy":
            self.register_variable(Real(
                name, causality=Fmi2Causality.parameter, variability=Fmi2Variability.tunable))
        self.register_variable(Real("heat", causality=Fmi2Causality.output))
    def do_step(self, now, step):
        self.heat += self.x * self.y * step
        return True
"""


@pytest.fixture
def search(amplease, tmp_path):
    def run(text, *more, budget=6):
        spec, out = tmp_path / "spec.toml", tmp_path / "runs.csv"
        if text:
            spec.write_text(text)
        ran = amplease("search", spec, "-o", out, "--budget", budget, "--json", *more)
        return ran, read_runs(out) if out.exists() else None

    return run


def test_requirements_combine_as_in_the_paper():
    both = {"time": Requirement(at_most=25_920), "heat": Requirement(at_most=50, ideal=-5)}
    assert combine(both, {"time": 6939, "heat": 40.021}, 0.8)[0] == pytest.approx(0.65485, abs=1e-5)
    assert combine(both, {"time": 40_000, "heat": 45}, 0.8) == (1, "time")
    assert combine(both, {"time": 25_920, "heat": 50}, 0.8)[0] < 0.8
    assert math.isnan(combine(both, {"time": 1, "heat": math.nan}, 0.8)[0])
    assert Requirement(at_least=3, ideal=4).criticality(3.5, 0.8) == pytest.approx(0.4)


def test_the_charging_system_s_thresholds_can_be_set(search):
    fixed = "[fixed]\napproval.full_soc = 0.5\nmax_current_a = 10\n"
    tables = "[parameters]\nambient_c = [10, 20]\n[requirements]\ntime_s = 21600\n"
    _, runs = search(CHARGING + fixed + tables)
    assert [float(run["criticality"]) for run in runs] == pytest.approx([0.4] * 6, abs=1e-4)


def test_a_cell_file_is_charged_at_its_own_rates(search):
    tables = "[parameters]\nmax_current_a = [0.9, 1.1]\n[requirements]\ntime_s = 14400\n"
    text = CHARGING + 'cell = "builtin:lg-m50"\nfixed.approval.full_soc = 0.5\n' + tables
    _, (run,) = search(text, "--method", "doo", budget=1)
    assert float(run["criticality"]) == pytest.approx(0.8 * 2.5 / 4, rel=0.04)  # 2.5 Ah at 1 A.


@pytest.mark.processes
def test_an_fmu_gives_its_closed_form(search, tmp_path):
    (tmp_path / "heater.py").write_text(HEATER)
    build = [sys.executable, "-m", "pythonfmu", "build", "-f", "heater.py"]
    subprocess.run(build, cwd=tmp_path, check=True)
    model = 'model = "Heater.fmu"\n'
    for more, factor in (("", 2), ("fmu.stop_s = 3\nrequirements.heat = 4\n", 0.6)):
        _, runs = search(model + more + SQUARE)
        expected = [factor * float(run["x"]) * float(run["y"]) for run in runs]
        assert [float(run["criticality"]) for run in runs] == pytest.approx(expected)
    ran, _ = search(model + "parameters.z = [0, 1]")
    assert ran.code == 2
    assert "z: is no parameter or input of Heater.fmu; it has: x, y" in ran.err


@pytest.mark.processes
def test_a_critical_scenario_replays(search, amplease, tmp_path):
    (tmp_path / "bench.toml").write_text(BENCH)
    text = 'model = "bench.toml"\nparameters.hardware.gain_error = [0, 0.8]\n'
    ran, runs = search(text, "--method", "doo", "--seed", 3, budget=3)
    # The fan draws 0.4 A, so it seems to pass 0.5 A, and the margin, from a gain of about 0.33.
    assert [float(run["criticality"]) >= 0.8 for run in runs[1:]] == [False, True]
    (found,) = ran.json["scenarios"]
    replayed = amplease("simulate", found["file"], "--seed", found["seed"], "--json").json
    anomaly = replayed["anomalies"][0]
    words = f"over_current at {anomaly['t_s']:.1f} s named fan"
    assert words in ran.json["regions"][0]["worst"]["detail"]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('model = "builtin:other"\n' + RANGES, "is none of builtin:charging"),
        (CHARGING + "[parameters]\n", "parameters: needs 1 to 50"),
        (CHARGING + "[parameters]\nambient = [0, 1]", "did you mean ambient_c?"),
        (CHARGING + "[parameters]\nambient_c = [1, 0]", "parameters.ambient_c: the low end 1"),
        (CHARGING + "parameters.ambient_c = { cauchy = [0, 1] }", "ambient_c.cauchy: is unknown"),
        (CHARGING + "parameters.criticality = [0, 1]", "name of a column"),
        (CHARGING + "fixed.approval.hot_trip_c = 30\n" + RANGES, "fixed.approval.hot_release_c"),
        (CHARGING + "requirements.peak_c = -3\n" + RANGES, "requirements.peak_c: must be above 0"),
        ('model = "gone.py:f"\n' + RANGES, "gone.py: cannot be read"),
        ('model = "gone.fmu"\n' + RANGES, "gone.fmu: cannot be read"),
    ],
)
def test_a_bad_spec_names_the_cause_and_writes_nothing(search, text, cause):
    ran, runs = search(text)
    assert (ran.code, runs) == (2, None)
    assert cause in ran.err


@pytest.mark.parametrize(
    "words", [("--rho", 1), ("--nu", "nan"), ("--method", "best"), ("--budget", 300_000)]
)
def test_a_bad_option_is_named(search, words):
    ran, _ = search(CHARGING + RANGES, *words)
    assert ran.code == 2
    assert words[0] in ran.err


@pytest.mark.processes
@pytest.mark.parametrize(
    ("body", "tables", "cause"),
    [
        ("return (", SQUARE, "model.py: line 6"),
        ("return x", RANGES, "do not fit f(x, y)"),
        ("return x", "parameters.x.cauchy = [0, 1]", "x.cauchy: is not one of uniform"),
    ],
)
def test_a_python_model_is_checked_before_any_run(search, tmp_path, body, tables, cause):
    python_spec(tmp_path, body, tables=tables)
    ran, runs = search(None)
    assert (ran.code, runs) == (2, None)
    assert cause in ran.err


@pytest.mark.processes
def test_the_fuse_example_s_probability_is_its_closed_form(amplease, tmp_path):
    out = tmp_path / "runs.csv"
    found = amplease("probability", EXAMPLES / "fuse.toml", "--budget", 3000, "-o", out, "--json")
    low, high = found.json["interval"]
    assert 4e-7 < low < 4.85e-7 < high < 6e-7
    runs = read_runs(out)
    weighed = sum(float(run["weight"]) for run in runs if float(run["criticality"]) >= 1)
    assert (len(runs), weighed) == pytest.approx((3000, found.json["probability"]))


@pytest.mark.processes
def test_the_report_draws_each_method_and_keeps_names_as_text(search, tmp_path, browser):
    (tmp_path / "model.py").write_text("def f(**named): return sum(named.values())")
    name, report = "=<b>x</b>", tmp_path / "report.html"
    text = f'model = "model.py:f"\n[parameters]\n"{name}" = [0, 1]\ny = {{ normal = [0, 1] }}'
    _, runs = search(text, "--method", "cover,mc", "--report", report, budget=30)
    assert [run["method"] for run in runs if f"'{name}" in run] == ["cover"] * 30 + ["mc"] * 30
    page = browser.new_page()
    page.goto(report.as_uri(), timeout=120_000)
    assert page.locator(".xtitle").first.text_content() == name
    assert page.locator(".legendtext").all_text_contents() == ["critical", "cover", "mc"]
