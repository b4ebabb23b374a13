"""What the shunt monitors' drivers promise of each reading, on chips that convert as real ones."""

import random
from itertools import pairwise
from statistics import fmean

import pytest

from amplease.bms_node.drivers.ina_chips import CHIPS, window_of
from tests.support.shunts import CHIP_NAMES, Wired

every_chip = pytest.mark.parametrize("chip", CHIP_NAMES)
every_rate = pytest.mark.parametrize("rate_hz", [100, 40, 25, 12, 8, 3, 1, 0.1])


@every_chip
@every_rate
def test_readings_come_at_the_rate_and_hold_nothing_older_than_their_lag(chip, rate_hz):
    wired = Wired(chip, clock_error=CHIPS[chip].slow_clock - 1).start_driver(rate_hz)
    rng, interval_s = random.Random(1), 1 / rate_hz
    window = window_of(chip, interval_s, [1])
    for _ in range(12 if rate_hz >= 1 else 2):
        on = wired.flow(0.5, (1 + rng.random()) * (window.lag_s + interval_s))
        off_s = wired.loop.time()
        off = wired.flow(0.0, (1 + rng.random()) * (window.lag_s + interval_s))
        assert on[-1].current_a == pytest.approx(0.5, rel=0.02)
        assert {each.current_a for each in off if each.t_s - each.lag_s >= off_s} == {0}
    later = wired.heard.measurements[1:]
    assert [b.t_s - a.t_s for a, b in pairwise(later)] == pytest.approx(
        [interval_s] * len(later[1:])
    )
    assert max(each.lag_s for each in later) == pytest.approx(window.lag_s)


@every_chip
def test_at_40_hz_the_lag_is_short(chip):
    assert window_of(chip, 0.025, [1]).lag_s < 0.077


@every_chip
@pytest.mark.parametrize("rate_hz", [40, 1])
def test_no_brief_surge_falls_between_two_readings(chip, rate_hz):
    wired, rng = Wired(chip).start_driver(rate_hz), random.Random(2)
    wired.wait(2)
    for _ in range(25):
        wired.wait(rng.random() / rate_hz)
        seen = wired.flow(0.7, 0.005) + wired.flow(0.0, 3 / rate_hz)
        assert max(each.current_a for each in seen) > 0.7 * 0.005 * rate_hz / 3


@every_chip
@pytest.mark.parametrize("frequency_hz", [100, 120, 200, 490, 980, 1000, 25_000])
@pytest.mark.parametrize("duty", [0.2, 0.5])
def test_pwm_reads_as_its_mean(chip, frequency_hz, duty):
    wired = Wired(chip).start_driver()
    wired.chop(0.7, frequency_hz, duty, 0.2)
    currents_a = [each.current_a for each in wired.wait(2)]
    # A window cuts one period short, and the voltage's conversions hide up to 2.5 % of the time.
    bound_a = 0.7 * (duty * (1 - duty) / (frequency_hz * 0.025) + 0.025)
    assert currents_a == pytest.approx([0.7 * duty] * len(currents_a), abs=bound_a)
    assert fmean(currents_a) == pytest.approx(0.7 * duty, rel=0.02)


@every_chip
@pytest.mark.parametrize("rate_hz", [40, 1])
def test_after_a_brown_out_no_raw_conversion_gets_through(chip, rate_hz):
    wired, rng = Wired(chip).start_driver(rate_hz), random.Random(3)
    wired.chop(0.7, 203, 0.5, 3)
    for _ in range(10):
        wired.twin.reset()
        after = wired.wait((5 + rng.random()) / rate_hz)
        assert len(after) >= 2
        assert [each.current_a for each in after] == pytest.approx([0.35] * len(after), rel=0.12)


@every_chip
def test_failed_transfers_cost_neither_slow_readings_nor_charge(chip):
    wired, rng = Wired(chip).start_driver(1), random.Random(4)
    wired.board.i2c_fails = lambda: rng.random() < 0.1
    read = wired.flow(0.5, 60)
    assert max(b.t_s - a.t_s for a, b in pairwise(read)) < 1.6
    assert sum(each.charge_c for each in read[1:]) == pytest.approx(
        0.5 * (read[-1].t_s - read[0].t_s), rel=0.002
    )


@every_chip
@pytest.mark.parametrize("direction", [1, -1])
def test_a_slow_reading_is_clipped_if_any_part_of_it_was(chip, direction):
    wired = Wired(chip).start_driver(1)
    assert not any(each.clipped for each in wired.flow(0.1, 3.05))
    read = wired.flow(direction * 10.0, 1.1 if chip == "ina226" else 0.15) + wired.flow(0.1, 5)
    cut = [each for each in read if each.current_a != pytest.approx(0.1, rel=0.01)]
    assert {each.clipped for each in cut} == {True}
    assert not read[-1].clipped


def test_the_ina228_counts_through_a_dead_bus_and_across_the_wrap_of_its_register():
    wired = Wired("ina228").start_driver(1)
    read = wired.flow(0.5, 2) + wired.flow(-1.0, 3)
    wired.board.i2c_fails = lambda: True
    wired.flow(1.5, 20)
    wired.board.i2c_fails = None
    read += wired.flow(0.0, 2)
    assert sum(each.charge_c for each in read) == pytest.approx(1 - 3 + 30, abs=0.01)


def test_without_a_lease_a_fast_sensor_slows_down():
    wired = Wired("ina219").start_driver()
    wired.heard.busy = False
    assert len(wired.flow(0.5, 10)) == 100
