"""The header of one simulated Pi. Like a real one, it keeps its levels when a program dies."""

from collections.abc import Callable, Mapping
from typing import ClassVar, Protocol

EdgeListener = Callable[[int, bool, float], None]  # The pin, its new level, and when it changed.

_NO_ANSWER = (121, "Remote I/O error")


class I2cChip(Protocol):
    """Its registers are big-endian."""

    WIDTHS: ClassVar[Mapping[int, int]]  # In bytes, where not two.

    def read(self, register: int) -> int: ...

    def write(self, register: int, value: int) -> None: ...


class Header(Protocol):
    """A board as a program sees it, in this process or from another."""

    def time(self) -> float: ...

    def drive(self, pin: int, level: bool | None) -> None:
        """Drive a pin, or with None let it float."""

    def sense(self, pin: int) -> bool | None:
        """The level that something outside puts on a pin."""

    def listen(self, listener: EdgeListener) -> None: ...

    def read_word_data(self, address: int, register: int, /) -> int: ...

    def write_word_data(self, address: int, register: int, word: int, /) -> None: ...

    def read_i2c_block_data(self, address: int, register: int, length: int, /) -> list[int]: ...

    def read_serial(self, port: str, /) -> bytes: ...

    def close(self) -> None: ...


class Board:
    def __init__(self, time: Callable[[], float]) -> None:
        self.time = time
        self.driven: dict[int, bool | None] = {}
        self.on_drive: dict[int, Callable[[], None]] = {}
        self.inputs: dict[int, Callable[[], bool]] = {}
        self.i2c: dict[int, I2cChip] = {}
        self.i2c_fails: Callable[[], bool] | None = None  # Asked at each transfer.
        self.serial: dict[str, Callable[[], bytes]] = {}
        self.listeners: list[EdgeListener] = []

    def drive(self, pin: int, level: bool | None) -> None:
        if self.driven.get(pin) is not level:
            self.driven[pin] = level
            if pin in self.on_drive:
                self.on_drive[pin]()

    def sense(self, pin: int) -> bool | None:
        return self.inputs[pin]() if pin in self.inputs else None

    def listen(self, listener: EdgeListener) -> None:
        self.listeners.append(listener)

    def edge(self, pin: int, level: bool, t_s: float) -> None:
        for listener in self.listeners:
            listener(pin, level, t_s)

    def read_word_data(self, address: int, register: int, /) -> int:
        chip = self.i2c.get(address)  # As in `_chip`, whose call is a tenth of a reading's cost.
        if chip is None or (self.i2c_fails and self.i2c_fails()):
            raise OSError(*_NO_ANSWER)
        value = chip.read(register)
        if register in chip.WIDTHS:
            value >>= 8 * (chip.WIDTHS[register] - 2)
        return value >> 8 | (value & 0xFF) << 8  # An SMBus word is little-endian.

    def write_word_data(self, address: int, register: int, word: int, /) -> None:
        self._chip(address).write(register, word >> 8 | (word & 0xFF) << 8)

    def read_i2c_block_data(self, address: int, register: int, length: int, /) -> list[int]:
        chip = self._chip(address)
        data = chip.read(register).to_bytes(chip.WIDTHS.get(register, 2))
        return list(data[:length].ljust(length, b"\xff"))

    def read_serial(self, port: str, /) -> bytes:
        if port not in self.serial:
            raise OSError(2, "No such file or directory")
        return self.serial[port]()

    def close(self) -> None:
        self.listeners = []

    def _chip(self, address: int) -> I2cChip:
        if address not in self.i2c or (self.i2c_fails and self.i2c_fails()):
            raise OSError(*_NO_ANSWER)
        return self.i2c[address]
