"""The INA219, INA226, INA228 and INA3221, which convert on their own clocks as they are set.

Scales and times are the data sheets', and are not shared with the drivers. A result is worked out
when it is read, so conversions cost no events.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from functools import partial
from typing import ClassVar, NamedTuple

from amplease.sim.hardware.shunts.shunt_signal import ShuntSignal

_AVERAGES = (1, 4, 16, 64, 128, 256, 512, 1024)
_INA226_US = (140, 204, 332, 588, 1100, 2116, 4156, 8244)  # And the INA3221's.
_INA228_US = (50, 84, 150, 280, 540, 1052, 2074, 4120)
_RESET = 0x8000


class ChipInput(NamedTuple):
    signal: ShuntSignal
    ohm: float


class Surroundings(NamedTuple):
    time: Callable[[], float]
    bus_v: Callable[[], float]
    noise_a: Callable[[], float] | None = None  # Of one result.
    clock_error: float = 0.0  # Above zero, conversions take longer.


class InaChip(ABC):
    """Inputs count from 1. A subclass fills `_results`, and calls `_begin` when it is set."""

    MAX_SHUNT_V: ClassVar[float]
    POWER_ON: ClassVar[Mapping[int, int]]
    WRITABLE: ClassVar[frozenset[int]]
    SETTINGS: ClassVar[frozenset[int]] = frozenset({0})  # Writing one starts afresh.
    WIDTHS: ClassVar[Mapping[int, int]] = {}  # In bytes, where not two.

    def __init__(self, inputs: Mapping[int, ChipInput], around: Surroundings) -> None:
        self._inputs = inputs
        self._time, self._bus_v, self._noise_a, clock_error = around
        self._us = 1e-6 * (1 + clock_error)
        self.reset()
        for signal, _ in inputs.values():
            signal.on_change = self._wake

    def reset(self) -> None:
        """As after a brown-out."""
        self._registers = dict(self.POWER_ON)
        self._restart()

    def read(self, register: int) -> int:
        if register in self._moving:
            done = int((self._time() - self._began_s) / self._cycle_s)
            if done > self._most_cycles:
                done = int(self._most_cycles)
            if done and done != self._done.get(register):
                start_s = self._began_s + (done - 1) * self._cycle_s
                self._registers[register] = self._results[register](start_s)
                self._done[register] = done
                signal = self._follows.get(register)
                if signal and start_s >= signal.steady_since_s and not self._noise_a:
                    self._moving.remove(register)
        return self._registers.get(register, 0)

    def write(self, register: int, value: int) -> None:
        if register == 0 and value & _RESET:
            self.reset()
        elif register in self.SETTINGS:
            for result in self._results:  # They hold their values until the first new ones.
                self.read(result)
            self._registers[register] = value
            self._restart()
        elif register in self.WRITABLE:
            self._registers[register] = value

    @abstractmethod
    def _apply_settings(self) -> None: ...

    def _restart(self) -> None:
        self._results: dict[int, Callable[[float], int]] = {}  # Each takes its cycle's start.
        self._follows: dict[int, ShuntSignal] = {}  # Results that rest while their signal does.
        self._apply_settings()
        self._wake()

    def _wake(self) -> None:
        self._moving = set(self._results)

    def _begin(self, cycle_s: float, *, continuous: object) -> None:
        self._began_s, self._cycle_s = self._time(), cycle_s or math.inf
        self._most_cycles = math.inf if continuous else 1
        self._done: dict[int, int] = {}

    def _shunt_v(
        self, number: int, start_s: float, width_s: float, count: int = 1, pitch_s: float = 0.0
    ) -> float:
        if number not in self._inputs:
            return 0.0
        signal, ohm = self._inputs[number]
        current_a = signal.mean_a(start_s, width_s, count, pitch_s)
        return (current_a + self._noise_a() if self._noise_a else current_a) * ohm


class Ina219Chip(InaChip):
    """It takes all its samples of the shunt, and then those of the bus."""

    MAX_SHUNT_V = 0.32
    POWER_ON: ClassVar = {0: 0x399F}
    WRITABLE = frozenset({5})

    def _apply_settings(self) -> None:
        config = self._registers[0]
        self._shunt_s = self._adc_s(config >> 3 & 15) if config & 1 else 0.0
        self._full_scale = 4000 << (config >> 11 & 3)
        self._begin(
            self._shunt_s + (self._adc_s(config >> 7 & 15) if config & 2 else 0.0),
            continuous=config & 4,
        )
        if config & 1:
            self._results |= {1: self._shunt, 4: self._current}
            self._follows[1] = self._inputs[1].signal
        if config & 2:
            self._results[2] = lambda _: _clipped(self._bus_v() / 4e-3, 0, 8000) << 3 | 0b10

    def _adc_s(self, code: int) -> float:
        return self._us * (532 << (code & 7) if code & 8 else (84, 148, 276, 532)[code & 3])

    def _shunt(self, start_s: float) -> int:
        bits = self._shunt_v(1, start_s, self._shunt_s) / 10e-6
        return _clipped(bits, -self._full_scale, self._full_scale) & 0xFFFF

    def _current(self, _: float) -> int:
        return int(_signed(self.read(1), 16) * self._registers.get(5, 0) / 4096) & 0xFFFF


class Ina226Chip(InaChip):
    """It converts the shunt and the bus in turns, and gives the mean of several turns."""

    MAX_SHUNT_V = 0.08192
    POWER_ON: ClassVar = {0: 0x4127, 0xFE: 0x5449, 0xFF: 0x2260}
    WRITABLE = frozenset({5, 6, 7})

    def _apply_settings(self) -> None:
        config = self._registers[0]
        shunt_s, bus_s = _turn_s(config, self._us)
        count = _AVERAGES[config >> 9 & 7]
        self._conversions = shunt_s, count, shunt_s + bus_s
        self._begin(count * (shunt_s + bus_s), continuous=config & 4)
        if shunt_s:
            self._results |= {1: self._shunt, 4: self._current}
            self._follows[1] = self._inputs[1].signal
        if bus_s:
            self._results[2] = lambda _: _clipped(self._bus_v() / 1.25e-3, 0, 32767)

    def _shunt(self, start_s: float) -> int:
        bits = self._shunt_v(1, start_s, *self._conversions) / 2.5e-6
        return _clipped(bits, -32768, 32767) & 0xFFFF

    def _current(self, _: float) -> int:
        return int(_signed(self.read(1), 16) * self._registers.get(5, 0) / 2048) & 0xFFFF


class Ina3221Chip(InaChip):
    """One converter visits its inputs in turn. Averaging is a recursive filter on each."""

    MAX_SHUNT_V = 0.1638
    POWER_ON: ClassVar = {0: 0x7127, 0xFE: 0x5449, 0xFF: 0x3220}
    WRITABLE = frozenset(range(0x07, 0x12)) - {0x0D}

    def _apply_settings(self) -> None:
        config = self._registers[0]
        self._shunt_s, bus_s = _turn_s(config, self._us)
        self._averages = _AVERAGES[config >> 9 & 7]
        enabled = [number for number in (1, 2, 3) if config & 0x8000 >> number]
        self._begin(len(enabled) * (self._shunt_s + bus_s), continuous=config & 4)
        for turn, number in enumerate(enabled):
            if self._shunt_s:
                after_s = turn * (self._shunt_s + bus_s)
                self._results[2 * number - 1] = partial(self._shunt, number, after_s)
                if self._averages == 1 and number in self._inputs:
                    self._follows[2 * number - 1] = self._inputs[number].signal
            if bus_s:
                self._results[2 * number] = lambda _: _clipped(self._bus_v() / 8e-3, 0, 4095) << 3
        self._filtered_v = {
            n: _signed(self._registers.get(2 * n - 1, 0), 16) * 5e-6 for n in enabled
        }

    def _shunt(self, number: int, after_s: float, start_s: float) -> int:
        shunt_v, unseen = self._filtered_v[number], 1
        if self._averages > 1:
            cycles = round((start_s - self._began_s) / self._cycle_s) + 1
            unseen = min(cycles - self._done.get(2 * number - 1, 0), 12 * self._averages)
        for back in range(unseen - 1, -1, -1):
            from_s = start_s + after_s - back * self._cycle_s
            shunt_v += (self._shunt_v(number, from_s, self._shunt_s) - shunt_v) / self._averages
        self._filtered_v[number] = shunt_v
        return _clipped(shunt_v / 40e-6, -4096, 4095) << 3 & 0xFFFF


class Ina228Chip(InaChip):
    """Its charge moves once a turn. Unlike the chip's, it includes the gaps between conversions."""

    MAX_SHUNT_V = 0.16384
    POWER_ON: ClassVar = {
        0x00: 0x0000,
        0x01: 0xFB68,
        0x02: 0x1000,
        0x0B: 0x0001,
        0x0C: 0x7FFF,
        0x0D: 0x8000,
        0x3E: 0x5449,
        0x3F: 0x2281,
    }
    WRITABLE = frozenset({0x03, *range(0x0B, 0x12)})
    SETTINGS = frozenset({0, 1, 2})
    WIDTHS: ClassVar = {0x04: 3, 0x05: 3, 0x07: 3, 0x08: 3, 0x09: 5, 0x0A: 5}

    def reset(self) -> None:
        self._charge_bits = 0.0
        self._flags_s = self._time()
        super().reset()

    def read(self, register: int) -> int:
        if register == 0x0A:
            self._accumulate()
            return math.floor(self._charge_bits) % 2**40
        return self._flags() if register == 0x0B else InaChip.read(self, register)

    def write(self, register: int, value: int) -> None:
        self._accumulate()
        if register == 0 and value & 0x4000:
            self._charge_bits, value = 0.0, value & ~0x4000
        super().write(register, value)

    def _apply_settings(self) -> None:
        config = self._registers[1]
        bus_s, shunt_s, die_s = (
            self._us * _INA228_US[config >> shift & 7] if config & enabled else 0.0
            for shift, enabled in ((9, 0x1000), (6, 0x2000), (3, 0x4000))
        )
        self._turn_s, count = bus_s + shunt_s + die_s, _AVERAGES[config & 7]
        self._conversions = shunt_s, count, self._turn_s
        self._lsb_v = 78.125e-9 if self._registers[0] & 0x10 else 312.5e-9
        self._begin(count * self._turn_s, continuous=config & 0x8000)
        self._counting = bool(shunt_s and config & 0x8000)
        self._counted = self._began_s, self._inputs[1].signal.charge_c(self._began_s)
        if shunt_s:
            self._results |= {4: self._shunt, 7: self._current}
            self._follows[4] = self._inputs[1].signal
        if bus_s:
            self._results[5] = lambda _: _clipped(self._bus_v() / 195.3125e-6, 0, 2**19 - 1) << 4

    def _shunt(self, start_s: float) -> int:
        bits = self._shunt_v(1, start_s, *self._conversions) / self._lsb_v
        return _clipped(bits, -(2**19), 2**19 - 1) << 4 & 0xFFFFFF

    def _current(self, _: float) -> int:
        bits = (_signed(self.read(4), 24) >> 4) * self._gain()
        return _clipped(bits, -(2**19), 2**19 - 1) << 4 & 0xFFFFFF

    def _gain(self) -> float:
        return 4096 / self._registers[2] if self._registers[2] else 0.0

    def _accumulate(self) -> None:
        if not self._counting:
            return
        (signal, ohm), (from_s, from_c) = self._inputs[1], self._counted
        to_s = self._began_s + (self._time() - self._began_s) // self._turn_s * self._turn_s
        to_c = signal.charge_c(to_s)
        self._counted = to_s, to_c
        charge_c = to_c - from_c + (self._noise_a() * (to_s - from_s) if self._noise_a else 0.0)
        self._charge_bits += charge_c * ohm / self._lsb_v * self._gain() * 1e-6 / self._us

    def _flags(self) -> int:
        """With ALATCH, a limit that was passed shows until it is read."""
        flags, now, (signal, ohm) = self._registers[0x0B], self._time(), self._inputs[1]
        low_a, high_a = signal.extremes_a(self._flags_s if flags & 0x8000 else now)
        self._flags_s, bit_a = now, 16 * self._lsb_v / ohm
        over = high_a > _signed(self._registers[0x0C], 16) * bit_a
        under = low_a < _signed(self._registers[0x0D], 16) * bit_a
        return flags & 0xF000 | over << 6 | under << 5 | 1


TWINS: dict[str, type[InaChip]] = {
    "ina219": Ina219Chip,
    "ina226": Ina226Chip,
    "ina228": Ina228Chip,
    "ina3221": Ina3221Chip,
}


def _turn_s(config: int, microsecond_s: float) -> tuple[float, float]:
    """One conversion of the shunt and one of the bus, or zero for one that is left out."""
    return (
        microsecond_s * _INA226_US[config >> 3 & 7] if config & 1 else 0.0,
        microsecond_s * _INA226_US[config >> 6 & 7] if config & 2 else 0.0,
    )


def _clipped(value: float, low: int, high: int) -> int:
    return low if value < low else high if value > high else round(value)


def _signed(value: int, bits: int) -> int:
    return value - (value >> bits - 1 << bits)
