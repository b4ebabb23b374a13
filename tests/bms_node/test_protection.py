"""The fault table, the cut-off, the sensors' own faults and the gauge."""

import pytest

from amplease.bms_node.battery import Battery
from amplease.bms_node.fault_table import Directions, Override, ProtectionSettings, fault_table
from amplease.bms_node.safety.fault_levels import FaultLevels, Level
from amplease.bms_node.saved import Saved
from amplease.bms_node.sensing.gauge import GaugeState
from amplease.sim.runners.simulation import Simulation
from tests.support.scenarios import (
    BATTERY,
    PULSE_C,
    honest,
    load,
    outcomes,
    run,
    scenario,
    verdicts,
)

HALF = {**BATTERY, "soc": 0.5}
BOTH_SENSORS = {"shunt": True, "thermometer": True}


def protection(**override):
    settings = ProtectionSettings(fault={"over_temperature": Override(**override)})
    return FaultLevels(fault_table(Battery(**BATTERY), settings), (), lambda state, now: None)


def levels(guard, temperatures_c):
    found = ""
    for second, temperature_c in enumerate(temperatures_c):
        guard.observe("temperature_c", temperature_c, second)
        found += ".wT"[guard.states["over_temperature"].level]
    return found


def test_a_fault_waits_out_its_delay_and_clears_with_hysteresis():
    guard = protection(warn=40, trip=50, delay_s=2, hysteresis=3, latch=False)
    assert levels(guard, [55, 55, 30, 41, 41, 41, 51, 51, 51, 48, 46, 38, 36]) == ".....wwwTTww."


def test_a_latched_fault_needs_a_reset_after_its_cause_has_gone():
    guard = protection(trip=50, delay_s=0)
    assert levels(guard, [51]) == "T"
    guard.reset(1)
    assert levels(guard, [20]) == "T"
    assert guard.stopping(Directions.CHARGE)
    guard.reset(2)
    assert guard.states["over_temperature"].level is Level.NORMAL


def test_warmth_stops_charging_but_not_discharge():
    heat = {"kind": "heat", "at_s": 10, "for_s": 100, "temperature_c": 29}
    battery = {**HALF, "charge_temperature_c": [0, 28]}
    charger = load("charger", (0.2, 0.3), 2, 30, charger=True)
    result = run(
        40, charger, honest("lamp", 0.5, 2, 30), battery=battery, sensors=BOTH_SENSORS, fault=[heat]
    )
    assert verdicts(result) == [("charge_over_temperature", [])]
    assert outcomes(result) == {"charger": "revoked", "lamp": "completed"}


def test_overheating_latches_across_a_restart():
    faults = [
        {"kind": "heat", "at_s": 10, "for_s": 20, "temperature_c": 70},
        {"kind": "bms_crash", "at_s": 50, "for_s": 1},
    ]
    later = honest("later", 0.2, 70, 5, request_s=60)
    result = run(80, honest("lamp", 0.5, 2, 40), later, sensors={"thermometer": True}, fault=faults)
    assert verdicts(result) == [("over_temperature", [])]
    assert [(each.outcome, each.reason) for each in result.loads.values()] == [
        ("revoked", "temperature"),
        ("rejected", "temperature"),
    ]


def test_a_load_may_state_the_temperatures_that_it_allows():
    heat = {"kind": "heat", "at_s": 10, "temperature_c": 28}
    result = run(
        30,
        honest("plan", 0.5, 2, 25, temperature_c=[0, 25]),
        sensors={"thermometer": True},
        fault=[heat],
    )
    assert verdicts(result) == [("temperature", ["plan"])]


@pytest.mark.parametrize(
    ("broken", "kind", "within_s"),
    [
        ("shunt_dead", "shunt_fault", 2),
        ("thermometer_dead", "thermometer_fault", 16),
        ("counter_dead", "sensor_disagreement", 5),
    ],
)
def test_a_dead_sensor_is_a_fault_of_its_own_and_ends_with_the_loads_off(broken, kind, within_s):
    result = run(
        40, honest("lamp", 0.5, 2, 35), sensors=BOTH_SENSORS, fault=[{"kind": broken, "at_s": 10}]
    )
    assert verdicts(result) == [(kind, [])]
    assert 10 < result.loads["lamp"].on[0][1] < 10.1 + within_s


def test_a_noisy_flaky_shunt_and_a_glitching_counter_still_agree():
    hardware = {
        "i2c_failure": 0.05,
        "shunt_noise_a": 0.003,
        "gain_error": 0.023,
        "offset_a": 0.004,
        "glitch_interval_s": 300,
    }
    assert (
        verdicts(run(420, honest("lamp", 0.5, 2, 400), sensors={"shunt": True}, hardware=hardware))
        == []
    )


def test_the_cut_off_opens_when_a_revoked_load_keeps_drawing():
    stuck = load("cheat", (0, 0.2), 2, 30, 0.6, actual={"stuck_on": True})
    result = run(60, stuck, honest("later", 0.2, 40, 5), protection={"cutoff_pin": 26})
    assert [kind for kind, _ in verdicts(result)] == ["over_current", "load_mismatch", "cut_off"]
    assert result.true_a[-1] == (pytest.approx(result.anomalies[-1].t_s), 0.0)
    assert result.loads["later"].on == []


def test_an_empty_battery_stops_discharge_and_a_full_one_stops_charging():
    tiny = {**BATTERY, "capacity_mah": 5}
    drained = run(60, honest("lamp", 0.1, 30, 25), battery=tiny, parasite=[{"current_a": 0.5}])
    assert (drained.loads["lamp"].outcome, drained.loads["lamp"].reason) == (
        "revoked",
        "low_charge",
    )
    filled = run(60, load("charger", (0.4, 0.5), 2, 50, charger=True), battery={**tiny, "soc": 0.5})
    assert filled.loads["charger"].reason == "full_charge"
    assert filled.loads["charger"].on[0][1] == pytest.approx(2 + 9 / 0.45, abs=2.5)


def test_the_gauge_counts_both_ways():
    charger = load("charger", (0.25, 0.25), 210, 200, charger=True)
    gauge = run(420, honest("lamp", 0.5, 2, 200), charger, battery=HALF).gauge
    assert gauge.discharged_mah * 3.6 == pytest.approx(100, abs=PULSE_C)
    assert gauge.charged_mah * 3.6 == pytest.approx(50, abs=PULSE_C)
    assert (
        gauge.soc
        == pytest.approx(1 - gauge.depth_of_discharge)
        == pytest.approx(0.5 - 50 / 4320, abs=2e-4)
    )
    assert gauge.cycles == pytest.approx(100 / 4320, rel=0.01)
    assert gauge.delivered_wh * 3600 == pytest.approx(480, rel=0.01)
    assert gauge.extremes["current_a"] == pytest.approx([-0.25, 0.5], rel=0.01)
    assert gauge.time_to_empty_s is None


def test_time_to_empty_follows_the_recent_draw():
    gauge = run(400, honest("lamp", 0.5, 0, 1000), battery=HALF).gauge
    assert gauge.time_to_empty_s == pytest.approx((2160 - 200) / 0.5, rel=0.03)


def resting_with_unknown_charge(battery, *loads):
    simulation = Simulation(scenario(200, *loads, battery=battery, sensors={"shunt": True}))
    simulation.bms.kill()
    simulation.bms.saved = Saved(GaugeState(soc=None))
    simulation.bms.start()
    return simulation.run_until(130)


@pytest.mark.parametrize(
    ("volts", "soc"),
    [([4.0, 5.6], pytest.approx(0.3, abs=0.01)), ([4.7, 4.9], None)],
    ids=["steep", "flat"],
)
def test_rest_re_anchors_the_charge_where_the_curve_is_steep_enough(volts, soc):
    battery = {**BATTERY, "soc": 0.3, "rest_s": 100, "ocv": {"soc": [0, 1], "voltage_v": volts}}
    result = resting_with_unknown_charge(battery, honest("early", 0.1, 20, 5))
    assert result.gauge.soc == soc
    assert result.loads["early"].reason == "charge_unknown"


@pytest.mark.parametrize(("true_soc", "soc"), [(1.0, 1.0), (0.6, None)])
def test_a_full_battery_re_anchors_the_charge(true_soc, soc):
    assert (
        resting_with_unknown_charge({**BATTERY, "soc": true_soc, "full_voltage_v": 4.95}).gauge.soc
        == soc
    )
