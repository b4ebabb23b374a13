import numpy as np
import pytest

from amplease.base.schema import BadValueError
from amplease.cell.file import Uncertainty
from amplease.host.plan.uncertainty import NAMES
from tests.support.plans import NORMAL, UNIFORM, paper_problem, simple_problem


@pytest.mark.parametrize(
    ("changes", "said"),
    [
        ({"uncertain": {"resistance": UNIFORM}}, "uncertain.resistance: unknown key; known: amb"),
        ({"uncertain": {"r0_scale": [-1, 1]}}, "uncertain.r0_scale: reaches -0.98"),
        ({"uncertain": {"r0_scale": {"normal": [1, 5]}}}, "a factor on the cell file's figure"),
        ({"uncertain": {"r0_scale": {"lognormal": [0, 900]}}}, "reaches inf"),
        ({"uncertain": {"capacity_scale": 0}}, "must stay from 0.05"),
        ({"uncertain": {"r0_scale": True}}, "must be a number"),
        ({"uncertain": {"r0_scale": 1, "R0_scale": 2}}, "given twice"),
        ({"phase": [{"to_soc": 0.15}]}, r"phase\[1\].to_soc: is 0.15, where the cell already is"),
        ({"phase": [{"to_soc": 95}]}, "at most 1"),
        ({"phase": [{"to_soc": 0.9}, {"to_soc": 0.1}] * 5}, "set steps = 100"),
        ({"order": 15, "uncertain": dict.fromkeys(NAMES, UNIFORM)}, "order: 15 needs .* nodes"),
        ({"cell": "nowhere.toml"}, "cell: nowhere.toml"),
    ],
)
def test_bad_input_names_its_place_and_cause(changes, said):
    with pytest.raises(BadValueError, match=said):
        paper_problem(UNIFORM, 0.99, **changes)


@pytest.mark.parametrize("reliability", [1, 99.9, 1e-6])
def test_a_reliability_that_is_none_is_refused(reliability):
    with pytest.raises(BadValueError, match="probability that every limit is kept"):
        paper_problem(UNIFORM, reliability)


def test_a_cells_uncertainty_applies_unless_the_problem_says_otherwise(tmp_path):
    cell = {"uncertainty": Uncertainty(r0_scale=2.6, rc_scale=0.2, cooling_scale=0.1)}
    with pytest.raises(BadValueError, match=r"r0_scale is 2.6.*factor of 181.*\[uncertain\]"):
        simple_problem(tmp_path, cell, reliability=0.99)
    said = {"r0_scale": NORMAL, "cooling_scale": 0.5}
    uncertainty = simple_problem(tmp_path, cell, reliability=0.99, uncertain=said).uncertainty
    given = uncertainty.conditions(uncertainty.values(np.array([[1.0, -10.0]])))
    expected = {"r0_scale": 1.1155, "rc_scale": np.exp(-2), "cooling_scale": 0.5, "ambient_c": 25}
    assert {name: given[name][0] for name in expected} == pytest.approx(expected)


def test_a_factor_never_goes_negative_and_the_user_is_told():
    problem = paper_problem({"normal": [1, 0.3]}, 0.999999)
    assert problem.uncertainty.conditions(np.array([[-0.5]]))["r0_scale"] == 0
    assert "r0_scale can fall below 0" in problem.cautions()[0]


def test_limits_default_to_the_packs_and_going_beyond_them_is_pointed_out(tmp_path):
    phases = [{"to_soc": 0.8, "max_current_a": 9}, {"to_soc": 0.1}]
    problem = simple_problem(
        tmp_path, cell="builtin:lg-m50", series=4, parallel=2, reliability=0.9, phase=phases
    )
    charge, discharge = problem.legs
    assert (charge.voltage_v, charge.temperature_c) == (16.8, (0, 45))
    assert (discharge.voltage_v, discharge.max_current_a) == (10, 15)
    assert problem.cautions() == ["Phase 1 may go beyond the cell file's 7 A."]


def test_surroundings_beyond_the_limit_get_a_caution():
    assert paper_problem(UNIFORM, 0.99).cautions() == []
    (risk_budget,) = paper_problem(UNIFORM, 0.99, ambient_c=45).cautions()
    assert "leaves its limits afterwards" in risk_budget
