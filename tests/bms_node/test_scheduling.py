"""Admission, peak shaving, priorities and counter-offers, judged by what was really on."""

import itertools

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from amplease.bms_node.scheduling import shaving
from amplease.sim.runners.simulation import Simulation, simulate
from tests.support.optimum import optimal_peak_a
from tests.support.scenarios import (
    BATTERY,
    flexible_loads,
    flexible_timetable,
    load,
    on_time_s,
    outcomes,
    run,
    scenario,
    verdicts,
)


def full(name, current_a, release_s, duration_s, **more):
    """A load that draws all that it declares."""
    return load(name, (0, current_a), release_s, duration_s, current_a, **more)


def peak_a(result):
    return max(current_a for _, current_a in result.true_a)


def refusal(each):
    return each.outcome, each.reason


def test_the_summed_current_counts_over_the_whole_window():
    result = run(60, full("a", 0.7, 20, 10), full("b", 0.6, 10, 11), full("c", 0.5, 10, 30))
    assert outcomes(result) == {"a": "completed", "b": "rejected", "c": "completed"}
    assert result.loads["b"].reason == "over_current"
    assert result.loads["b"].on == []
    assert result.anomalies == []


@pytest.mark.parametrize("node", ["lms", "other"])
@pytest.mark.parametrize("seed", range(5))
def test_loads_that_touch_do_not_overlap(node, seed):
    result = run(40, full("late", 1.2, 20, 10, node=node), full("early", 1.2, 10, 10), seed=seed)
    assert set(outcomes(result).values()) == {"completed"}
    assert peak_a(result) == pytest.approx(1.2)
    assert min(map(on_time_s, result.loads.values())) > 9.85


def test_summed_power_is_limited_at_the_batterys_own_voltage():
    battery = {**BATTERY, "max_power_w": 4.0}
    result = run(
        30, full("a", 0.5, 5, 10), full("b", 0.3, 5, 10), full("c", 0.1, 5, 10), battery=battery
    )
    assert [refusal(each) for each in result.loads.values()][1:] == [
        ("completed", None),
        ("rejected", "over_power"),
    ]


def test_charge_that_is_promised_cannot_be_promised_again():
    battery = {**BATTERY, "capacity_mah": 10}  # 36 C
    result = run(
        100, full("a", 0.5, 5, 40), full("b", 0.5, 50, 40), full("c", 0.5, 50, 30), battery=battery
    )
    assert refusal(result.loads["b"]) == ("rejected", "low_charge")
    assert result.loads["b"].offer_duty == pytest.approx(16 / 20, abs=0.011)
    assert outcomes(result)["c"] == "completed"


def test_the_reserve_is_for_high_priorities():
    battery = {**BATTERY, "capacity_mah": 10, "reserve_soc": 0.5, "reserve_priority": 2}
    result = run(
        100,
        full("low", 0.5, 5, 40, priority=1),
        full("high", 0.5, 5, 60, priority=2),
        battery=battery,
    )
    assert outcomes(result) == {"low": "rejected", "high": "completed"}


def test_the_peak_is_near_the_exact_optimum():
    ratios = []
    for seed in (1, 3, 4, 5, 9, 11):
        loads = flexible_loads(seed)
        result = run(110, *loads, battery={**BATTERY, "max_current_a": 20}, seed=seed)
        for asked in loads:
            ((on_s, off_s),) = result.loads[asked["name"]].on
            assert asked["release_s"] <= on_s < off_s <= asked["deadline_s"]
            assert off_s - on_s == pytest.approx(asked["duration_s"], abs=0.05)
        ratios.append(peak_a(result) / optimal_peak_a(loads))
    assert 0.999 < min(ratios) <= max(ratios) < 1.12
    assert sum(ratios) / len(ratios) < 1.03


@pytest.mark.parametrize("current_a", [0.5, 0.8], ids=["to lower the peak", "to make room"])
@pytest.mark.parametrize("loss", [0, 0.3])
def test_a_grant_that_has_not_started_moves(current_a, loss):
    flexible = full("flexible", current_a, 10, 10, deadline_s=40)
    result = run(
        45, flexible, full("fixed", current_a, 10, 10, request_s=3), network={"loss": loss}
    )
    assert set(outcomes(result).values()) == {"completed"}
    assert peak_a(result) == pytest.approx(current_a)


def test_a_move_that_the_lms_never_hears_of_is_safe():
    flexible = full("flexible", 0.8, 10, 10, deadline_s=45, node="deaf")
    fault = {"kind": "link_down", "node": "deaf", "at_s": 2, "for_s": 12}
    result = run(50, flexible, full("fixed", 0.8, 10, 10, request_s=3), fault=[fault])
    assert set(outcomes(result).values()) == {"completed"}
    assert peak_a(result) == pytest.approx(0.8)


def test_a_lower_priority_is_moved_then_reduced_then_preempted():
    motor = full("motor", 0.8, 20, 10, priority=5, request_s=5)

    def seat_with(**freedom):
        result = run(90, full("seat", 0.6, 10, 30, **freedom), motor)
        assert outcomes(result)["motor"] == "completed"
        assert on_time_s(result.loads["motor"]) > 9.9
        assert peak_a(result) == pytest.approx(0.8)
        return result.loads["seat"]

    moved = seat_with(deadline_s=80, min_duty=0.5)
    assert moved.on == [pytest.approx([30, 60], abs=0.05)]
    reduced = seat_with(min_duty=0.5)
    assert reduced.on == [pytest.approx([10, 20], abs=0.05), pytest.approx([30, 40], abs=0.05)]
    assert (reduced.duty, *refusal(reduced)) == (
        pytest.approx(2 / 3, abs=0.01),
        "completed",
        "over_current",
    )
    preempted = seat_with(min_duty=0.9)
    assert refusal(preempted) == ("preempted", "over_current")
    assert "motor" in preempted.detail


@pytest.mark.parametrize("request_s", [15, 19.5, 20])
@pytest.mark.parametrize("min_duty", [1, 0.5])
def test_a_running_load_gives_way_just_in_time(request_s, min_duty):
    motor = full("motor", 0.8, 20, 10, priority=5, request_s=request_s)
    result = run(50, full("seat", 0.6, 10, 30, min_duty=min_duty), motor)
    seat = result.loads["seat"]
    assert seat.outcome == ("preempted" if min_duty == 1 else "completed")
    assert seat.on[0][1] == pytest.approx(20, abs=0.05)
    assert result.loads["motor"].on == [pytest.approx([20, 30], abs=0.2)]
    assert peak_a(result) == pytest.approx(0.8)
    assert result.anomalies == []


def test_a_high_priority_waits_out_the_lease_of_an_unreachable_load():
    fault = {"kind": "link_down", "node": "deaf", "at_s": 19, "for_s": 30}
    motor = full("motor", 0.8, 20, 10, priority=5, request_s=19.5)
    result = run(50, full("seat", 0.6, 10, 30, node="deaf"), motor, fault=[fault])
    assert 20 < result.loads["seat"].on[0][1] <= result.loads["motor"].on[0][0] < 22.3


def test_the_lowest_priority_goes_first_and_equals_keep_their_grants():
    loads = [full(f"p{priority}", 0.4, 10, 20, priority=priority) for priority in (1, 0, 2)]
    result = run(
        40,
        *loads,
        full("new", 0.4, 10, 20, priority=2, request_s=2),
        full("equal", 0.4, 10, 20, priority=1, request_s=4),
    )
    assert outcomes(result) == {
        "p1": "completed",
        "p0": "preempted",
        "p2": "completed",
        "new": "completed",
        "equal": "rejected",
    }


@pytest.mark.parametrize("motor_asks_s", [0, 2])
def test_the_papers_heated_seat_runs_at_half_duty(motor_asks_s):
    battery = {**BATTERY, "capacity_mah": 45.3 / 3.6}
    seat = full("seat", 0.5, 5, 60, min_duty=0.5, request_s=1)
    result = run(
        70, seat, full("motor", 0.5, 5, 60, priority=1, request_s=motor_asks_s), battery=battery
    )
    assert set(outcomes(result).values()) == {"completed"}
    assert on_time_s(result.loads["seat"]) == pytest.approx(30.5, abs=0.5)
    assert len(result.loads["seat"].on) == 6


def test_a_later_start_is_offered_and_taken_only_if_welcome():
    first = full("first", 1.0, 5, 20)
    declined = run(60, first, full("second", 1.0, 10, 10, max_delay_s=14)).loads["second"]
    assert (declined.outcome, declined.offer_delay_s) == ("rejected", pytest.approx(15, abs=0.01))
    taken = run(60, first, full("second", 1.0, 10, 10, max_delay_s=16)).loads["second"]
    assert taken.on == [pytest.approx([25, 35], abs=0.05)]


def test_surges_are_staggered_and_only_the_surge_is_reserved():
    surge = {"current_a": 0.8, "duration_s": 0.5}
    result = run(40, *(full(name, 0.3, 5, 20, inrush=surge, deadline_s=27) for name in "ab"))
    assert set(outcomes(result).values()) == {"completed"}
    assert peak_a(result) == pytest.approx(1.1)


def test_duty_cycles_interleave():
    duty = {"period_s": 10, "on_s": 5}
    result = run(70, *(full(name, 1.0, 5, 50, duty=duty, deadline_s=62) for name in "ab"))
    assert [len(each.on) for each in result.loads.values()] == [5, 5]
    assert peak_a(result) == pytest.approx(1.0)
    assert result.anomalies == []


def test_a_load_repeats_on_its_period():
    pump = run(100, full("pump", 0.5, 5, 4, period_s=20, count=4)).loads["pump"]
    assert pump.on == [pytest.approx([t, t + 4], abs=0.05) for t in (5, 25, 45, 65)]
    assert (pump.outcome, pump.runs) == ("completed", 4)


@pytest.mark.parametrize("sensors", [{}, {"shunt": True}])
def test_a_charger_follows_its_profile(tmp_path, sensors):
    path = tmp_path / "plan.csv"
    path.write_text("time_s,current_a\n0,1.2\n20,1.2\n60,0.2\n60,-0.5\n70,-0.5\n")
    charger = {"name": "charger", "voltage_v": [0, 6], "release_s": 2, "profile": str(path)}
    tables = {"battery": {**BATTERY, "soc": 0.5}, "sensors": sensors}
    result = run(80, charger, **tables)
    assert (verdicts(result), outcomes(result)) == ([], {"charger": "completed"})
    assert (result.gauge.soc - 0.5) * 4320 == pytest.approx(24 + 28 - 5, abs=0.7)
    untapered = run(80, {**charger, "actual": {"current_a": 0.0, "then": []}}, **tables)
    assert verdicts(untapered) == [("under_current", ["charger"])]


MODES = {
    "voltage_v": 12,
    "capacity_mah": 1200,
    "max_current_a": 1.2,
    "dead_time_s": 2,
    "mode": [
        {"voltage_v": 12, "max_current_a": 1.2, "pins": [20]},
        {"voltage_v": 24, "max_current_a": 0.6, "pins": [21]},
    ],
}


@pytest.mark.parametrize("urgent", [False, True])
def test_loads_that_need_different_voltages_run_apart(urgent):
    low = {**full("low", 0.5, 5, 10, deadline_s=15 if urgent else 40), "voltage_v": [11, 13]}
    high = {**full("high", 0.5, 8, 10, deadline_s=40), "voltage_v": [22, 26]}
    high |= {"priority": 1, "request_s": 8, "deadline_s": 18} if urgent else {}
    simulation = Simulation(scenario(45, low, high, battery=MODES))
    seen = []
    simulation.plant.on_switch.append(
        lambda load, on: seen.append((load.name, simulation.plant.supply_v))
    )
    result = simulation.run_until(45)
    assert seen == [("low", 12), ("low", 12), ("high", 24), ("high", 24)]
    assert result.loads["high"].on[0][0] - result.loads["low"].on[0][1] >= 1.95
    assert result.anomalies == []


def test_a_mode_has_its_own_limit_and_no_voltage_between_is_offered():
    loads = [
        {**full("big", 0.7, 5, 5), "voltage_v": [22, 26]},
        {**full("odd", 0.1, 5, 5), "voltage_v": [15, 20]},
    ]
    assert [each.reason for each in run(20, *loads, battery=MODES).loads.values()] == [
        "over_current",
        "over_voltage",
    ]


asks = st.fixed_dictionaries(
    {
        "current_a": st.sampled_from([0.3, 0.5, 0.7, 1.2]),
        "release_s": st.floats(0, 12),
        "duration_s": st.floats(0.3, 10),
        "slack_s": st.sampled_from([0, 2, 10]),
        "notice_s": st.sampled_from([0, 0.3, 2, 12]),
        "more": st.fixed_dictionaries(
            {"priority": st.integers(0, 3), "node": st.sampled_from("ab")},
            optional={
                "min_duty": st.just(0.2),
                "max_delay_s": st.just(5),
                "resume": st.just(True),
                "duty": st.just({"period_s": 2, "on_s": 1}),
                "inrush": st.just({"current_a": 1.2, "duration_s": 0.3}),
            },
        ),
    }
)
outages = st.fixed_dictionaries(
    {
        "kind": st.sampled_from(["link_down", "bms_crash"]),
        "at_s": st.floats(0, 15),
        "for_s": st.floats(0.1, 5),
    }
)


@settings(max_examples=120)
@given(
    st.lists(asks, min_size=3, max_size=8),
    st.lists(outages, max_size=2),
    st.sampled_from([0, 0.2, 0.5]),
    st.sampled_from([0.01, 0.4]),
    st.sampled_from([{}, {"max_power_w": 4.8}]),
)
def test_nothing_lets_the_loads_that_are_on_pass_the_limits(wishes, faults, loss, delay_s, limits):
    names = (f"load-{number}" for number in itertools.count())
    loads = [
        full(
            next(names),
            *(options[key] for key in ("current_a", "release_s", "duration_s")),
            deadline_s=options["release_s"] + options["duration_s"] + options["slack_s"],
            request_s=max(0, options["release_s"] - options["notice_s"]),
            **options["more"],
        )
        for options in wishes
    ]
    network = {"loss": loss, "duplicate": 0.2, "delay_s": [0.001, delay_s]}
    result = run(40, *loads, fault=faults, network=network, battery=BATTERY | limits)
    assert max((amps for _, amps in result.true_a), default=0) <= (1.0 if limits else 1.2) + 1e-9
    assert result.anomalies == []


def test_no_load_is_moved_into_the_time_when_a_crashed_bms_may_still_have_leases_out():
    fixed, flexible = full("fixed", 0.3, 8.5, 2), full("flexible", 0.3, 6, 2, deadline_s=10.5)
    result = run(12, fixed, flexible, fault=[{"kind": "bms_crash", "at_s": 0.25, "for_s": 5}])
    assert result.loads["flexible"].on[0][0] >= 5.25 + 3


@pytest.mark.parametrize("seed", range(3))
def test_requests_made_at_the_start_are_planned_together(seed):
    loads = [full(name, 1.0, 0, 10, deadline_s=30) for name in "ab"]
    result = run(31, *loads, full("fixed", 1.0, 0, 10), seed=seed)
    assert sorted(round(each.on[0][0], 1) for each in result.loads.values()) == [0, 10, 20]
    urgent = run(11, full("low", 1.0, 0, 10), full("high", 1.0, 0, 10, priority=1), seed=seed)
    assert (urgent.loads["low"].outcome, urgent.loads["low"].on) == ("preempted", [])


def test_many_small_grants_move_for_one_fixed_load():
    small = [full(f"small-{n}", 0.1, 10, 15, deadline_s=50) for n in range(12)]
    result = run(55, *small, full("fixed", 1.2, 10, 20, request_s=2))
    assert set(outcomes(result).values()) == {"completed"}


def test_shaving_work_grows_in_proportion_to_the_loads(mocker):
    placed = mocker.spy(shaving, "place")
    counts = []
    for spans in (1, 4):
        result = simulate(flexible_timetable(0, 8 * spans, spans), 0)
        assert set(outcomes(result).values()) == {"completed"}
        counts.append(placed.call_count - sum(counts))
    assert 0 < counts[1] < 4 * 1.5 * counts[0]


def test_a_run_that_ends_on_time_starts_no_shaving(mocker):
    far = [full(name, 0.5, 1, 10, deadline_s=300) for name in "ab"]
    far += [full("base", 0.1, 50, 250), full("busy", 1.0, 1, 49)]
    simulation = Simulation(scenario(60, *far, full("brief", 0.1, 20, 5)))
    placed = mocker.spy(shaving, "place")
    simulation.run_until(10)
    settled = placed.call_count
    assert simulation.run_until(40).loads["brief"].outcome == "completed"
    assert placed.call_count == settled > 0


def test_loads_move_into_the_time_that_a_revoked_load_gives_back():
    cheat = load("cheat", (0, 0.6), 1, 59, actual={"current_a": 1.1})
    pair = [full(name, 0.5, 40, 20, deadline_s=80) for name in "ab"]
    narrow = {**BATTERY, "max_current_a": 1.05}
    result = run(85, cheat, *pair, battery=narrow)
    assert outcomes(result) == {"cheat": "revoked", "a": "completed", "b": "completed"}
    assert sorted(round(result.loads[name].on[0][0]) for name in "ab") == [40, 60]


@pytest.mark.parametrize(
    ("action", "capacity_mah", "outcome"),
    [("revoke", 205, "completed"), ("revoke", 195, "rejected"), ("report", 205, "rejected")],
)
def test_a_limit_that_revokes_bounds_the_charge_reserved(action, capacity_mah, outcome):
    limit = {"window_s": 60, "mean_a": 2, "action": action}  # 200 mAh in six minutes.
    fridge = load("fridge", (0, 40), 1, 360, 0.2, mean_limit=[limit])
    battery = {**BATTERY, "capacity_mah": capacity_mah, "max_current_a": 50}
    assert outcomes(run(365, fridge, battery=battery)) == {"fridge": outcome}


@pytest.mark.parametrize("priority", [0, 1], ids=["to lower the peak", "to make room"])
def test_no_load_is_moved_into_the_time_of_leases_from_before_a_restart(priority):
    amps = 0.8 if priority else 0.5
    unheard = full("unheard", 1.2, 2, 20, node="deaf")
    flexible = full("flexible", amps, 5, 1, request_s=5, deadline_s=9.5)
    fixed = full("fixed", amps, 8.3, 2, request_s=5.4, priority=priority)
    faults = [
        {"kind": "bms_crash", "at_s": 4.75, "for_s": 0.5},
        {"kind": "link_down", "node": "deaf", "at_s": 4.75, "for_s": 20},
    ]
    result = run(15, unheard, flexible, fixed, fault=faults)
    assert result.loads["unheard"].on[0][1] > 6.6
    assert result.loads["fixed"].outcome == "completed"
    assert peak_a(result) == pytest.approx(1.2)
