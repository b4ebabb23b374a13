"""The cut-off, and sensors that are silent or at the end of their range."""

import pytest

from amplease.protocol.messages import Reset
from amplease.sim.runners.simulation import Simulation
from tests.support.scenarios import BATTERY, honest, load, outcomes, run, scenario, verdicts

GUARDED = {"protection": {"cutoff_pin": 26}, "sensors": {"shunt": True, "thermometer": True}}
NEARLY_EMPTY = {**BATTERY, "capacity_mah": 100, "soc": 0.05}
LEAK = [{"current_a": 0.5, "from_s": 10}]


def moves(result):
    return [(event.t_s, event.open) for event in result.timeline if event.event == "cut_off"]


@pytest.mark.parametrize(
    ("tables", "by_s"),
    [
        ({"parasite": [{"current_a": 3, "from_s": 10}]}, 10 + 2 + 1.5),
        ({"parasite": LEAK, "battery": NEARLY_EMPTY}, 10 + 0.05 * 360 / 0.5 + 3),
        (
            {
                "parasite": LEAK,
                "fault": [{"kind": "heat", "at_s": 20, "temperature_c": 29}],
                "battery": {**BATTERY, "temperature_c": [0, 28]},
            },
            20 + 2 + 3,
        ),
    ],
    ids=["overload", "empty", "hot"],
)
def test_a_trip_that_no_revocation_can_cure_disconnects_the_battery(tables, by_s):
    result = run(55, **GUARDED, **tables)
    ((opened_s, is_open),) = moves(result)
    assert (is_open, 10 < opened_s < by_s) == (True, True)
    assert result.true_a[-1] == (pytest.approx(opened_s), 0.0)


def test_an_overload_that_a_revocation_cures_leaves_it_closed():
    result = run(30, load("motor", (0, 0.5), 5, 20, 3.0), honest("lamp", 0.2, 15, 10), **GUARDED)
    assert (moves(result), outcomes(result)) == ([], {"motor": "revoked", "lamp": "completed"})


def test_after_an_overload_it_stays_open_across_a_restart_until_a_reset():
    short = [{"current_a": 3, "from_s": 10, "to_s": 20}]
    crash = [{"kind": "bms_crash", "at_s": 100, "for_s": 1}]
    loads = honest("refused", 0.2, 150, 5), honest("served", 0.2, 220, 5, request_s=210)
    simulation = Simulation(scenario(240, *loads, parasite=short, fault=crash, **GUARDED))
    simulation.run_until(200)
    core = simulation.bms.service.core
    assert core.state(200).cut_off_open
    core.reset(Reset(-1.0), 200)
    result = simulation.run_until(240)
    assert (result.loads["refused"].on, outcomes(result)["served"]) == ([], "completed")


def test_a_voltage_that_recovers_at_rest_does_not_make_it_chatter():
    sagging = {**BATTERY, "voltage_limits_v": [4.8, 6], "capacity_mah": 1e5}
    result = run(3000, battery=sagging, parasite=[{"current_a": 1.15, "from_s": 10}], **GUARDED)
    times_s = [t_s for t_s, _ in moves(result)]
    open_for_s = [
        closed - opened for opened, closed in zip(times_s[::2], times_s[1::2], strict=False)
    ]
    assert open_for_s == pytest.approx([60, 120, 240, 480, 960], abs=1.1)


def test_a_charger_is_connected_to_an_empty_battery():
    charger = load("charger", (0.5, 0.6), 100, 60, charger=True, request_s=95)
    leak = [{"current_a": 0.5, "from_s": 10, "to_s": 90}]
    lamp = honest("lamp", 0.1, 170, 5, request_s=165)
    result = run(180, charger, lamp, battery=NEARLY_EMPTY, parasite=leak, **GUARDED)
    assert [is_open for _, is_open in moves(result)] == [True, False]
    assert outcomes(result) == {"charger": "completed", "lamp": "completed"}
    assert result.gauge.soc == pytest.approx((0.55 * 60 - 0.5) / 360, abs=0.02)


@pytest.mark.parametrize("declared_a", [(0.6, 0.96), (0, 1.0), (0.9, 0.99)])
def test_a_counter_at_the_end_of_its_range_is_no_honest_reading(declared_a):
    result = run(30, load("motor", declared_a, 5, 20, 5.0), counter={"max_a": 1.0})
    assert (outcomes(result)["motor"], verdicts(result)[0]) == (
        "revoked",
        ("over_current", ["motor"]),
    )
    assert result.loads["motor"].on[0][1] < 5 + 4


def test_a_load_that_may_draw_beyond_the_counter_keeps_its_lease_and_raises_a_warning():
    battery = {**BATTERY, "max_current_a": 3}
    result = run(30, honest("heater", 2.0, 5, 20), battery=battery, counter={"max_a": 1.0})
    warned = [(e.fault, e.level) for e in result.timeline if e.event == "fault"]
    assert (outcomes(result), result.anomalies) == ({"heater": "completed"}, [])
    assert warned[0] == ("sensor_saturated", "warning")


@pytest.mark.parametrize(("dead", "expected"), [(True, [("counter_silent", [])]), (False, [])])
def test_a_counter_that_stays_silent_under_a_lease_is_reported(dead, expected):
    fault = [{"kind": "counter_dead", "at_s": 0}] * dead
    result = run(400, load("fan", (0, 0.5), 5, 390, 0.01), fault=fault)
    assert (verdicts(result), outcomes(result)) == (expected, {"fan": "completed"})
