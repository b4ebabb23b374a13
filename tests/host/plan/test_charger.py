"""A plan as constant currents and a voltage to hold."""

import math

import numpy as np
import pytest
from scipy import stats
from scipy.integrate import solve_ivp

from amplease.base.errors import InputError
from amplease.base.toml_file import write_toml
from amplease.cell.file import Resistor
from amplease.host.plan import plan_charge
from amplease.host.plan.charger import search
from amplease.host.plan.charger.search import plan_for_charger
from tests.support.plans import simple_problem


def test_cc_cv_takes_the_time_of_its_closed_form(amplease, tmp_path):
    simple_problem(tmp_path, {"thermal": None, "r0": Resistor(ohm=(0.04,))}, reliability=0.9)
    table = {"cell": "cell.toml", "reliability": 0.9, "start": {"soc": 0.2}}
    write_toml(tmp_path / "plan.toml", table | {"phase": [{"to_soc": 0.95}], "steps": 40})
    words = "--charger", tmp_path / "steps.csv", "--report", tmp_path / "plan.html", "--json"
    found = amplease("plan", tmp_path / "plan.toml", *words).json
    charger = found["charger"]
    (step,) = charger["steps"]
    assert (step["current_a"], step["voltage_v"], step["until_ah"]) == pytest.approx(
        (10, 4.195, 1.5)
    )
    # At 10 A until the OCV is 0.4 V short, and then an exponential with R × Q / slope = 288 s.
    knee_s = (0.595 - 0.2) * 720
    assert charger["constant_voltage_from_s"] == pytest.approx(knee_s, abs=3)
    assert charger["duration_s"] == pytest.approx(knee_s + 288 * math.log(0.4 / 0.045), rel=0.01)
    assert charger["end_current_a"] == pytest.approx(0.045 / 0.04, rel=0.03)
    assert charger["time_lost_s"] == pytest.approx(charger["duration_s"] - found["duration_s"])
    written = np.genfromtxt(tmp_path / "steps.csv", delimiter=",", names=True)
    assert {key: float(written[key]) for key in step} == step
    assert charger["duration_s"] < step["until_s"] < 1.1 * charger["duration_s"]
    assert "On a charger" in (tmp_path / "plan.html").read_text()


def peak_c(programme, factor):
    """SIMPLE on an ideal charger, by an adaptive Runge–Kutta method."""
    switches_s = programme.duration_s.cumsum()[:-1]

    def rates(time_s, state):
        soc, celsius = state
        ohm = factor * 0.04 * math.exp(-0.03 * (celsius - 25))
        set_a = programme.current_a[np.searchsorted(switches_s, time_s)]
        amps = min(set_a, (programme.voltage_v - 3.2 - soc) / ohm)
        return amps / 7200, (ohm * amps**2 - 0.1 * (celsius - 25)) / 40

    def charged(_, state):
        return state[0] - 0.9

    charged.terminal = True
    return solve_ivp(rates, (0, 1e4), [0.2, 25], events=charged, rtol=1e-8, max_step=3).y[1].max()


@pytest.mark.usefixtures("fewer_runs")
def test_steps_that_heat_holds_back_fail_as_rarely_as_their_check_says(tmp_path, monkeypatch):
    monkeypatch.setattr(search, "_GENERATIONS", 15)
    monkeypatch.setattr(search, "_CHECK_TICKS", 100)
    problem = simple_problem(
        tmp_path,
        reliability=0.99,
        phase=[{"to_soc": 0.9}],
        limits={"temperature_c": [0, 32]},
        uncertain={"r0_scale": {"normal": [1, 0.1]}},
    )
    plan = plan_charge(problem)
    charger = plan_for_charger(plan, 2)
    assert len(charger.programme.current_a) == 2
    assert 0.95 * plan.duration_s < charger.duration_s < 0.97 * plan.rival.profile.duration_s
    assert 0.004 < charger.check.probability < 0.01
    assert peak_c(charger.programme, stats.norm(1, 0.1).isf(0.01)) < 32
    assert peak_c(charger.programme, stats.norm(1, 0.1).isf(0.003)) > 32


@pytest.mark.parametrize(
    ("socs", "steps", "cause"),
    [([0.1], 3, "one phase, which charges"), ([0.4, 0.5], 3, "one phase"), ([0.4], 9, "1 to 8")],
)
def test_what_a_charger_cannot_run_is_refused(tmp_path, socs, steps, cause):
    phase = [{"to_soc": soc, "max_current_a": 1} for soc in socs]
    plan = plan_charge(simple_problem(tmp_path, reliability=0.9, phase=phase))
    with pytest.raises(InputError, match=cause):
        plan_for_charger(plan, steps)
