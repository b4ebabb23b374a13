"""A gpiozero pin factory whose pins are wired to a simulated board."""

from functools import cache
from typing import Any

from gpiozero import PinSetInput
from gpiozero.pins.pi import PiBoardInfo, PiFactory, PiPin

from amplease.sim.hardware.board import Header
from amplease.sim.scenario.file import FIRST_VIRTUAL_PIN

_PI_3B = 0xA02082


class WiredPin(PiPin):  # type: ignore[misc]
    def __init__(self, factory: "WiredFactory", info: Any) -> None:
        super().__init__(factory, info)
        self._header = factory.header
        self._level: bool | None = None  # None while it is an input.
        self._pull = info.pull or "floating"
        self._edges = "both"
        self._bounce: float | None = None

    def close(self) -> None:
        self.when_changed = None
        self.function = "input"

    def output_with_state(self, state: object) -> None:
        self._drive(bool(state))

    def edge(self, level: bool, t_s: float) -> None:
        if self._when_changed and self._edges in ("both", "rising" if level else "falling"):
            self._call_when_changed(t_s, level)

    def _drive(self, level: bool | None) -> None:
        self._level = level
        self._header.drive(self._number, level)

    def _get_function(self) -> str:
        return "input" if self._level is None else "output"

    def _set_function(self, function: str) -> None:
        self._drive(None if function == "input" else bool(self._level))

    def _get_state(self) -> bool:
        level = self._header.sense(self._number) if self._level is None else self._level
        return self._pull == "up" if level is None else level

    def _set_state(self, state: object) -> None:
        if self._level is None:
            raise PinSetInput(f"cannot set the state of {self!r}, which is an input")
        self._drive(bool(state))

    def _get_pull(self) -> str:
        return str(self._pull)

    def _set_pull(self, pull: str) -> None:
        self._pull = pull

    def _get_bounce(self) -> float | None:
        return self._bounce

    def _set_bounce(self, bounce: float | None) -> None:
        self._bounce = bounce

    def _get_edges(self) -> str:
        return self._edges

    def _set_edges(self, edges: str) -> None:
        self._edges = edges

    def _enable_event_detect(self) -> None:
        """Edges always arrive, and `edge` filters them."""

    _disable_event_detect = _enable_event_detect


class WiredFactory(PiFactory):  # type: ignore[misc]
    """A Pi 3's pins, and beyond them as many virtual ones as a scenario has loads."""

    def __init__(self, header: Header) -> None:
        super().__init__()
        self.header = header
        self.pin_class = WiredPin
        self._by_number: dict[int, WiredPin] = {}
        header.listen(self._edge)

    def pin(self, name: int | str) -> WiredPin:
        if isinstance(name, int) and name >= FIRST_VIRTUAL_PIN:
            ((_, real),) = self.board_info.find_pin(4)
            return self._by_number.setdefault(
                name, WiredPin(self, real._replace(name=f"GPIO{name}"))
            )
        pin: WiredPin = super().pin(name)
        self._by_number[int(pin.info.name.removeprefix("GPIO"))] = pin
        return pin

    def i2c(self, bus: int) -> "_Bus":
        return _Bus(self.header)

    def serial(self, port: str) -> "_Port":
        return _Port(self.header, port)

    def ticks(self) -> float:
        return self.header.time()

    @staticmethod
    def ticks_diff(later: float, earlier: float) -> float:
        return later - earlier

    def _get_board_info(self) -> Any:
        return _board_info()

    def _edge(self, number: int, level: bool, t_s: float) -> None:
        if number in self._by_number:
            self._by_number[number].edge(level, t_s)


class _Bus:
    def __init__(self, header: Header) -> None:
        self.read_word_data = header.read_word_data
        self.write_word_data = header.write_word_data
        self.read_i2c_block_data = header.read_i2c_block_data

    def close(self) -> None:
        """The board outlives its bus."""


class _Port:
    def __init__(self, header: Header, name: str) -> None:
        self._header, self._name = header, name

    def read(self, _size: int) -> bytes:
        return self._header.read_serial(self._name)

    def close(self) -> None:
        """The board outlives its port."""


@cache
def _board_info() -> Any:
    return PiBoardInfo.from_revision(_PI_3B)
