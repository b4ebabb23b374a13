"""What a bench needs of the place where its scenario runs, and that place in virtual time."""

import threading
from collections.abc import Hashable, Mapping
from typing import Any, Protocol

from amplease.node_runtime.switches import Output
from amplease.protocol.state import BmsState
from amplease.sim.runners.result import Result
from amplease.sim.runners.simulation import Simulation
from amplease.sim.scenario.file import InjectedFault, Scenario


class UnsupportedError(Exception):
    """This mode cannot do what the test asks, so the test is skipped."""


class Backend(Protocol):
    """Times count from the scenario's start. Any thread may call `drive` and `set_draw`."""

    @property
    def pins(self) -> Mapping[str, Output]: ...

    @property
    def now_s(self) -> float: ...

    def run_until(self, t_s: float) -> None: ...

    def result(self) -> Result: ...

    def status(self) -> BmsState | None:
        """The BMS's state, or None while it is down."""

    def level(self, node: str, pin: Any) -> bool | None:
        """`pin` is a load's own number, or one of `pins`."""

    def inject(self, injected: InjectedFault) -> None: ...

    def drive(self, node: str, pin: int, level: bool | None) -> None: ...

    def set_draw(self, source: Hashable, current_a: float, at_s: float) -> None: ...


class VirtualBackend:
    def __init__(self, scenario: Scenario, seed: int) -> None:
        self.pins = scenario.pins
        self._simulation = Simulation(scenario, seed)
        self._lock = threading.RLock()  # gpiozero blinks and pulses from threads of its own.

    @property
    def now_s(self) -> float:
        return self._simulation.loop.time()

    def run_until(self, t_s: float) -> None:
        with self._lock:
            self._simulation.loop.run_until(t_s)

    def result(self) -> Result:
        with self._lock:
            return self._simulation.run_until(self.now_s)

    def status(self) -> BmsState | None:
        with self._lock:
            self.run_until(self.now_s)
            bms = self._simulation.bms
            return bms.service.core.state(bms.loop.time()) if bms.service else None

    def level(self, node: str, pin: int) -> bool | None:
        self.run_until(self.now_s)
        return self._simulation.plant.lms_boards[node].driven.get(pin)

    def inject(self, injected: InjectedFault) -> None:
        with self._lock:
            self._simulation.inject(injected)

    def drive(self, node: str, pin: int, level: bool | None) -> None:
        with self._lock:
            self._simulation.plant.lms_boards[node].drive(pin, level)

    def set_draw(self, source: Hashable, current_a: float, at_s: float) -> None:
        with self._lock:
            simulation = self._simulation
            simulation.loop.call_at(at_s, simulation.plant.set_draw, source, current_a)
