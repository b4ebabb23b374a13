"""The shunt monitors' scales, and the averaging that suits each rate of readings."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

ChipName = Literal["ina219", "ina226", "ina228", "ina3221"]


@dataclass(frozen=True)
class Chip:
    shunt_lsb_v: float
    max_shunt_v: float
    bus_lsb_v: float
    max_bus_v: float
    shunt_shift: int = 0  # The bits below are flags, or unused.
    bus_shift: int = 0
    inputs: int = 1
    slow_clock: float = 1.1  # The most that a conversion takes, against its typical time.
    identity: tuple[int, int] | None = None  # A register, and its upper 12 bits.


CHIPS: dict[ChipName, Chip] = {
    "ina219": Chip(10e-6, 0.32, 4e-3, 26, bus_shift=3),
    "ina226": Chip(2.5e-6, 0.0819175, 1.25e-3, 36, identity=(0xFF, 0x226)),
    "ina228": Chip(312.5e-9, 0.16384, 195.3125e-6, 85, 4, 4, 1, 1.01, (0x3F, 0x228)),
    "ina3221": Chip(40e-6, 0.1638, 8e-3, 26, 3, 3, 3, identity=(0xFF, 0x322)),
}
INA219_POWER_ON = 0x399F
INA228_COUNTS_FROM_S = 0.125  # Over less, its charge register is too coarse to give a mean.


class Averaging(NamedTuple):
    config: int  # The register that selects it.
    cycle_s: float  # From one result to the next.


class Window(NamedTuple):
    """The time that a reading is the mean of."""

    length_s: float
    lag_s: float  # The most that its start lies before the reading.


# Each gives the shunt long conversions and the bus a short one, since a chip is blind to the
# current while it converts the voltage.
_COUNTS = (1, 4, 16, 64, 128)
INA219_AVERAGING = [
    Averaging(0x3987 | (8 + power) << 3, (2**power + 1) * 532e-6) for power in range(4, 8)
]
_INA226_AVERAGING = [
    Averaging(0x4007 | average << 9 | time << 3, count * (shunt_s + 140e-6))
    for average, count in enumerate(_COUNTS[:4])
    for time, shunt_s in ((6, 4156e-6), (7, 8244e-6))
]
_INA228_AVERAGING = [
    Averaging(0xB000 | time << 6 | average, count * (shunt_s + 50e-6))
    for average, count in enumerate(_COUNTS[:4])
    for time, shunt_s in ((6, 2074e-6), (7, 4120e-6))
]
_OVERLAP = 1.5  # A result may span this many intervals. A longer one would only add delay.


def averaging_for(name: ChipName, interval_s: float, inputs: Sequence[int]) -> Averaging:
    """A result that spans the interval, or failing that the longest that fits into it."""
    if name == "ina3221":  # Its averaging is a recursive filter that never forgets, so it is off.
        enabled = sum(0x8000 >> number for number in inputs)
        return Averaging(enabled | 0x003F, len(inputs) * (8244e-6 + 140e-6))
    if name == "ina228" and interval_s >= INA228_COUNTS_FROM_S:
        # The count moves once a conversion, so a conversion must be short against the interval.
        if interval_s >= 1:
            return Averaging(0xB000 | 7 << 6 | 1, 4 * (4120e-6 + 50e-6))
        return Averaging(0xB000 | 5 << 6 | 2, 16 * (1052e-6 + 50e-6))
    if name == "ina228":
        spanning = [each for each in _INA228_AVERAGING if each.cycle_s >= interval_s]
        return min(spanning, key=_cycle_s)
    choices = INA219_AVERAGING if name == "ina219" else _INA226_AVERAGING
    spanning = [each for each in choices if 1 <= each.cycle_s / interval_s <= _OVERLAP]
    shorter = [each for each in choices if each.cycle_s < interval_s]
    return min(spanning, key=_cycle_s) if spanning else max(shorter, key=_cycle_s)


def polls_in(interval_s: float, averaging: Averaging) -> int:
    """How often to read the chip in one interval, so that no result goes unread."""
    return math.ceil(interval_s / averaging.cycle_s)


def window_of(name: ChipName, interval_s: float, inputs: Sequence[int]) -> Window:
    averaging = averaging_for(name, interval_s, inputs)
    cycle_s, longest_s = averaging.cycle_s, averaging.cycle_s * CHIPS[name].slow_clock
    if name == "ina228" and interval_s >= INA228_COUNTS_FROM_S:
        return Window(interval_s, interval_s + longest_s)
    polling_s = interval_s - interval_s / polls_in(interval_s, averaging)
    return Window(polling_s + cycle_s / len(inputs), polling_s + 2 * longest_s)


def _cycle_s(averaging: Averaging) -> float:
    return averaging.cycle_s
