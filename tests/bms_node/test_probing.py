"""Finding the guilty load among several, by pausing them and measuring each step."""

import math

import pytest

from amplease.base.ranges import Range
from amplease.bms_node.detection.envelope import MonitoredLoad
from amplease.bms_node.detection.probing.levels import Levels
from amplease.bms_node.detection.probing.load_steps import LoadSteps
from amplease.bms_node.sensor import SensorSpec
from amplease.bms_node.settings import DetectorSettings
from amplease.lms_node.load_run import LoadRun
from amplease.sim.runners.simulation import Simulation
from amplease.sim.runners.virtual_nodes import STOP_COMMAND_S
from tests.support.culprits import trial
from tests.support.scenarios import (
    BATTERY,
    honest,
    load,
    on_time_s,
    outcomes,
    run,
    scenario,
    verdicts,
)

SHUNT = {"shunt": True}
NO_PAUSE = {"interruptible": False}


def stalling(name, declared_a, after_s, stalled_a, duration_s=100, release_s=2, **more):
    actual = {"then": [{"after_s": after_s, "current_a": stalled_a}], **more.pop("actual", {})}
    return load(name, declared_a, release_s, duration_s, sum(declared_a) / 2, actual=actual, **more)


def paused(result):
    return {e.text.split()[1].rstrip(",") for e in result.timeline if e.event == "probed"}


@pytest.mark.parametrize(
    ("shunt", "seed", "within_s", "most_lost_s"),
    [(True, seed, 2, 1.5) for seed in (*range(25), 74, 145, 289, 407, 495, 518, 731, 767)]
    + [(False, seed, 40, 25) for seed in range(25)],
)
def test_the_one_of_several_that_goes_wrong_is_cut_and_no_other(shunt, seed, within_s, most_lost_s):
    found = trial(seed, shunt=shunt)
    assert (found.honest_revoked, found.named) == ([], set())
    assert found.off_after_s <= within_s
    assert found.most_lost_s <= most_lost_s


@pytest.mark.xfail(strict=True, reason="it dies as a neighbour starts, whose step stays plausible")
@pytest.mark.parametrize("seed", [297, 425, 551, 679, 723, 940, 971])
def test_a_load_that_dies_in_a_neighbours_step_is_cut(seed):
    assert trial(seed, shunt=True).off_after_s <= 2


@pytest.mark.parametrize("seed", range(6))
def test_a_lossy_link_delays_a_probe_and_never_misleads_it(seed):
    found = trial(seed, shunt=True, network={"loss": 0.1, "duplicate": 0.2})
    assert (found.honest_revoked, found.named) == ([], set())


def test_a_stall_that_hides_in_a_neighbours_slack_is_found_and_the_evidence_shows_each_step():
    roomy = load("radio", (0, 0.8), 1, 30, 0.1)
    result = run(35, roomy, stalling("pump", (0.2, 0.3), 10, 0.7, 25), sensors=SHUNT)
    assert max(current_a for _, current_a in result.true_a) < 0.8 + 0.3
    assert verdicts(result) == [("over_current", ["pump"])]
    assert result.loads["pump"].on[-1][1] < 12 + 2
    evidence = result.anomalies[0].evidence
    assert "from 0.350 A to 0.800 A" in evidence
    assert "0.700 A at switch-on and 0.700 A at switch-off, and declared 0.2 to 0.3 A" in evidence


@pytest.mark.parametrize("shunt", [False, True])
@pytest.mark.parametrize("lead_s", [0.02, 0.3, 1, 3])
def test_an_honest_newcomer_is_not_blamed_for_what_began_just_before_it(shunt, lead_s):
    cheat = stalling("cheat", (0.2, 0.3), 28 - lead_s, 0.6)
    result = run(110, cheat, honest("newcomer", 0.25, 30, 70), sensors={"shunt": shunt})
    assert outcomes(result) == {"cheat": "revoked", "newcomer": "completed"}


@pytest.mark.parametrize("shunt", [False, True])
@pytest.mark.parametrize("guilty", ["router", "pump"])
def test_a_load_that_must_not_be_paused_never_is_and_can_still_be_told_apart(shunt, guilty):
    loads = [
        stalling(name, (0.2, 0.3), 30, 0.65 if name == guilty else 0.25, **keys)
        for name, keys in {"router": NO_PAUSE, "pump": {}, "lamp": {}}.items()
    ]
    result = run(110, *loads, battery={**BATTERY, "max_current_a": 2}, sensors={"shunt": shunt})
    assert verdicts(result) == [("over_current", [guilty])]
    assert [name for name, each in outcomes(result).items() if each != "completed"] == [guilty]
    assert len(result.loads["router"].on) == 1


def test_the_loads_of_an_lms_that_sends_only_plain_requests_are_never_paused(monkeypatch):
    make_request = LoadRun.make_request
    monkeypatch.setattr(
        LoadRun,
        "make_request",
        lambda run, serial, clock, _, now: make_request(run, serial, clock, 0, now),
    )
    result = run(
        30, honest("lamp", 0.2, 1, 25), stalling("pump", (0.2, 0.3), 10, 0.7, 25), sensors=SHUNT
    )
    assert (verdicts(result)[0], paused(result)) == (("over_current", ["lamp", "pump"]), set())


def test_a_step_that_was_measured_before_a_lost_report_arrived_is_forgotten():
    levels = Levels(DetectorSettings(), SensorSpec(math.inf, math.inf), 0.0)
    steps, (fan, lamp) = LoadSteps(levels, DetectorSettings(), 0.0), map(MonitoredLoad, "ab")
    fan.steady_a = Range(0, 0.5)
    for tick in range(1, 80):  # At 1 s the fan adds 0.4 A, and the lamp takes 0.1 A away.
        levels.read(tick / 40, 0.025, 0.1 if tick <= 40 else 0.4, False)
    steps.switched(fan, True, Range(1.0, 1.01), ordered=False)
    steps.judge(2.0)
    assert fan.level_a == pytest.approx(0.3)
    steps.switched(lamp, False, Range(0.99, 1.0), ordered=False)
    steps.judge(2.0)
    assert fan.level_a is None


def test_loads_that_start_together_are_started_apart_and_each_is_measured_with_no_pause():
    loads = [honest(name, 0.2, 5, 30) for name in "abc"]
    result = run(40, *loads, sensors=SHUNT)
    first_s, second_s, third_s = sorted(each.on[0][0] for each in result.loads.values())
    assert min(second_s - first_s, third_s - second_s) > 0.075  # A switching and a reading.
    assert third_s < 5.5
    assert (paused(result), set(outcomes(result).values())) == (set(), {"completed"})


@pytest.mark.parametrize("duration_s", [4, 8, 15])
def test_a_cheat_that_ends_during_its_probe_is_still_named(duration_s):
    result = run(60, honest("lamp", 0.3, 5, 30), load("cheat", (0, 0.1), 20, duration_s, 0.4))
    assert (verdicts(result), outcomes(result)["lamp"]) == (
        [("over_current", ["cheat"])],
        "completed",
    )


@pytest.mark.parametrize("killed_s", [5.4, 9.5, 10.3, 20.9, 21.9])
def test_the_load_of_a_killed_lms_is_not_taken_for_dead_nor_its_neighbour_blamed(killed_s):
    loads = honest("fan", 0.3, 2, 20, node="shed"), honest("router", 0.2, 1, 28, **NO_PAUSE)
    crash = [{"kind": "lms_crash", "node": "shed", "at_s": killed_s, "for_s": 3}]
    result = run(32, *loads, honest("lamp", 0.2, 3, 25), fault=crash, sensors=SHUNT)
    past_its_lease = [("load_mismatch", ["fan"])] * (killed_s + STOP_COMMAND_S > 22 + 0.5)
    assert verdicts(result) == past_its_lease
    assert (outcomes(result)["router"], outcomes(result)["lamp"]) == ("completed",) * 2


@pytest.mark.parametrize("stall_s", [7.5, 9.5, 10.2, 12])
@pytest.mark.parametrize("mishaps", [[], [{"kind": "bms_crash", "at_s": 7.8, "for_s": 1.5}]])
def test_a_load_cut_off_from_the_bms_neither_hides_a_stall_nor_gets_another_blamed(
    stall_s, mishaps
):
    fan = honest("fan", 0.37, 2, 20, node="shed")
    loads = (
        fan,
        honest("router", 0.2, 1, 28, **NO_PAUSE),
        stalling("pump", (0.2, 0.3), stall_s - 2, 0.65, 25),
    )
    fault = [{"kind": "link_down", "node": "shed", "at_s": 8.4, "for_s": 6}, *mishaps]
    result = run(32, *loads, fault=fault, sensors=SHUNT)
    assert verdicts(result) == [("over_current", ["pump"])]


def test_a_fault_that_a_power_cycle_clears_costs_its_lease_the_second_time():
    pump = stalling("pump", (0.2, 0.3), 10, 0.7, actual={"cured_by_pause": True})
    result = run(110, honest("lamp", 0.2, 1, 100), pump, sensors=SHUNT)
    assert outcomes(result) == {"lamp": "completed", "pump": "revoked"}
    assert 22 < result.loads["pump"].on[-1][1] < 25
    assert {name for _, names in verdicts(result) for name in names} == {"pump"}


@pytest.mark.parametrize("shunt", [False, True])
def test_a_parasite_among_running_loads_costs_none_its_lease(shunt):
    loads = [honest(name, 0.15, 2, 200) for name in "abc"]
    parasite = [{"current_a": 0.4, "from_s": 40}]
    result = run(205, *loads, parasite=parasite, sensors={"shunt": shunt})
    assert set(outcomes(result).values()) == {"completed"}
    assert verdicts(result) == [("load_mismatch", [])]
    assert min(map(on_time_s, result.loads.values())) > 200 - (1.5 if shunt else 25)


@pytest.mark.parametrize("shunt", [False, True])
def test_in_an_overload_the_guilty_load_goes_before_one_of_lower_priority(shunt):
    motor = stalling("motor", (0.3, 0.5), 20, 1.1, priority=2)
    result = run(110, honest("lamp", 0.5, 2, 100, priority=0), motor, sensors={"shunt": shunt})
    assert outcomes(result) == {"lamp": "completed", "motor": "revoked"}


def test_an_excess_that_no_probe_can_pin_down_stands_as_an_alarm_while_it_lasts():
    pump = stalling("pump", (0.2, 0.3), 10, 0.6, 60, **NO_PAUSE)
    pump["actual"]["then"].append({"after_s": 30, "current_a": 0.25})
    simulation = Simulation(
        scenario(70, pump, honest("lamp", 0.2, 2, 60, **NO_PAUSE), sensors=SHUNT)
    )

    def standing(t_s):
        simulation.run_until(t_s)
        return [fault.fault for fault in simulation.bms.service.core.state(t_s).faults]

    assert [standing(t_s) for t_s in (10, 15, 31, 55)] == [[], *[["unresolved_anomaly"]] * 2, []]


@pytest.mark.parametrize("shunt", [False, True])
@pytest.mark.parametrize("network", [{}, {"loss": 0.2, "duplicate": 0.3}])
def test_loads_that_vary_within_their_range_are_never_paused(shunt, network):
    swings = {"then": [{"after_s": 7 * n, "current_a": (0.1, 0.5)[n % 2]} for n in range(1, 20)]}
    laptop = load("laptop", (0.05, 0.55), 1, 150, 0.1, steady=False, actual=swings)
    others = [honest(f"lamp-{n}", 0.2, 3 + 11 * n, 25) for n in range(10)]
    battery = {**BATTERY, "max_current_a": 2}
    result = run(160, laptop, *others, battery=battery, sensors={"shunt": shunt}, network=network)
    assert (result.anomalies, paused(result)) == ([], set())


@pytest.mark.parametrize(("stalled_a", "kind"), [(0.45, "over_current"), (0.0, "under_current")])
@pytest.mark.parametrize("guilty", ["pump", "fan"])
def test_loads_with_channels_of_their_own_are_judged_with_no_pause(guilty, stalled_a, kind):
    channels = [{"load": "pump", "i2c_address": 0x41}, {"load": "fan", "i2c_address": 0x44}]
    loads = [
        stalling(x, (0.2, 0.3), 5, stalled_a if x == guilty else 0.25, 10) for x in ("pump", "fan")
    ]
    roomy = load("radio", (0, 0.5), 1, 12, 0.1)
    result = run(15, *loads, roomy, sensors=SHUNT | {"channel": channels})
    assert (verdicts(result), paused(result)) == ([(kind, [guilty])], set())
    assert result.loads[guilty].on[-1][1] < 7 + 0.5


@pytest.mark.parametrize(
    ("sensors", "within_s"),
    [
        *(({"shunt": True, "shunt_chip": chip}, 2) for chip in ("ina226", "ina228", "ina3221")),
        ({"shunt": True, "shunt_chip": "ina228", "rate_hz": 1}, 30),
        ({"shunt": True, "rate_hz": 5}, 8),
        ({"vedirect": "/dev/ttyUSB0"}, 30),
    ],
)
@pytest.mark.parametrize("seed", range(2))
def test_any_sensor_alone_finds_the_stall(sensors, within_s, seed):
    loads = [stalling(x, (0.2, 0.3), 20, 0.7 if x == "b" else 0.25, 55) for x in "abc"]
    battery = {**BATTERY, "max_current_a": 1.5}
    result = run(60, *loads, battery=battery, sensors=sensors | {"counter": False}, seed=seed)
    assert verdicts(result) == [("over_current", ["b"])]
    assert result.loads["b"].on[-1][1] < 22.3 + within_s
