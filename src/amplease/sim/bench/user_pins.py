"""The pins that a test's own gpiozero devices get: a Pi's header, with PWM."""

import weakref
from collections.abc import Callable
from typing import Any

from amplease.sim.hardware.board import Board
from amplease.sim.hardware.pins import WiredFactory, WiredPin


class UserPin(WiredPin):
    """A pulsed pin counts by its mean, as it does for a coulomb counter."""

    def __init__(self, factory: "UserFactory", info: Any) -> None:
        super().__init__(factory, info)
        self._changed = factory.changed
        self._frequency: float | None = None
        self._duty = 0.0

    def close(self) -> None:
        self._frequency = None
        super().close()

    def _drive(self, level: bool | None) -> None:
        super()._drive(level)
        share = self._duty if self._frequency else level
        self._changed(self._number, None if level is None else float(share or 0))

    def _get_frequency(self) -> float | None:
        return self._frequency

    def _set_frequency(self, frequency: float | None) -> None:
        if self._frequency is None:
            self._duty = float(bool(self._level))
        self._frequency = frequency

    def _get_state(self) -> Any:
        return self._duty if self._frequency else super()._get_state()

    def _set_state(self, state: Any) -> None:
        self._duty = float(state)
        super()._set_state(state)


class UserFactory(WiredFactory):
    """`changed` is told a pin's number and the share of time it is high; None if it floats."""

    def __init__(
        self,
        time: Callable[[], float],
        changed: Callable[[int, float | None], None],
        claimed: Callable[[], None],
    ) -> None:
        self._board = Board(time)
        super().__init__(self._board)
        self.pin_class = UserPin
        self.changed = changed
        self._claimed = claimed
        self._devices: list[weakref.ref[Any]] = []

    def reserve_pins(self, requester: Any, *names: Any) -> None:
        self._claimed()
        super().reserve_pins(requester, *names)
        self._devices.append(weakref.ref(requester))

    def set_input(self, pin: int, level: bool) -> None:
        before = self.pin(pin).state
        self._board.inputs[pin] = lambda: level
        if self.pin(pin).state != before:
            self._board.edge(pin, level, self.ticks())

    def close(self) -> None:
        """Devices first, so that none is left blinking a pin that has gone."""
        while self._devices:
            if device := self._devices.pop()():
                device.close()
        super().close()
