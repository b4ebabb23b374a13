"""The INA219, INA226 and INA3221 shunt monitors.

At power-on each reports one short conversion, which catches a chopped current at its peak or at
zero. So averaging is set, and read back with each reading, since a brown-out undoes it. Current
comes from the shunt voltage, which needs no calibration register.
"""

import logging
import math
from collections.abc import Sequence
from typing import NamedTuple

from amplease.bms_node.drivers.i2c import I2cBus, swapped
from amplease.bms_node.drivers.ina_chips import CHIPS, ChipName, averaging_for, polls_in
from amplease.bms_node.drivers.polling import PollingDriver
from amplease.bms_node.sensor import (
    FULL_SCALE,
    IDLE_INTERVAL_S,
    Measurement,
    SensorSpec,
    longest_gap_s,
)

log = logging.getLogger(__name__)

CONFIG_REGISTER = 0x00


class Shunt(NamedTuple):
    """One resistor. Positive current flows from IN+ to IN-."""

    chip: ChipName
    address: int
    ohm: float
    input: int = 1
    divider: float = 1.0  # Of the voltage that the chip sees.
    load: str | None = None

    @property
    def range_a(self) -> float:
        return CHIPS[self.chip].max_shunt_v / self.ohm

    @property
    def lsb_a(self) -> float:
        return CHIPS[self.chip].shunt_lsb_v / self.ohm

    @property
    def lsb_v(self) -> float:
        return CHIPS[self.chip].bus_lsb_v * self.divider


class _Input:
    """One shunt's registers, and the sum of its results since the last reading."""

    def __init__(self, shunt: Shunt) -> None:
        chip = CHIPS[shunt.chip]
        self.load = shunt.load
        self.shunt_register, self.bus_register = 2 * shunt.input - 1, 2 * shunt.input
        self.amps_per_bit = shunt.lsb_a / 2**chip.shunt_shift
        self.lsb_v, self.bus_shift = shunt.lsb_v, chip.bus_shift
        self.full_scale = FULL_SCALE * shunt.range_a / self.amps_per_bit
        self.total = self.count = 0
        self.voltage_v = 0.0
        self.saturated_s = -math.inf


class Ina(PollingDriver):
    """One chip, with all the shunts on it."""

    def __init__(self, bus: I2cBus, shunts: Sequence[Shunt], interval_s: float) -> None:
        first = shunts[0]
        averaging = averaging_for(first.chip, interval_s, [shunt.input for shunt in shunts])
        self.spec = SensorSpec(first.range_a)
        self.name = f"the {first.chip.upper()} at {first.address:#04x}"
        self._bus, self._address = bus, first.address
        self._inputs = [_Input(shunt) for shunt in shunts]
        self._config_word = swapped(averaging.config)
        self._cycle_s = averaging.cycle_s * CHIPS[first.chip].slow_clock
        self._polls = polls_in(interval_s, averaging)
        self._poll_s = interval_s / self._polls
        self._idle_s = self._poll_s + max(0.0, IDLE_INTERVAL_S - interval_s)
        self._longest_gap_s = longest_gap_s(interval_s)
        self._configured = False
        self._polled = 0
        self._first_poll_s = 0.0
        self._reported_s: float | None = None

    def read(self) -> list[tuple[float, float]]:
        """Each shunt's latest amps and volts, however the chip is set."""
        return [
            (self._shunt_bits(each) * each.amps_per_bit, self._volts(each)) for each in self._inputs
        ]

    def poll(self, now: float) -> float:
        if not self._configured:
            return self._configure(now)
        if first := not self._polled or now - self._first_poll_s > self._longest_gap_s:
            self._polled, self._first_poll_s = 0, now
        for each in self._inputs:
            bits = self._shunt_bits(each)
            each.total, each.count = (bits, 1) if first else (each.total + bits, each.count + 1)
            # The INA219's overflow flag is about its arithmetic, and not about this.
            if not -each.full_scale < bits < each.full_scale:
                each.saturated_s = now
        self._polled += 1
        return self._poll_s if self._polled < self._polls else self._report(now)

    def close(self) -> None:
        super().close()
        self._bus.close()

    def _configure(self, now: float) -> float:
        self._configured, self._polled = False, 0
        self._bus.write_word_data(self._address, CONFIG_REGISTER, self._config_word)
        self._configured = True
        if self._reported_s is None:
            self._reported_s = now
        return self._cycle_s + 0.002  # Until then, the registers hold the old result.

    def _report(self, now: float) -> float:
        for each in self._inputs:
            each.voltage_v = self._volts(each)
        if self._bus.read_word_data(self._address, CONFIG_REGISTER) != self._config_word:
            log.debug("%s has lost its settings", self.name)
            return self._configure(now)
        assert self._reported_s is not None
        elapsed_s = min(now - self._reported_s, self._longest_gap_s)
        # A result spans one cycle, and is up to one cycle old when it is read.
        lag_s = now - self._first_poll_s + 2 * self._cycle_s
        self._polled, self._reported_s = 0, now
        listener = self._listener
        for each in self._inputs:
            current_a = each.total * each.amps_per_bit / each.count
            clipped = now - each.saturated_s <= lag_s
            listener.measured(
                Measurement(
                    now, current_a * elapsed_s, current_a, each.voltage_v, clipped, lag_s, each.load
                )
            )
        return self._poll_s if listener.busy else self._idle_s

    def _shunt_bits(self, each: _Input) -> int:
        word = self._bus.read_word_data(self._address, each.shunt_register)
        return ((word >> 8 | (word & 0xFF) << 8) ^ 0x8000) - 0x8000  # Swapped, then signed.

    def _volts(self, each: _Input) -> float:
        word = self._bus.read_word_data(self._address, each.bus_register)
        return (swapped(word) >> each.bus_shift) * each.lsb_v
