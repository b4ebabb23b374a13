"""Anomalies, from whole simulated runs. The bounds are worked out from the pulse's charge."""

import pytest

from amplease.sim.runners.simulation import simulate
from tests.support.scenarios import (
    HUGE_BATTERY,
    PULSE_C,
    cheat_between_honest_loads,
    honest,
    honest_crowd,
    load,
    outcomes,
    run,
    verdicts,
)

SHUNT = {"shunt": True}
NO_PAUSE = {"interruptible": False}


@pytest.mark.parametrize("network", [{}, {"loss": 0.2, "duplicate": 0.3}])
@pytest.mark.parametrize(("seed", "count", "sensors"), [(0, 120, {}), (1, 120, {}), (2, 60, SHUNT)])
def test_an_honest_crowd_completes_unaccused(seed, count, sensors, network):
    result = simulate(honest_crowd(seed, count, network=network, sensors=sensors), seed)
    assert result.anomalies == []
    assert set(outcomes(result).values()) == {"completed"}
    assert {len(each.on) for each in result.loads.values()} == {1}


@pytest.mark.parametrize("tolerated", [0, 1])
@pytest.mark.parametrize("kind", ["over_current", "under_current"])
def test_cheats_are_caught_in_time_and_their_neighbours_never_blamed(kind, tolerated):
    caught = 0
    for seed in (*range(40), 93, 357):
        scenario, bound_s = cheat_between_honest_loads(seed, kind, tolerated)
        result = simulate(scenario, seed)
        assert {name for anomaly in result.anomalies for name in anomaly.loads} <= {"cheat"}, seed
        assert (outcomes(result)["before"], outcomes(result)["after"]) == ("completed",) * 2, seed
        if scenario.load[1].duration_s > bound_s:
            caught += 1
            cheat = result.loads["cheat"]
            assert verdicts(result) == [(kind, ["cheat"])], seed
            assert (cheat.outcome, cheat.reason) == ("revoked", kind)
            assert result.anomalies[0].t_s - cheat.on[0][0] <= bound_s, seed
    assert caught > 10


def test_evidence_states_charge_time_and_grant():
    result = run(30, load("fan", (0, 0.3), 5, 15, 0.367))
    # Three gaps of q / 0.367 A, against 0.3 A widened by 5 % and 5 mA.
    assert result.anomalies[0].evidence == "1.84 C flowed in 5.0 s, and at most 1.61 C was granted"
    assert result.anomalies[0].current_a == pytest.approx(0.367, rel=0.01)


@pytest.mark.parametrize("glitch", ["extra_pulse", "missed_pulse"])
def test_glitches_five_minutes_apart_are_forgiven_and_closer_ones_are_not(glitch):
    def verdicts_with(interval_s, **tables):
        faults = [{"kind": glitch, "at_s": 10 + n * interval_s} for n in range(3)]
        return verdicts(run(700, honest("fan", 0.4, 1, 690), fault=faults, **tables))

    assert verdicts_with(300) == []
    assert len(verdicts_with(20)) == 1
    assert len(verdicts_with(300, detector={"tolerate_glitches": 0})) == 1


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize(
    ("declared_a", "kind"), [((0, 0.2), "over_current"), ((0.6, 0.7), "under_current")]
)
@pytest.mark.parametrize("keys", [{}, NO_PAUSE])
def test_a_cheat_that_joins_a_steady_load_is_singled_out(declared_a, kind, seed, keys):
    cheat = load("cheat", declared_a, 30, 40, 0.4, **keys)
    result = run(90, honest("lamp", 0.3, 1, 80, **keys), cheat, seed=seed)
    assert verdicts(result) == [(kind, ["cheat"])]
    assert outcomes(result) == {"lamp": "completed", "cheat": "revoked"}


def test_loads_that_start_together_and_cannot_be_paused_are_both_suspects():
    loads = honest("lamp", 0.3, 5, 30, **NO_PAUSE), load("cheat", (0, 0.2), 5, 30, 0.4, **NO_PAUSE)
    result = run(40, *loads)
    assert verdicts(result) == [("over_current", ["cheat", "lamp"])]
    assert [(each.outcome, len(each.on)) for each in result.loads.values()] == [
        ("completed", 1)
    ] * 2


@pytest.mark.parametrize("shunt", [False, True])
def test_dead_loads_that_start_together_are_each_revoked(shunt):
    dead = [load(name, (0.3, 0.5), 5, 30, 0.0) for name in ("fan", "pump")]
    result = run(40, *dead, sensors={"shunt": shunt})
    assert [(each.outcome, each.reason) for each in result.loads.values()] == [
        ("revoked", "under_current")
    ] * 2


@pytest.mark.parametrize("shunt", [False, True])
@pytest.mark.parametrize("lamp_a", [0.1, 0.3, 0.6])
def test_without_pauses_a_dead_load_is_singled_out_only_where_the_total_proves_it(shunt, lamp_a):
    dead = load("pump", (0.4, 0.5), 5, 60, 0.0, **NO_PAUSE)
    hardware = {"glitch_interval_s": 300, "gain_error": -0.04}
    result = run(
        70,
        honest("lamp", lamp_a, 5, 60, **NO_PAUSE),
        dead,
        sensors={"shunt": shunt},
        hardware=hardware,
    )
    assert outcomes(result) == {
        "lamp": "completed",
        "pump": "revoked" if lamp_a < 0.4 else "completed",
    }


def test_the_suspect_that_remains_with_the_excess_is_revoked():
    lamp = honest("lamp", 0.3, 5, 15, **NO_PAUSE)
    result = run(60, lamp, load("cheat", (0, 0.2), 5, 50, 0.4, **NO_PAUSE))
    assert verdicts(result)[-1] == ("over_current", ["cheat"])
    assert outcomes(result) == {"lamp": "completed", "cheat": "revoked"}


def test_a_load_that_turns_bad_later_is_not_pinned_on_the_newest():
    turning = honest("old", 0.2, 1, 90, actual={"then": [{"after_s": 60, "current_a": 0.5}]})
    result = run(100, turning | NO_PAUSE, honest("new", 0.3, 20, 70, **NO_PAUSE))
    assert verdicts(result) == [("over_current", ["new", "old"])]
    assert outcomes(result)["new"] == "completed"


def test_an_unexplained_overload_sheds_the_lowest_priority():
    motor = load("motor", (0, 0.5), 5, 30, 1.0, priority=1, **NO_PAUSE)
    result = run(40, honest("lamp", 0.4, 5, 30, priority=0, **NO_PAUSE), motor)
    assert (result.loads["lamp"].outcome, result.loads["lamp"].reason) == (
        "preempted",
        "over_current",
    )
    assert result.loads["lamp"].on[0][1] < 12


def test_a_parasite_at_rest_has_no_suspects_and_taints_no_later_load():
    parasite = {"current_a": 0.2, "from_s": 10, "to_s": 100}
    result = run(
        200, honest("lamp", 0.3, 40, 30), load("cheat", (0, 0.2), 150, 30, 0.4), parasite=[parasite]
    )
    assert verdicts(result) == [("load_mismatch", []), ("over_current", ["cheat"])]
    assert result.anomalies[0].current_a == pytest.approx(0.2, rel=0.05)
    assert result.anomalies[0].t_s <= 10 + 4 * PULSE_C / 0.2


@pytest.mark.parametrize("seed", range(5))
def test_a_parasite_in_the_slack_of_a_grant_is_reported_and_nothing_revoked(seed):
    parasite = {"current_a": 0.1, "from_s": 40, "to_s": 90}
    result = run(100, load("motor", (0, 0.9), 5, 90, 0.5), parasite=[parasite], seed=seed)
    assert verdicts(result) == [("load_mismatch", [])]
    assert result.anomalies[0].t_s < 50
    assert result.anomalies[0].current_a == pytest.approx(0.1, abs=0.01)
    assert outcomes(result) == {"motor": "completed"}


def test_a_parasite_that_rides_a_whole_run_shows_against_earlier_runs():
    motor = load("motor", (0, 0.9), 5, 20, 0.5, period_s=30, count=3)
    result = run(100, motor, parasite=[{"current_a": 0.15, "from_s": 65, "to_s": 85}])
    assert verdicts(result) == [("load_mismatch", [])]
    assert "never drew more than 0.500 A" in result.anomalies[0].evidence


def test_a_load_declared_unsteady_may_vary():
    varying = load(
        "motor", (0, 0.9), 5, 60, 0.3, actual={"then": [{"after_s": 30, "current_a": 0.8}]}
    )
    assert verdicts(run(70, varying)) == [("load_mismatch", [])]
    assert verdicts(run(70, {**varying, "steady": False})) == []


@pytest.mark.parametrize("sensors", [{}, SHUNT])
@pytest.mark.parametrize("declared_a", [(0.35, 0.45), (0, 0.5), (0, 0.25)])
def test_a_stuck_load_is_named_and_a_later_load_is_not(declared_a, sensors):
    stuck = load("fan", declared_a, 5, 15, 0.4, actual={"stuck_on": True})
    result = run(80, stuck, honest("lamp", 0.3, 40, 30), sensors=sensors)
    assert verdicts(result)[-1] == ("load_mismatch", ["fan"])
    assert all(names == ["fan"] for _, names in verdicts(result))
    assert outcomes(result)["lamp"] == "completed"


def test_a_load_stuck_beside_another_is_named():
    stuck = honest("fan", 0.4, 15, 15, actual={"stuck_on": True})
    result = run(70, honest("lamp", 0.3, 1, 60), stuck)
    assert verdicts(result) == [("load_mismatch", ["fan"])]
    assert outcomes(result)["lamp"] == "completed"


def test_a_cheat_in_short_bursts_is_caught_across_them():
    result = run(60, load("cheat", (0, 0.3), 1, 55, 0.6, duty={"period_s": 5, "on_s": 2}))
    assert verdicts(result) == [("over_current", ["cheat"])]


@pytest.mark.parametrize("sensors", [{}, SHUNT])
def test_too_much_energy_ends_the_lease(sensors):
    result = run(70, load("heater", (0, 0.6), 5, 60, 0.5, energy_j=[0, 40]), sensors=sensors)
    assert verdicts(result) == [("load_mismatch", ["heater"])]
    used_j = 0.5 * 4.8 * (result.loads["heater"].on[0][1] - 5)
    assert 39 < used_j < (45 if sensors else 53)
    assert result.loads["heater"].reason == "load_mismatch"


def test_too_little_energy_is_reported_at_the_end():
    result = run(40, load("heater", (0, 0.6), 5, 30, 0.2, energy_j=[60, 90]))
    assert verdicts(result) == [("load_mismatch", ["heater"])]
    assert result.anomalies[0].t_s == pytest.approx(35, abs=0.1)
    assert outcomes(result) == {"heater": "completed"}


def test_energy_within_its_range_is_not_charged_with_a_neighbours():
    result = run(40, honest("a", 0.2, 5, 30, energy_j=[27, 31]), honest("b", 0.8, 5, 30))
    assert verdicts(result) == []


@pytest.mark.parametrize("chip", ["ina219", "ina226"])
@pytest.mark.parametrize("seed", range(3))
def test_with_a_shunt_a_gross_cheat_is_off_within_a_quarter_second(chip, seed):
    sensors = {"shunt": True, "shunt_chip": chip, "shunt_ohm": 0.05}
    result = run(10, load("cheat", (0, 0.3), 2, 5, 0.9), sensors=sensors, seed=seed)
    ((on_s, off_s),) = result.loads["cheat"].on
    assert verdicts(result) == [("over_current", ["cheat"])]
    assert off_s - on_s < 0.25


def test_with_a_shunt_only_an_undeclared_surge_is_an_alarm():
    surge = {"current_a": 1.0, "duration_s": 0.3}
    assert verdicts(run(10, honest("fan", 0.3, 2, 5, inrush=surge), sensors=SHUNT)) == []
    undeclared = honest("fan", 0.3, 2, 5, actual={"inrush": surge})
    assert verdicts(run(10, undeclared, sensors=SHUNT)) == [("over_current", ["fan"])]


@pytest.mark.parametrize(
    ("soc", "voltage_v", "kind"),
    [(0.12, [4.7, 6], "under_voltage"), (1, [4, 4.85], "over_voltage")],
)
def test_with_a_shunt_a_supply_outside_the_loads_range_is_caught(soc, voltage_v, kind):
    fussy = {**honest("radio", 0.2, 2, 5), "voltage_v": voltage_v}
    result = run(10, fussy, battery={**HUGE_BATTERY, "soc": soc}, sensors=SHUNT)
    assert verdicts(result) == [(kind, ["radio"])]
    assert result.loads["radio"].on[0][1] < 2.25


@pytest.mark.parametrize(
    ("scale", "kinds"), [(1, []), (1.6, ["over_current"]), (0.5, ["under_current"])]
)
def test_a_charger_is_held_to_its_range(scale, kinds):
    charger = load("charger", (0.45, 0.5), 2, 40, charger=True, actual={"scale": scale})
    result = run(50, charger, battery={**HUGE_BATTERY, "soc": 0.5})
    assert verdicts(result) == [(kind, ["charger"]) for kind in kinds]


def test_beyond_the_counters_range_an_honest_load_is_not_accused():
    result = run(40, honest("heater", 1.09, 2, 30, margin=0.01), counter={"max_a": 0.8})
    assert verdicts(result) == []


def test_a_dead_load_is_caught_with_no_pulse_at_all():
    result = run(20, load("fan", (0.4, 0.5), 2, 15, 0.0))
    assert result.pulses == []
    assert verdicts(result) == [("under_current", ["fan"])]


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(("sensors", "gap_s"), [({}, 2), ({}, 3), ({}, 5), (SHUNT, 0.3)])
def test_a_stuck_load_takes_the_blame_when_an_honest_one_soon_follows(sensors, gap_s, seed):
    stuck = honest("stuck", 0.4, 1, 10, actual={"stuck_on": True})
    result = run(40, stuck, honest("lamp", 0.3, 11 + gap_s, 20), sensors=sensors, seed=seed)
    assert verdicts(result) == [("load_mismatch", ["stuck"])]
    assert outcomes(result)["lamp"] == "completed"


@pytest.mark.parametrize("seed", range(4))
def test_a_parasite_that_made_two_pulses_at_rest_does_not_count_against_the_next_load(seed):
    result = run(
        50, honest("lamp", 0.3, 23, 20), parasite=[{"current_a": 0.1, "from_s": 10}], seed=seed
    )
    assert verdicts(result) == [("load_mismatch", [])]


@pytest.mark.parametrize("sensors", [{}, SHUNT])
def test_each_parasite_is_reported_once(sensors):
    parasites = [{"current_a": 0.3, "from_s": 5}, {"current_a": 0.2, "from_s": 30}]
    result = run(60, parasite=parasites, sensors=sensors)
    assert [each.current_a for each in result.anomalies] == pytest.approx([0.3, 0.5], rel=0.05)


@pytest.mark.parametrize("sensors", [{}, SHUNT])
@pytest.mark.parametrize(("draws_a", "from_s"), [(0.3, 20), (0.0, 1)], ids=["revoked", "dead"])
def test_a_parasite_gets_no_load_called_stuck(draws_a, from_s, sensors):
    tables = {"parasite": [{"current_a": 0.3, "from_s": from_s}], "protection": {"cutoff_pin": 26}}
    result = run(60, load("lamp", (0.27, 0.33), 12, 20, draws_a), sensors=sensors, **tables)
    lamps_own = ("over_current" if draws_a else "under_current", ["lamp"])
    assert [each for each in verdicts(result) if each != lamps_own] == [("load_mismatch", [])]


def test_no_load_starts_into_a_known_stray_current_that_would_overload_the_battery():
    loads = honest("big", 0.6, 20, 5), honest("small", 0.1, 30, 5)
    result = run(40, *loads, parasite=[{"current_a": 0.9, "from_s": 1}])
    assert outcomes(result) == {"big": "preempted", "small": "completed"}
    assert result.loads["big"].on == []


@pytest.mark.parametrize(
    "shunt_ohm", [0.1, 0.11], ids=["sized to the battery", "too small a range"]
)
@pytest.mark.parametrize(
    ("draws_a", "found"), [(20, []), (10, ["under_current"]), (30, ["over_current"])]
)
def test_a_large_battery_with_a_shunt(shunt_ohm, draws_a, found):
    battery = {"voltage_v": 48, "capacity_mah": 1e5, "max_current_a": 50}
    motor = load("motor", (18, 22), 1, 5, draws_a, energy_j=[4300, 5200]) | {"voltage_v": [40, 55]}
    result = run(8, motor, battery=battery, sensors={"shunt": True, "shunt_ohm": shunt_ohm})
    assert verdicts(result) == [(kind, ["motor"]) for kind in found]


def test_a_cheat_that_runs_again_at_once_is_caught_again():
    cheat = load("cheat", (0, 0.1), 1, 2.6, 0.8, period_s=2.7, count=5)
    assert (
        verdicts(run(20, cheat, protection={"back_off_s": 0, "lock_out_after": 0}))
        == [("over_current", ["cheat"])] * 5
    )
