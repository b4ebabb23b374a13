"""The INA219 and INA226 shunt monitors.

Both convert continuously from power-on, so nothing is written to them and a brown-out loses
nothing. Current comes from the shunt voltage, which needs no calibration register.
"""

from dataclasses import dataclass
from typing import Protocol

from amplease.base.errors import HardwareError
from amplease.base.text import describe
from amplease.bms_node.sensor import PolledSensor, SensorSpec
from amplease.node_runtime.pins import PinFactory

CONFIG_REGISTER = 0x00
SHUNT_REGISTER = 0x01
BUS_REGISTER = 0x02


@dataclass(frozen=True)
class Chip:
    shunt_lsb_v: float
    max_shunt_v: float
    bus_lsb_v: float
    bus_shift: int  # The bits below are flags.
    max_bus_v: float
    power_on_config: int


CHIPS = {
    "ina219": Chip(10e-6, 0.32, 4e-3, 3, 26, 0x399F),
    "ina226": Chip(2.5e-6, 0.0819175, 1.25e-3, 0, 36, 0x4127),
}


class I2cBus(Protocol):
    def read_word_data(self, address: int, register: int, /) -> int: ...

    def close(self) -> None: ...


def open_bus(factory: PinFactory, number: int) -> I2cBus:
    """The kernel's bus, unless the pin factory simulates one."""
    try:
        if hasattr(factory, "i2c"):
            bus: I2cBus = factory.i2c(number)
            return bus
        from smbus2 import SMBus

        return SMBus(number)
    except ImportError:
        raise HardwareError(
            "the shunt needs smbus2",
            'run `sudo apt install python3-smbus2`, or pip install ".[pi]"',
        ) from None
    except OSError as error:
        raise HardwareError(
            f"cannot open I2C bus {number}: {describe(error)}",
            "run `sudo raspi-config nonint do_i2c 0`, and join the group i2c",
        ) from None


class Ina(PolledSensor):
    """Positive current flows from IN+ to IN-. `divider` is of the voltage that the chip sees."""

    def __init__(self, bus: I2cBus, address: int, chip: Chip, ohm: float, divider: float) -> None:
        self.spec = SensorSpec(chip.max_shunt_v / ohm)
        self._bus, self._address, self._chip = bus, address, chip
        self._ohm, self._divider = ohm, divider

    def read(self) -> tuple[float, float]:
        """Beyond its range a chip gives full scale, so the INA219's overflow flag is not used."""
        chip = self._chip
        shunt = self._register(SHUNT_REGISTER, signed=True)
        volts = self._register(BUS_REGISTER) >> chip.bus_shift
        return shunt * chip.shunt_lsb_v / self._ohm, volts * chip.bus_lsb_v * self._divider

    def read_config(self) -> int:
        """It tells the two chips apart, and shows if another program has set a range or a mode."""
        return self._register(CONFIG_REGISTER)

    def close(self) -> None:
        super().close()
        self._bus.close()

    def _register(self, register: int, *, signed: bool = False) -> int:
        """The chips are big-endian, and an SMBus word is little-endian."""
        word = self._bus.read_word_data(self._address, register)
        return int.from_bytes(word.to_bytes(2, "little"), "big", signed=signed)
