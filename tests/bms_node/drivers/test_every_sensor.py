"""One suite for every current sensor, each against its simulated twin. A new driver adds a row."""

import random

import pytest

from amplease.bms_node.service import open_sensors
from amplease.node_runtime.plugins import Plugin
from amplease.sim.hardware.pins import WiredFactory
from amplease.sim.hardware.plant import Plant
from amplease.sim.runners.virtual_time import VirtualLoop
from tests.support.listening import Listener
from tests.support.plugin import install_example, set_hwmon
from tests.support.scenarios import HUGE_BATTERY, scenario

SHUNT = {"counter": False, "shunt": True}
TABLES = {
    "ltc4150": {"counter": {"max_a": 1.0}},
    "ltc4150, CLR tied": {"counter": {"max_a": 1.0, "clr_tied_to_int": True}},
    "ina219": {"sensors": {**SHUNT, "shunt_chip": "ina219", "shunt_ohm": 0.05}},
    "ina226": {"sensors": {**SHUNT, "shunt_chip": "ina226", "shunt_ohm": 0.05}},
    "ina228": {"sensors": {**SHUNT, "shunt_chip": "ina228", "shunt_ohm": 0.05}},
    "ina3221": {"sensors": {**SHUNT, "shunt_chip": "ina3221", "shunt_ohm": 0.05, "shunt_input": 2}},
    "ina219 at 10 Hz": {"sensors": {**SHUNT, "shunt_ohm": 0.05, "rate_hz": 10}},
    "vedirect": {"sensors": {"counter": False, "vedirect": "ttyUSB0", "vedirect_max_a": 2}},
}


class Bench:
    def __init__(self, loop, sensor, set_current):
        self.loop, self.sensor, self.heard = loop, sensor, Listener()
        self._set_current = set_current
        set_current(0.0)
        sensor.start(loop, self.heard)

    def flow(self, current_a, duration_s):
        """Returns the measurements of that time."""
        before = len(self.heard.measurements)
        self._set_current(current_a)
        self.loop.run_until(self.loop.time() + duration_s)
        return self.heard.measurements[before:]


@pytest.fixture(params=[*TABLES, "plugin"])
def bench(request, tmp_path, monkeypatch):
    loop = VirtualLoop(100.0)
    if request.param == "plugin":
        install_example(tmp_path, monkeypatch)
        sensor = Plugin("hwmon", {"folder": tmp_path, "range_a": 2}).open("amplease.sensors")
        return Bench(loop, sensor, lambda amps: set_hwmon(tmp_path, max(-2, min(amps, 2))))
    world = scenario(1, battery={**HUGE_BATTERY, "soc": 0.5}, **TABLES[request.param])
    plant = Plant(world, {}, loop, random.Random(0))
    (sensor,) = open_sensors(world, WiredFactory(plant.bms_board))
    return Bench(loop, sensor, lambda amps: plant.set_draw("load", amps))


@pytest.mark.parametrize("current_a", [0.367, -0.24, 0.0])
def test_its_charge_adds_up_to_what_flowed_and_discharge_is_positive(bench, current_a):
    total_c = sum(each.charge_c for each in bench.flow(current_a, 60) + bench.flow(0.0, 2))
    assert total_c == pytest.approx(60 * current_a, abs=bench.sensor.spec.step_c + 0.05)


def test_its_measurements_are_in_order_and_never_from_the_future(bench):
    times_s = [each.t_s for each in bench.flow(0.5, 10) + bench.flow(-0.5, 10)]
    assert times_s == sorted(times_s)
    assert 100 <= times_s[0] < times_s[-1] <= 120


def test_it_gives_either_its_steps_or_means_with_the_voltage(bench):
    last, step_c = bench.flow(0.5, 10)[-1], bench.sensor.spec.step_c
    if step_c:
        assert (last.charge_c, last.current_a) == (step_c, None)
    else:
        assert last.current_a == pytest.approx(0.5, abs=0.001)
        assert last.voltage_v == pytest.approx(4.8, abs=0.15)
        assert not last.clipped


@pytest.mark.parametrize("direction", [1, -1])
def test_beyond_its_range_it_shows_its_range_and_does_not_wrap(bench, direction):
    range_a, step_c = bench.sensor.spec
    measurements = bench.flow(direction * 1.5 * range_a, 30)
    total_c = sum(each.charge_c for each in measurements + bench.flow(0.0, 2))
    assert total_c == pytest.approx(direction * 30 * range_a, rel=0.01, abs=step_c)
    assert step_c or measurements[-1].clipped


def test_once_closed_it_is_silent(bench):
    assert bench.flow(0.5, 5)
    bench.sensor.close()
    assert bench.flow(0.5, 5) == []
