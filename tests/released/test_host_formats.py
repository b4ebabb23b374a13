"""The host tools' files from earlier releases still open, and give what they gave."""

import tomllib

import numpy as np
import pytest

from amplease.host.doe import load_agent
from amplease.host.plan import load_problem, plan_charge
from amplease.host.search.models.spec import load_spec
from amplease.sim.cell import load_cell
from tests.released.samples import assert_kept


@pytest.mark.parametrize("name", ["cell", "fitted-cell"])
def test_a_cell_keeps_every_value(v1, name):
    written = tomllib.loads((v1 / f"{name}.toml").read_text(encoding="utf-8"))
    del written["version"]
    assert_kept(written, load_cell(v1 / f"{name}.toml"))


@pytest.mark.parametrize(
    ("command", "name", "soc0"),
    [("cell", "cell", 0.8), ("cell", "fitted-cell", 0.8), ("narx", "net", 0.95)],
)
def test_a_model_predicts_as_it_did(amplease, v1, command, name, soc0):
    words = v1 / f"{name}.toml", v1 / "drive.csv", "--soc0", soc0, "-o", v1 / "now.csv"
    assert amplease(command, "predict", *words).code == 0
    then, now = (
        np.genfromtxt(v1 / file, delimiter=",", names=True)
        for file in (f"{name}-predicted.csv", "now.csv")
    )
    for column in then.dtype.names:
        assert now[column] == pytest.approx(then[column], abs=1e-4)


def test_a_planning_problem_keeps_every_value_and_its_answer(v1):
    written, problem = tomllib.loads((v1 / "plan.toml").read_text()), load_problem(v1 / "plan.toml")
    del written["version"]
    assert_kept(written, problem)
    assert plan_charge(problem).duration_s == pytest.approx(715.7, rel=0.002)


def test_a_search_resumes_from_its_journal(amplease, v1):
    words = "--method", "mc", "--budget", 4, "-o", v1 / "runs.csv", "--json"
    before = (v1 / "runs.csv").read_text()
    found = amplease("search", v1 / "fuse.toml", *words).json
    assert (found["resumed"], found["evaluations"]) == (3, 4)
    assert (v1 / "runs.csv").read_text().startswith(before)


def test_a_search_of_a_scenario_keeps_its_parameters_and_requirements(v1):
    model = load_spec(v1 / "search.toml").model
    assert model.names == ("load.heater.release_s", "network.loss")
    assert list(model.requirements) == ["no_honest_load_accused", "cheat_stopped_within_s"]


def test_an_agent_acts_as_it_did(v1):
    agent = load_agent(v1 / "agent.npz")
    assert agent.act(np.linspace(0, 1, 86).reshape(2, 43)) == pytest.approx(
        [0.9656786, -0.072511], abs=1e-6
    )
    assert (agent.history.seed, agent.history.command.split()[:3]) == (
        0,
        ["amplease", "doe", "train"],
    )
