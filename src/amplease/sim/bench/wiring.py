"""What hangs on the pins of a test's own gpiozero devices."""

from collections.abc import Callable

from amplease.base.errors import InputError
from amplease.sim.bench.backend import Backend
from amplease.sim.bench.user_pins import UserFactory
from amplease.sim.scenario.file import Scenario

__tracebackhide__ = True


class Wiring:
    """The devices share the first LMS's header, so they can also switch its loads' pins.

    `on_use` is called before each is made or wired, and may refuse.
    """

    def __init__(self, on_use: Callable[[], None]) -> None:
        self.factory = UserFactory(self._time, self._changed, on_use)
        self._on_use = on_use
        self._shares: dict[int, float | None] = {}
        self._draws: dict[int, tuple[float, bool]] = {}
        self._load_pins: dict[int, str] = {}
        self._backend: Backend | None = None

    def wire(self, pin: int, draws_a: float, active_high: bool) -> None:
        self._on_use()
        if pin not in range(28):
            raise InputError(f"bench: wire: a pin is a GPIO number from 0 to 27, not {pin!r}")
        self._draws[pin] = draws_a, active_high
        self._apply_draw(pin)

    def connect(self, scenario: Scenario, backend: Backend) -> None:
        node, loads = next(iter(scenario.nodes.items()))
        self._load_pins = {load.pin: node for load in loads if load.pin is not None}
        self._backend = backend
        for pin, share in list(self._shares.items()):
            self._changed(pin, share)

    def is_high(self, pin: int) -> bool:
        if pin not in self._shares and pin not in self._draws:
            raise InputError(f"bench: no load, wire or device has pin {pin!r}")
        return bool(self._shares.get(pin))

    def close(self) -> None:
        self._backend = None
        self.factory.close()

    def _time(self) -> float:
        return self._backend.now_s if self._backend else 0.0

    def _changed(self, pin: int, share: float | None) -> None:
        self._shares[pin] = share
        if self._backend and pin in self._load_pins:
            self._backend.drive(self._load_pins[pin], pin, None if share is None else share > 0)
        self._apply_draw(pin)

    def _apply_draw(self, pin: int) -> None:
        if self._backend and pin in self._draws:
            (draws_a, active_high), share = self._draws[pin], self._shares.get(pin)
            on = 0.0 if share is None else share if active_high else 1 - share
            self._backend.set_draw(("wire", pin), draws_a * on, self._backend.now_s)
