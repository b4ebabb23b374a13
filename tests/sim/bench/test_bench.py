"""The fixture as a user meets it. `test_modes.py` runs those named `any_mode` on processes too."""

import pytest
from gpiozero import LED, Button, Motor

from amplease.base.errors import InputError
from tests.support.scenarios import PULSE_C


def kinds(bench):
    return [anomaly.kind for anomaly in bench.anomalies]


def drawn_c(bench, seconds):
    """By the BMS's gauge, so good to one pulse."""
    before = bench.status["soc"]
    bench.advance(seconds)
    return (before - bench.status["soc"]) * 1200 * 3.6


def test_a_load_is_on_only_under_its_lease(bench):
    lamp = bench.load("lamp", pin=17, current_a=(0.1, 0.3), release_s=2, duration_s=5)
    relay = bench.load("relay", pin=18, active_high=False, current_a=(0, 0.1), duration_s=4)
    bench.advance(1)
    assert (lamp.is_on, bench.pin(17), relay.is_on, bench.pin(18)) == (False, False, True, False)
    assert bench.leases == ["relay"]
    bench.advance(4)
    assert (lamp.is_on, bench.pin(17), relay.is_on, bench.pin(18)) == (True, True, False, True)
    assert (bench.leases, bench.now_s) == (["lamp"], 5)
    bench.run()
    assert (lamp.outcome, lamp.reason, lamp.duty, bench.leases) == ("completed", None, 1, [])
    assert lamp.on == [pytest.approx((2, 7), abs=0.02)]
    assert bench.anomalies == []


def test_loads_that_share_a_pin_are_told_apart(bench):
    first = bench.load("first", pin=4, current_a=(0, 0.1), duration_s=2)
    second = bench.load("second", pin=4, current_a=(0, 0.1), release_s=3, duration_s=2)
    bench.advance(4)
    assert (first.is_on, second.is_on) == (False, True)


def test_a_cheat_is_revoked_within_four_pulses(bench):
    fan = bench.load("fan", current_a=(0.1, 0.3), duration_s=60, draws_a=0.8)
    bench.wait_until(lambda: fan.outcome == "revoked", within_s=4 * PULSE_C / 0.8 + 0.25)
    assert (fan.reason, fan.is_on) == ("over_current", False)
    assert [(each.kind, each.loads) for each in bench.anomalies] == [("over_current", ["fan"])]


def test_waiting_in_vain_fails_at_its_limit(bench):
    with pytest.raises(AssertionError, match="within 3600 s"):
        bench.wait_until(lambda: False, within_s=3600)
    assert bench.now_s == 3600


def test_the_battery_and_the_settings_are_those_declared(bench):
    bench.battery(max_current_a=0.5)
    bench.configure(sensors={"thermometer": True})
    heater = bench.load("heater", current_a=(0.6, 0.7), duration_s=5)
    lamp = bench.load("lamp", current_a=(0, 0.1), duration_s=60)
    bench.fault("heat", after_s=10, temperature_c=70)
    bench.run()
    assert (heater.outcome, heater.reason) == ("rejected", "over_current")
    assert (lamp.outcome, lamp.reason) == ("revoked", "temperature")


def test_a_parasite_draws_for_its_time(bench):
    bench.parasite(0.5, for_s=10)
    assert drawn_c(bench, 20) == pytest.approx(5, abs=PULSE_C)
    bench.parasite(0.25, after_s=5, for_s=40)
    assert drawn_c(bench, 60) == pytest.approx(10, abs=PULSE_C)
    assert "load_mismatch" in kinds(bench)


def test_any_mode_loads_go_off_when_a_node_or_the_link_fails(bench):
    bench.configure(lease_s=1.5)
    cut = bench.load("cut", node="a", current_a=(0, 0.1), duration_s=60)
    killed = bench.load("killed", node="b", current_a=(0, 0.1), duration_s=60)
    orphan = bench.load("orphan", node="c", current_a=(0, 0.1), duration_s=60)
    bench.wait_until(lambda: cut.is_on and killed.is_on and orphan.is_on, within_s=20)
    bench.fault("link_down", node="a")
    bench.fault("lms_crash", node="b", for_s=0.5)
    bench.wait_until(lambda: cut.outcome == "expired" and not killed.is_on, within_s=20)
    assert (cut.reason, killed.reason, cut.is_on) == ("lease_expired", "lms_crash", False)
    assert orphan.is_on
    bench.fault("bms_crash", for_s=2)
    bench.wait_until(lambda: bench.status is None, within_s=20)
    bench.wait_until(lambda: not orphan.is_on, within_s=20)
    bench.wait_until(lambda: bench.status, within_s=20)
    assert (orphan.outcome, bench.leases) == ("expired", [])


def test_any_mode_a_device_of_ones_own_is_caught_drawing_without_a_lease(bench):
    bench.configure(lease_s=0.5, sensors={"shunt": True})
    bench.wire(22, draws_a=0.4)
    heater = LED(22)
    bench.advance(0.2)
    assert not bench.pin(22)
    heater.on()
    bench.wait_until(lambda: "load_mismatch" in kinds(bench), within_s=20)
    assert bench.pin(22)
    assert bench.status["current_a"] == pytest.approx(0.4, abs=0.001)


def test_a_pulsed_pin_draws_its_share(bench):
    bench.wire(5, draws_a=0.8)
    bench.wire(12, draws_a=0.1, active_high=False)
    motor, relay = Motor(5, 7), LED(12, active_high=False)
    motor.forward(0.25)
    assert drawn_c(bench, 100) == pytest.approx(20, abs=PULSE_C)
    motor.stop()
    relay.on()
    assert drawn_c(bench, 100) == pytest.approx(10, abs=PULSE_C)


def test_a_device_can_switch_a_declared_load_behind_the_back_of_its_lms(bench):
    fan = bench.load("fan", pin=17, current_a=(0.3, 0.5), release_s=100, duration_s=5)
    switch, button = LED(17), Button(21)
    button.when_pressed = switch.on
    bench.advance(5)
    bench.set_input(21, False)
    bench.advance(20)
    assert (fan.on, kinds(bench)) == ([(5, 25)], ["load_mismatch"])


def test_a_file_is_played_against_its_expectations(bench, tmp_path):
    path = tmp_path / "lamp.toml"
    path.write_text("""
        duration_s = 9
        battery = { voltage_v = 12, capacity_mah = 100, max_current_a = 1 }
        [[load]]
        name = "lamp"
        voltage_v = [0, 6]
        current_a = [0, 0.1]
        release_s = 1
        duration_s = 5
        expect = { outcome = "completed", off_by_s = 7 }
    """)
    with pytest.raises(AssertionError, match=r"completed, found rejected \(over_voltage\)$"):
        bench.play(path)


@pytest.mark.parametrize(
    ("misuse", "cause"),
    [
        (lambda b: b.load("fan", curent_a=(0, 1)), r'load\["fan"\].curent_a: .* mean current_a'),
        (lambda b: b.load("fan", current_a=0.3, duration_s=1), "must be a pair"),
        (lambda b: b.load("fan", expect={}), "use assert"),
        (lambda b: b.configure(sensor={}), "unknown table"),
        (lambda b: b.fault("meteor"), "is not one of link_down"),
        (lambda b: (b.advance(1), b.fault("link_down", node="x")), 'no load is on a node "x"'),
        (lambda b: (b.advance(1), b.battery(soc=0.5)), "before the first advance"),
        (lambda b: (b.battery(soc=2), b.advance(1)), "battery.soc: must be at most 1"),
        (lambda b: b.advance(float("nan")), "a time must be"),
        (lambda b: b.pin(9), "no load, wire or device has pin 9"),
        (lambda b: b.wire(40, draws_a=1), "from 0 to 27"),
        (lambda b: (b.load("x", current_a=(0, 1), duration_s=1, period_s=2), b.run()), "count"),
    ],
)
def test_misuse_gets_its_cause(bench, misuse, cause):
    with pytest.raises(InputError, match=cause):
        misuse(bench)
