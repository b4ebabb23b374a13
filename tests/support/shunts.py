"""One simulated shunt monitor on a board of its own, with or without its driver."""

from amplease.bms_node.drivers.ina import Ina, Shunt
from amplease.bms_node.drivers.ina228 import Ina228
from amplease.sim.hardware.board import Board
from amplease.sim.hardware.shunts.ina import TWINS, ChipInput, Surroundings
from amplease.sim.hardware.shunts.shunt_signal import ShuntSignal
from amplease.sim.hardware.waveform import PwmWave
from amplease.sim.runners.virtual_time import VirtualLoop
from tests.support.listening import Listener

ADDRESS = 0x40
CHIP_NAMES = ["ina219", "ina226", "ina228", "ina3221"]


class Wired:
    def __init__(self, chip, *, ohm=0.1, bus_v=5.0, clock_error=0.0, inputs=1):
        self.loop = VirtualLoop(100.0)
        self.board = Board(self.loop.time)
        self.shunts = [Shunt(chip, ADDRESS, ohm, number + 1) for number in range(inputs)]
        self.signals = [ShuntSignal(TWINS[chip].MAX_SHUNT_V / ohm, 100.0) for _ in self.shunts]
        self.twin = self.board.i2c[ADDRESS] = TWINS[chip](
            {number: ChipInput(signal, ohm) for number, signal in enumerate(self.signals, 1)},
            Surroundings(self.loop.time, lambda: bus_v, None, clock_error),
        )
        self.heard = Listener()

    def start_driver(self, rate_hz=40):
        first, *others = self.shunts
        if first.chip == "ina228":
            driver = Ina228(self.board, first, 1 / rate_hz)
        else:
            others = [shunt._replace(load="other") for shunt in others]
            driver = Ina(self.board, [first, *others], 1 / rate_hz)
        driver.start(self.loop, self.heard)
        return self

    def flow(self, current_a, duration_s, waves=()):
        """Through the first shunt. Returns its measurements of that time."""
        self.signals[0].set(current_a, waves, self.loop.time())
        return self.wait(duration_s)

    def chop(self, level_a, frequency_hz, duty, duration_s):
        wave = PwmWave(level_a, frequency_hz, duty, self.loop.time())
        return self.flow(level_a * duty, duration_s, (wave,))

    def wait(self, duration_s):
        before = len(self.heard.measurements)
        self.loop.run_until(self.loop.time() + duration_s)
        return [each for each in self.heard.measurements[before:] if each.load is None]
