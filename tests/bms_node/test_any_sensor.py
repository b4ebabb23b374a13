"""The whole BMS on each choice of sensors."""

import math
import random
import re

import pytest

from amplease.bms_node.drivers.ina_chips import INA219_POWER_ON, Averaging
from amplease.bms_node.sensing.readings import Readings
from amplease.bms_node.service import BmsService
from tests.support.node_commands import command, eventually
from tests.support.real_nodes import real_nodes
from tests.support.scenarios import BATTERY, HUGE_BATTERY, honest, load, run, scenario, verdicts
from tests.support.shunts import CHIP_NAMES

__all__ = ["command"]

STRONG = {**BATTERY, "max_current_a": 3}
REAL_COUNTER = {"max_a": 1.0}
MEANS = {chip: {"shunt": True, "shunt_chip": chip} for chip in CHIP_NAMES}
MEANS["vedirect"] = {"vedirect": "ttyUSB0"}


def kinds(result):
    return [kind for kind, _ in verdicts(result)]


@pytest.mark.parametrize("name", MEANS)
def test_one_sensor_is_a_full_installation(name):
    loads = honest("lamp", 0.4, 2, 18), load("cheat", (0, 0.2), 25, 15, 0.8)
    result = run(42, *loads, sensors={**MEANS[name], "counter": False})
    assert verdicts(result) == [("over_current", ["cheat"])]
    ((on_s, off_s),) = result.loads["cheat"].on
    drawn_c = 0.4 * 18 + 0.8 * (off_s - on_s)
    assert result.gauge.discharged_mah * 3.6 == pytest.approx(drawn_c, abs=0.1)
    assert result.counted_c == pytest.approx(drawn_c, abs=0.1)


@pytest.mark.parametrize(
    "sensors",
    [
        MEANS["ina219"],
        {**MEANS["ina228"], "rate_hz": 1},
        MEANS["vedirect"],
        {"shunt": True, "shunt_ohm": 0.4, "rate_hz": 1},
    ],
)
def test_the_gauge_uses_whichever_sensor_is_in_range(sensors):
    counter = {"sense_ohm": 0.015} if "shunt_ohm" in sensors else REAL_COUNTER
    result = run(365, honest("x", 2.5, 2, 360), battery=STRONG, sensors=sensors, counter=counter)
    assert result.gauge.discharged_mah == pytest.approx(250, abs=0.75)
    assert result.counted_c / 3.6 == pytest.approx(250, abs=0.75)
    assert (result.gauge.charged_mah, "sensor_disagreement" in kinds(result)) == (0, False)


@pytest.mark.parametrize(("chip", "rate_hz"), [("ina219", 40), ("ina226", 1), ("ina228", 1)])
@pytest.mark.parametrize("direction", [1, -1])
def test_bursts_beyond_the_counters_range_are_counted_and_are_no_disagreement(
    chip, rate_hz, direction
):
    then = [
        {"after_s": 1.7 * n + after_s, "current_a": current_a}
        for n in range(60)
        for after_s, current_a in ((0, 2.5), (0.3, 0))
    ]
    x = load("x", (0, 2.6), 2, 104, actual={"then": then}, charger=direction < 0, steady=False)
    sensors = {**MEANS[chip], "rate_hz": rate_hz}
    battery = {**STRONG, "soc": 0.5}
    result = run(110, x, battery=battery, sensors=sensors, counter=REAL_COUNTER)
    assert "sensor_disagreement" not in kinds(result)
    assert result.counted_c == pytest.approx(direction * 60 * 0.3 * 2.5, rel=0.05)


@pytest.mark.parametrize("chip", CHIP_NAMES)
@pytest.mark.parametrize("rate_hz", [100, 40, 5, 1, 0.1])
def test_the_sensors_agree_on_chopped_loads_at_any_rate(chip, rate_hz):
    pwm = {"pwm": {"frequency_hz": 120, "duty": 0.4}}
    loads = [load(f"x{n}", (0, 1.1), 2 + 9.3 * n, 4.7, 2.5, actual=dict(pwm)) for n in range(3)]
    hardware = {"gain_error": -0.023, "offset_a": 0.004, "i2c_failure": 0.02}
    result = run(45, *loads, sensors={**MEANS[chip], "rate_hz": rate_hz}, hardware=hardware)
    assert not {"sensor_disagreement", "shunt_fault"} & set(kinds(result))


@pytest.mark.parametrize("counter", [{}, REAL_COUNTER])
@pytest.mark.parametrize("sensors", [{**MEANS["ina228"], "rate_hz": 1}, MEANS["vedirect"]])
def test_slow_readings_still_show_up_a_dead_counter(sensors, counter):
    dead = [{"kind": "counter_dead", "at_s": 10}]
    result = run(60, honest("x", 0.5, 2, 55), sensors=sensors, counter=counter, fault=dead)
    assert "sensor_disagreement" in kinds(result)


@pytest.mark.parametrize("at_s", [10.0, 10.08, 10.5, 10.93])
@pytest.mark.parametrize(("rate_hz", "trip_s"), [(40, 1), (5, 1), (1, 3), (0.2, 15)])
def test_a_silent_shunt_trips_on_time(rate_hz, trip_s, at_s):
    sensors = {**MEANS["ina228"], "rate_hz": rate_hz, "counter": False}
    dead = [{"kind": "shunt_dead", "at_s": at_s}]
    result = run(at_s + trip_s + 1, honest("x", 0.5, 0, 30), sensors=sensors, fault=dead)
    (anomaly,) = result.anomalies
    assert anomaly.kind == "shunt_fault"
    assert trip_s - 1 / rate_hz <= anomaly.t_s - at_s <= trip_s + 1e-3


@pytest.mark.parametrize("chip", CHIP_NAMES)
@pytest.mark.parametrize("rate_hz", [40, 1])
def test_an_honest_pwm_load_runs_through_brown_outs(chip, rate_hz):
    pwm = {"pwm": {"frequency_hz": 490, "duty": 0.5}}
    fan = load("fan", (0.162, 0.198), 2, 20, 0.36, actual=pwm)
    faults = [{"kind": "shunt_brownout", "at_s": at_s} for at_s in (5.3, 11.71, 17.02)]
    result = run(25, fan, sensors={**MEANS[chip], "rate_hz": rate_hz}, fault=faults)
    assert (verdicts(result), result.loads["fan"].outcome) == ([], "completed")


def run_chopped(chip, frequency_hz, duty):
    """An honest load, declared at ±10 % of its mean."""
    pwm = {"pwm": {"frequency_hz": frequency_hz, "duty": duty}}
    x = load("x", (0.18, 0.22), 1, 4, 0.2 / duty, actual=pwm)
    return run(6, x, sensors={**MEANS[chip], "counter": False})


@pytest.mark.parametrize("chip", CHIP_NAMES)
@pytest.mark.parametrize("frequency_hz", [50, 100, 120, 490, 1000])
def test_short_pulses_raise_no_alarm(chip, frequency_hz):
    assert verdicts(run_chopped(chip, frequency_hz, 0.2)) == []


@pytest.mark.parametrize("frequency_hz", [100, 120])
def test_without_averaging_they_would(mocker, frequency_hz):
    as_powered_up = Averaging(INA219_POWER_ON, 0.025)
    mocker.patch("amplease.bms_node.drivers.ina.averaging_for", return_value=as_powered_up)
    assert run_chopped("ina219", frequency_hz, 0.2).loads["x"].outcome == "revoked"


@pytest.mark.parametrize("chip", CHIP_NAMES)
@pytest.mark.parametrize("frequency_hz", [50, 120])
def test_full_ripple_raises_no_alarm(chip, frequency_hz):
    ripple = {"ripple": {"frequency_hz": frequency_hz, "amplitude_a": 0.3}}
    assert verdicts(run(6, honest("x", 0.3, 1, 4, actual=ripple), sensors=MEANS[chip])) == []


@pytest.mark.parametrize(("series_ohm", "low_v"), [(0, 0.135), (0.15, 0)])
def test_the_drop_in_the_wiring_is_added_to_the_batterys_voltage(series_ohm, low_v):
    sensors, hardware = {"shunt": True, "series_ohm": series_ohm}, {"series_ohm": 0.15}
    x = honest("x", 0.9, 1, 9)
    result = run(5, x, battery=HUGE_BATTERY, sensors=sensors, hardware=hardware)
    battery_v = 1.04 * 4.8 - 0.9 * 0.2
    assert result.samples[-1].reading.voltage_v == pytest.approx(battery_v - low_v, abs=0.003)


def test_skipping_calm_readings_changes_nothing(mocker):
    rng = random.Random(0)
    surges = [
        {"current_a": rng.uniform(0, 0.8), "from_s": t_s, "to_s": t_s + rng.uniform(0.1, 5)}
        for t_s in (rng.uniform(1, 80) for _ in range(50))
    ]
    battery = {**BATTERY, "capacity_mah": 30, "voltage_limits_v": [4.45, 5.05]}
    tables = {"sensors": {"shunt": True}, "hardware": {"shunt_noise_a": 0.01}, "parasite": surges}
    quick = run(90, battery=battery, **tables)
    mocker.patch.object(Readings, "_calm", return_value=(math.inf, -math.inf))
    thorough = run(90, battery=battery, **tables)
    assert sum(event.event == "fault" for event in thorough.timeline) > 10
    assert (quick.timeline, quick.gauge) == (thorough.timeline, thorough.gauge)


def test_each_channel_measures_its_own_load(mocker):
    channels = [
        {"load": "a", "shunt_input": 3},
        {"load": "b", "shunt_chip": "ina228", "i2c_address": 0x41, "shunt_ohm": 0.2},
        {"load": "sun", "vedirect": "ttyUSB1"},
    ]
    measured = mocker.spy(BmsService, "measured")
    sun = load("sun", (0.2, 0.4), 1, 9, charger=True)
    loads = honest("a", 0.2, 1, 9), honest("b", 0.5, 1, 9), sun
    sensors = {**MEANS["ina3221"], "counter": False, "channel": channels}
    result = run(8, *loads, battery={**BATTERY, "soc": 0.5}, sensors=sensors)
    latest = {call.args[1].load: call.args[1].current_a for call in measured.call_args_list}
    assert latest == pytest.approx({None: 0.4, "a": 0.2, "b": 0.5, "sun": -0.3}, abs=0.001)
    assert verdicts(result) == []


def test_the_real_daemon_runs_on_a_serial_port_and_a_chip_without_a_counter(command):
    channel = {"load": "fan", "shunt_chip": "ina228"}
    sensors = {"counter": False, "vedirect": "/dev/ttyUSB7", "channel": [channel]}
    with real_nodes(scenario(1000, honest("fan", 0.3, 0, 900), sensors=sensors)) as nodes:

        def shows_the_fan():
            shown = command("bms", "status", "--config", nodes.rig.bms.config).out
            return re.search(r"current +0\.300 A.*\nvoltage +4\.93 V", shown)

        eventually(shows_the_fan)
