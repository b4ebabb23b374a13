import pytest

from amplease.host.search.models.scenario_measures import measure
from amplease.sim.runners.simulation import simulate
from tests.support.scenarios import load, scenario


def measured(name, *loads, **tables):
    made = scenario(30, *loads, **tables)
    result = simulate(made)
    return measure(name, made, result), result


def test_a_caught_cheat_is_no_false_accusation_and_is_timed_from_when_it_began():
    cheat = load("fan", (0.3, 0.5), 1, 25, 0.4, actual={"then": [{"after_s": 5, "current_a": 1}]})
    cheated_s, result = measured("cheat_stopped_within_s", cheat)
    ((on_s, off_s),) = result.loads["fan"].on
    assert result.loads["fan"].outcome == "revoked"
    assert cheated_s == pytest.approx(off_s - on_s - 5)
    assert measured("no_honest_load_accused", cheat)[0] < 1


def test_an_honest_load_never_cheats_even_in_its_inrush():
    fan = load("fan", (0.3, 0.5), 1, 25, 0.5, inrush={"current_a": 1, "duration_s": 0.3})
    assert measured("cheat_stopped_within_s", fan)[0] == 0


def test_a_stuck_load_cheats_from_the_end_of_its_grant():
    stuck = load("fan", (0.3, 0.5), 1, 9, 0.4, actual={"stuck_on": True})
    assert measured("cheat_stopped_within_s", stuck)[0] == pytest.approx(20, abs=0.2)


def test_the_measure_rises_towards_a_false_accusation():
    fan = load("fan", (0.3, 0.5), 1, 25, 0.5)
    low, near, past = (
        measured("no_honest_load_accused", fan, hardware={"gain_error": error})[0]
        for error in (0.01, 0.04, 0.6)
    )
    assert low < near < 1 < past


def test_an_overload_is_measured_in_height_and_length():
    parasite = [{"current_a": 1.5, "from_s": 3, "to_s": 4.5}]
    assert measured("battery_limit_never_passed", parasite=parasite)[0] == pytest.approx(1.25)
    assert measured("overload_ended_within_s", parasite=parasite)[0] == pytest.approx(1.5)
