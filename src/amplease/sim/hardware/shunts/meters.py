"""The simulated shunt monitors that a scenario names, wired to the BMS's board."""

import random
from collections.abc import Callable
from functools import partial

from amplease.sim.hardware.board import Board
from amplease.sim.hardware.shunts.ina import TWINS, ChipInput, InaChip, Surroundings
from amplease.sim.hardware.shunts.shunt_signal import ShuntSignal
from amplease.sim.hardware.shunts.vedirect import VeDirectMonitor
from amplease.sim.scenario.file import Scenario


class Meters:
    def __init__(
        self, scenario: Scenario, board: Board, voltage_v: Callable[[], float], rng: random.Random
    ) -> None:
        sensors, hardware = scenario.sensors, scenario.hardware
        self.signals: dict[str | None, ShuntSignal] = {}  # By load. None stands for the battery.
        self._board = board
        self._chips: list[InaChip] = []
        self._monitors: list[VeDirectMonitor] = []
        self._flaky = (
            (lambda: rng.random() < hardware.i2c_failure) if hardware.i2c_failure else None
        )
        divider = sensors.voltage_divider
        around = Surroundings(
            board.time,
            voltage_v if divider == 1 else lambda: voltage_v() / divider,
            partial(rng.gauss, 0.0, hardware.shunt_noise_a) if hardware.shunt_noise_a else None,
            hardware.shunt_clock_error,
        )
        for shunts in sensors.chips:
            twin = TWINS[shunts[0].chip]
            inputs = {
                each.input: ChipInput(
                    self._signal(each.load, twin.MAX_SHUNT_V / each.ohm), each.ohm
                )
                for each in shunts
            }
            self._chips.append(twin(inputs, around))
            board.i2c[shunts[0].address] = self._chips[-1]
        for load, path in sensors.ports.items():
            signal = self._signal(load, sensors.vedirect_max_a)
            self._monitors.append(VeDirectMonitor(signal, board.time, voltage_v))
            board.serial[path.name] = self._monitors[-1].read
        self.set_dead(False)

    def set_dead(self, dead: bool) -> None:
        self._board.i2c_fails = (lambda: True) if dead else self._flaky
        for monitor in self._monitors:
            monitor.unplugged = dead

    def brown_out(self) -> None:
        for chip in self._chips:
            chip.reset()

    def _signal(self, load: str | None, range_a: float) -> ShuntSignal:
        self.signals[load] = ShuntSignal(range_a, self._board.time())
        return self.signals[load]
