"""The header of one simulated Pi. Like a real one, it keeps its levels when a program dies."""

from collections.abc import Callable
from typing import Protocol

EdgeListener = Callable[[int, bool, float], None]  # The pin, its new level, and when it changed.


class Header(Protocol):
    """A board as a program sees it, in this process or from another."""

    def time(self) -> float: ...

    def drive(self, pin: int, level: bool | None) -> None:
        """Drive a pin, or with None let it float."""

    def sense(self, pin: int) -> bool | None:
        """The level that something outside puts on a pin."""

    def listen(self, listener: EdgeListener) -> None: ...

    def read_word_data(self, address: int, register: int, /) -> int: ...

    def close(self) -> None: ...


class Board:
    def __init__(self, time: Callable[[], float]) -> None:
        self.time = time
        self.driven: dict[int, bool | None] = {}
        self.on_drive: dict[int, Callable[[], None]] = {}
        self.inputs: dict[int, Callable[[], bool]] = {}
        self.i2c: dict[int, Callable[[int], int]] = {}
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
        if address not in self.i2c:
            raise OSError(121, "Remote I/O error")
        return self.i2c[address](register)

    def close(self) -> None:
        self.listeners = []
