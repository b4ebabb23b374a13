"""The plan's own files, leased from the BMS in virtual time."""

import pytest

from amplease.base.toml_file import write_toml
from amplease.host.data.writing import write_csv
from amplease.host.plan import plan_charge
from amplease.host.plan.charger_scenario import scenario_for
from tests.support.plans import UNIFORM, paper_problem, simple_problem


@pytest.fixture(scope="module")
def plan():
    # At 78 A throughout, which leaves the cell well short of its 40 °C.
    return plan_charge(paper_problem(UNIFORM, 0.99, steps=10, phase=[{"to_soc": 0.35}]))


@pytest.fixture
def run(amplease, tmp_path):
    def simulate(plan, load=(), **tables):
        write_csv(tmp_path / "profile.csv", vars(plan.profile))
        scenario = scenario_for(plan, tmp_path / "profile.csv", tmp_path)
        scenario["load"][0].update(load)
        for name, keys in tables.items():
            scenario[name].update(keys)
        write_toml(tmp_path / "bench.toml", scenario)
        found = amplease("simulate", tmp_path / "bench.toml", "--json").json
        return found["loads"][0], found

    return simulate


def test_an_honest_charger_completes_and_the_gauge_counts_its_charge(plan, run):
    charger, found = run(plan, hardware={"gain_error": 0.01})
    assert (charger["outcome"], found["anomalies"]) == ("completed", [])
    assert charger["on"] == [pytest.approx([5, 245], abs=0.1)]
    assert found["gauge"]["soc"] == pytest.approx(0.35, abs=0.005)


@pytest.mark.parametrize(("scale", "reason"), [(1.15, "over_current"), (0.85, "under_current")])
def test_a_charger_whose_charge_strays_is_stopped(plan, run, scale, reason):
    charger, _ = run(plan, {"actual": {"scale": scale}})
    assert (charger["outcome"], charger["reason"]) == ("revoked", reason)
    assert charger["on"][0][1] < 40


def test_a_cell_hotter_than_planned_is_stopped_long_before_its_own_limit(plan, run):
    charger, found = run(plan, hardware={"start_c": 24})
    assert (charger["outcome"], charger["reason"]) == ("revoked", "temperature")
    assert 60 < charger["on"][0][1] < 200
    assert [anomaly["kind"] for anomaly in found["anomalies"]] == ["temperature"]


def test_a_cycle_that_runs_along_its_limit_from_a_cold_start_completes(tmp_path, run):
    problem = simple_problem(
        tmp_path,
        {"capacity_ah": 0.5},
        reliability=0.9,
        start={"soc": 0.1, "temperature_c": 20},
        limits={"temperature_c": [0, 28.3]},
        phase=[{"to_soc": 0.8}, {"to_soc": 0.1}],
    )
    plan = plan_charge(problem)
    charger, found = run(plan)
    assert plan.forecast.temperature_c.mean.max() > 28.29
    assert (charger["outcome"], found["anomalies"]) == ("completed", [])


def test_a_plan_that_only_discharges_is_not_called_a_charger(tmp_path, run):
    phase = [{"to_soc": 0.7}]
    problem = simple_problem(
        tmp_path, {"capacity_ah": 0.5}, reliability=0.9, start={"soc": 0.8}, phase=phase
    )
    load, found = run(plan_charge(problem))
    assert (load["name"], load["outcome"]) == ("discharger", "completed")
    assert found["gauge"]["soc"] == pytest.approx(0.7, abs=0.005)
