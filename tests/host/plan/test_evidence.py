"""Plans keep to the maker's ratings and to what was tested, and say what they rest on."""

from dataclasses import replace

import pytest

from amplease.base.ranges import Range
from amplease.base.schema import BadValueError
from amplease.cell.file import Charging, Resistor, Source, Uncertainty
from amplease.cell.limits.ratings import FullCharge
from amplease.host.plan import plan_charge, presentation
from tests.support.plans import simple_problem
from tests.support.rated_cells import RATED, TESTED


@pytest.fixture
def problem_of(tmp_path):
    return lambda cell, **table: simple_problem(tmp_path, vars(cell), reliability=0.99, **table)


def test_a_current_seen_for_a_second_is_not_held(problem_of):
    found = presentation.as_json(plan_charge(problem_of(TESTED)))
    assert found["duration_s"] == pytest.approx(0.6 * 7200)
    assert "keeps to 1 A" in found["assumptions"][0]
    assert "beyond_tested = true" in found["assumptions"][0]
    assert found["temperature_c"] == [20, 35]  # With no thermal model, the limits are the lease.


def test_neither_a_phases_current_nor_short_phases_get_round_the_tests(problem_of):
    phase = [{"to_soc": 0.2 + 0.001 * n, "max_current_a": 5} for n in range(1, 11)]
    assert {leg.max_current_a for leg in problem_of(TESTED, phase=phase).legs} == {1}
    assert problem_of(TESTED, phase=phase[:1]).legs[0].max_current_a == 5


@pytest.mark.parametrize(
    ("changes", "table", "cause"),
    [
        ({}, {"ambient_c": 1}, "may be at 1 °C.*charged at 20 to 35 °C"),
        ({}, {"start": {"soc": 0.2, "temperature_c": 40}}, "may be at 40 °C"),
        ({}, {"uncertain": {"ambient_c": {"uniform": [10, 30]}}}, "may be at 10 to 30 °C"),
        ({"soc": Range(0.5, 1)}, {}, "only at a state of charge of 0.5 to 1"),
        ({"charge": ()}, {}, "no test charged the cell by 1.2 Ah"),
    ],
)
def test_going_beyond_the_tests_takes_an_option_and_is_warned_of(problem_of, changes, table, cause):
    cell = replace(TESTED, tested=replace(TESTED.tested, **changes))
    with pytest.raises(BadValueError, match=rf"phase\[1\]: .*{cause}.*beyond_tested = true"):
        problem_of(cell, **table)
    assert "goes beyond the tests" in problem_of(cell, beyond_tested=True, **table).cautions()[-1]


@pytest.mark.parametrize(
    ("ambient_c", "amps", "range_c"),
    [(1, 0.5, (0, 80)), (25, 10, (10, 45)), ({"uniform": [30, 50]}, 2, (10, 80))],
)
def test_the_ratings_hold_even_beyond_the_tests(problem_of, ambient_c, amps, range_c):
    (leg,) = problem_of(TESTED, beyond_tested=True, uncertain={"ambient_c": ambient_c}).legs
    assert (leg.max_current_a, leg.temperature_c) == (amps, range_c)


def test_no_charge_is_planned_below_the_first_rating(problem_of):
    with pytest.raises(BadValueError, match="allows no charge at -5 °C"):
        problem_of(RATED, ambient_c=-5)


def test_a_cell_that_loses_charge_is_given_that_much_more(problem_of):
    plan = plan_charge(problem_of(replace(TESTED, charging=Charging(efficiency=0.8))))
    assert plan.duration_s == pytest.approx(0.6 * 7200 / 0.8)


def test_the_charging_voltage_follows_the_temperature(problem_of):
    cell = replace(RATED, full_charge=FullCharge(4.1, 0.1, v_per_c=-0.003))
    assert problem_of(cell, ambient_c=35).legs[0].voltage_v == pytest.approx(4.07)


@pytest.mark.parametrize(("ambient_c", "words"), [(1, "tested only at 25 °C"), (25, "the peak")])
def test_a_version_1_fit_plans_as_it_did_with_a_warning(problem_of, ambient_c, words):
    source = Source(current_a=Range(-10, 10), temperature_c=Range(25, 25))
    problem = problem_of(
        replace(RATED, limits=replace(RATED.limits, charge_by_temperature=None), source=source),
        ambient_c=ambient_c,
        parallel=2,
    )
    assert problem.legs[0].max_current_a == 20
    assert words in problem.cautions()[-1]


@pytest.mark.parametrize(
    ("own", "uncertain", "words"),
    [
        (0.0, {}, "does not include"),
        (0.1, {"r0_scale": 1.0}, "does not include the fit's own uncertainty of r0_scale"),
        (0.1, {"rc_scale": 1.0}, "includes the cell file's own uncertainty of r0_scale"),
    ],
)
def test_it_says_whether_the_fits_uncertainty_counts(problem_of, own, uncertain, words):
    cell = replace(RATED, uncertainty=Uncertainty(r0_scale=own))
    assert words in problem_of(cell, uncertain=uncertain).assumptions()[-1]


@pytest.mark.parametrize(("middle_ohm", "kind"), [(0.04, "CC-CV"), (2.0, "voltage-limited")])
def test_a_current_that_dips_and_rises_again_is_not_called_cc_cv(problem_of, middle_ohm, kind):
    r0 = Resistor(soc=(0.3, 0.45, 0.6), ohm=(0.04, middle_ohm, 0.04))
    assert plan_charge(problem_of(replace(RATED, r0=r0))).rival.kind == kind
