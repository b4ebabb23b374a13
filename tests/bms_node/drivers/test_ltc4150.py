"""The counter's driver, through gpiozero's real factories, against the simulated chip."""

import gc
import random

import pytest
from gpiozero.pins.mock import MockFactory

from amplease.base.errors import AmpleaseError
from amplease.bms_node.drivers.ltc4150 import CounterSettings, Ltc4150
from amplease.node_runtime.pins import open_factory
from amplease.sim.hardware.ltc4150 import Ltc4150Chip
from amplease.sim.runners.virtual_time import VirtualLoop
from amplease.sim.scenario.file import Hardware
from tests.support.gpio_libraries import LIBRARIES, pretend_pi
from tests.support.listening import Listener

INT, POL, CLR = 6, 13, 19
PULSE_C = 0.614439  # The data sheet's 1 / (32.55 R), with 0.05 ohm.
LATCHED, TIED = CounterSettings(), CounterSettings(clr_tied_to_int=True)
both_wirings = pytest.mark.parametrize("wiring", [LATCHED, TIED], ids=["latched", "tied"])


class Bench:
    def __init__(self, header, wiring=LATCHED, hardware=None):
        self.header = header
        self.loop = header.loop
        self.chip = Ltc4150Chip(header.board, wiring, hardware or Hardware(), random.Random(1))
        self.heard = Listener()
        self.pulses = self.heard.measurements

    def start(self, wiring=LATCHED):
        self.driver = Ltc4150(open_factory("auto"), wiring)
        self.driver.start(self.loop, self.heard)
        return self

    def flow(self, current_a, duration_s):
        self.chip.set_current(current_a)
        end_s = self.loop.time() + duration_s
        while (now := self.loop.time()) < end_s:
            until_s = min(end_s, now + self.chip.next_pulse_in_s() + 1e-9)
            self.loop.run_until(until_s)
            self.chip.flow(now, until_s)

    def fire(self, then_s=1.0):
        fired_s = self.loop.time()
        self.chip.fire(fired_s)
        self.loop.run_until(fired_s + then_s)
        return fired_s


@pytest.fixture(params=LIBRARIES)
def header(request, mocker):
    return pretend_pi(mocker, request.param)


@both_wirings
@pytest.mark.parametrize(("current_a", "direction"), [(0.367, 1), (1.0, 1), (-0.24, -1)])
def test_pulses_come_at_the_data_sheets_rate(header, wiring, current_a, direction):
    bench = Bench(header, wiring).start(wiring)
    gc.collect()  # gpiozero holds the callback weakly.
    bench.flow(current_a, 100)
    times = [pulse.t_s for pulse in bench.pulses]
    assert len(times) == pytest.approx(100 * abs(current_a) / PULSE_C, abs=1)
    assert (times[-1] - times[0]) / (len(times) - 1) == pytest.approx(PULSE_C / abs(current_a))
    assert {round(pulse.charge_c, 6) for pulse in bench.pulses} == {direction * PULSE_C}
    assert all(bench.heard.punctual)


@pytest.mark.parametrize(
    ("hardware", "current_a", "counted_a"),
    [
        (Hardware(), 3.0, 1.0),  # 50 mV over 0.05 ohm is its whole range.
        (Hardware(gain_error=0.023), 0.5, 0.5115),
        (Hardware(offset_a=0.004), 0.0, 0.004),
    ],
)
def test_the_twin_has_the_chips_range_and_errors(mocker, hardware, current_a, counted_a):
    bench = Bench(pretend_pi(mocker, "lgpio"), TIED, hardware).start(TIED)
    bench.flow(current_a, 400)
    first, second = bench.pulses[:2]
    assert PULSE_C / (second.t_s - first.t_s) == pytest.approx(counted_a, rel=1e-5)


def test_the_twin_queues_nothing_while_int_is_low(header):
    bench = Bench(header)
    bench.flow(1.0, 10 * PULSE_C)
    bench.start().flow(0, 1)
    assert (len(bench.pulses), bench.chip.lost_pulses) == (1, 9)


def test_a_tied_clr_is_never_driven(header):
    bench = Bench(header, TIED).start(TIED)
    bench.flow(0.5, 10)
    assert bench.pulses
    assert header.levels_of(CLR) == []


def test_a_tied_board_is_counted_even_if_the_config_says_otherwise(header):
    bench = Bench(header, TIED).start(LATCHED)
    bench.flow(0.5, 100 * PULSE_C / 0.5)
    assert len(bench.pulses) == 100


def test_clr_rests_high_and_is_held_low_for_20_us(header):
    bench = Bench(header).start()
    assert False not in header.levels_of(CLR)
    bench.fire()
    (_, low, from_s), (_, high, to_s) = header.levels[-2:]
    assert (low, high) == (False, True)
    assert to_s - from_s >= 20e-6


def test_an_int_that_is_low_at_the_start_is_counted_and_cleared(header):
    bench = Bench(header)
    bench.fire()
    bench.start().fire()
    assert bench.heard.punctual == [False, True]


def test_a_missed_edge_is_found_before_charge_is_lost(header):
    bench = Bench(header).start()
    header.edges_to_miss = 5
    bench.flow(1.0, 20 * PULSE_C)
    bench.flow(0, 1)
    assert bench.heard.punctual == [False] * 5 + [True] * 15
    assert bench.chip.lost_pulses == 0


@pytest.mark.parametrize("latency_s", [0.1, 0.3, 0.44, 0.5, 0.7, 1.0, 1.5, 5.0])
def test_an_edge_that_comes_after_the_poll_is_not_counted_twice(header, latency_s):
    bench = Bench(header).start()
    header.latency_s = latency_s
    bench.flow(1.0, 50 * PULSE_C)
    bench.flow(0, 10)
    assert len(bench.pulses) == 50


def test_pol_is_read_before_the_clear_thaws_it(header):
    bench = Bench(header).start()
    header.latency_s = 0.1
    bench.chip.set_current(0.001)
    bench.fire(then_s=0.05)
    bench.flow(-0.001, 1)  # A charger takes over before the interrupt is served.
    assert [pulse.charge_c for pulse in bench.pulses] == [pytest.approx(PULSE_C)]
    assert header.read(POL) == 1


@both_wirings
@pytest.mark.parametrize(("library", "latency_s"), [("lgpio", 0.15), ("gpiochip", 0.02)])
def test_a_pulse_has_the_kernels_time_and_not_that_of_its_handling(
    mocker, wiring, library, latency_s
):
    header = pretend_pi(mocker, library)
    header.latency_s = latency_s
    bench = Bench(header, wiring).start(wiring)
    fired_s = bench.fire()
    assert [pulse.t_s for pulse in bench.pulses] == [pytest.approx(fired_s, abs=1e-6)]


def test_pulses_that_the_kernel_had_to_drop_still_count_but_prove_no_time(mocker):
    bench = Bench(pretend_pi(mocker, "gpiochip"), TIED).start(TIED)
    line = bench.driver._int.fileno()
    read = bench.loop.remove_reader(line)  # The loop stalls.
    fired_s = [bench.fire() for _ in range(1030)]
    read()
    bench.flow(0, 1)
    assert len(bench.pulses) == 1030
    assert bench.heard.punctual[:6] == [False] * 6
    assert [pulse.t_s for pulse in bench.pulses[6:]] == pytest.approx(fired_s[6:], abs=1e-6)


def test_a_tick_from_the_wall_clock_is_not_believed(mocker):
    header = pretend_pi(mocker, "lgpio")
    bench = Bench(header, TIED).start(TIED)
    header.watchers[INT](False, 1.8e9)
    bench.flow(0, 1)
    assert [pulse.t_s for pulse in bench.pulses] == [1000.0]


def test_a_stuck_int_is_reported_and_counts_nothing_until_it_is_freed(header):
    bench = Bench(header)
    wire, header.board.inputs[INT] = header.board.inputs[INT], lambda: False
    bench.start().flow(0, 10)
    assert bench.heard.is_stuck
    assert bench.pulses == []
    header.board.inputs[INT] = wire
    bench.flow(0, 1)
    bench.fire()
    assert not bench.heard.is_stuck
    assert len(bench.pulses) == 1


@pytest.mark.parametrize(("wiring", "counted"), [(LATCHED, 3), (TIED, 2)])
def test_an_error_in_the_callback_does_not_end_the_counting(header, caplog, wiring, counted):
    bench = Bench(header, wiring).start(wiring)
    bench.flow(0, 0.1)
    header.failing_reads = 1
    for _ in range(3):
        bench.fire()
    assert "could not be served" in caplog.text
    assert len(bench.pulses) == counted  # A latched pulse waits for the poll.
    assert bench.heard.punctual[-1]


def test_nothing_is_counted_after_closing(header):
    bench = Bench(header, TIED).start(TIED)
    bench.driver.close()
    bench.fire()
    assert bench.pulses == []


def test_rpi_gpio_on_a_new_kernel_gets_advice(mocker):
    header = pretend_pi(mocker, "rpigpio")
    header.rpigpio.detects_edges = False
    with pytest.raises(AmpleaseError, match=r"kernels from 6\.6: leave pin_library out"):
        Bench(header).start()


def test_mock_pins_call_back_at_once_and_the_pulse_still_waits_for_the_loop():
    factory, loop, pulses = MockFactory(), VirtualLoop(), []
    driver = Ltc4150(factory, LATCHED)
    driver.start(loop, heard := Listener())
    pulses = heard.measurements
    factory.pin(POL).drive_low()
    factory.pin(INT).drive_low()
    factory.pin(INT).drive_high()  # As the chip does once it is cleared.
    assert pulses == []
    loop.run_until(1)
    assert [pulse.charge_c for pulse in pulses] == [pytest.approx(PULSE_C)]
    assert [change.state for change in factory.pin(CLR).states][-3:] == [True, False, True]
    assert not heard.is_stuck
