"""An I2C bus, as smbus2 offers it."""

from typing import Protocol

from amplease.base.errors import HardwareError
from amplease.base.text import describe
from amplease.node_runtime.pins import PinFactory


class I2cBus(Protocol):
    def read_word_data(self, address: int, register: int, /) -> int: ...

    def write_word_data(self, address: int, register: int, word: int, /) -> None: ...

    def read_i2c_block_data(self, address: int, register: int, length: int, /) -> list[int]: ...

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


def swapped(word: int) -> int:
    """The chips are big-endian, and an SMBus word is little-endian."""
    return word >> 8 | (word & 0xFF) << 8
