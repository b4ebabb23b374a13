"""What switches a load or the battery: a GPIO pin, or another package's driver."""

import logging
from collections.abc import Callable, Mapping
from typing import Protocol

from amplease.base.errors import AmpleaseError
from amplease.base.text import describe
from amplease.node_runtime.pins import PinAccess, PinFactory, claim_output, open_factory
from amplease.node_runtime.plugins import Plugin

log = logging.getLogger(__name__)

Output = int | Plugin  # A pin's number, or a driver with its options.


class Switch(Protocol):
    """Making one must not switch it on. If its owner dies, a new one is made, to call `off`."""

    def on(self) -> None: ...

    def off(self) -> None: ...


class GpioSwitch:
    def __init__(self, factory: PinFactory, number: int, active_high: bool) -> None:
        self._pin = claim_output(factory, number, level=not active_high)
        self._active_high = active_high

    def on(self) -> None:
        self._pin.state = self._active_high

    def off(self) -> None:
        self._pin.state = not self._active_high


class Outputs:
    """Switches that start off and end off. `active_high` has each output, with a pin's polarity."""

    def __init__(self, factory: PinFactory, active_high: Mapping[Output, bool]) -> None:
        self.factory = factory
        # Each is told True before the first output goes on, and False after the last goes off.
        self.watchers: list[Callable[[bool], None]] = []
        self._on: set[Output] = set()
        self._switches: dict[Output, Switch] = {}
        failures = []
        for output, high in active_high.items():  # One bad switch must not leave the rest on.
            try:
                if isinstance(output, Plugin):
                    self._switches[output] = output.open("amplease.switches")
                    self.set(output, False)
                else:
                    self._switches[output] = GpioSwitch(factory, output, high)
            except AmpleaseError as error:
                failures.append(str(error))
            except Exception as error:
                failures.append(f"cannot claim {name_of(output)}: {describe(error)}. Is it in use?")
        if failures:
            raise AmpleaseError("; ".join(failures))

    def set(self, output: Output, on: bool) -> None:
        switch = self._switches[output]
        if on:
            if not self._on:
                self._tell(True)
            self._on.add(output)
            switch.on()
        else:
            switch.off()
            if self._on == {output}:
                self._tell(False)
            self._on.discard(output)

    def all_off(self) -> None:
        for output in self._switches:
            try:
                self.set(output, False)
            except Exception:
                log.exception("%s could not be switched off", name_of(output))

    def _tell(self, any_on: bool) -> None:
        for watcher in self.watchers:
            watcher(any_on)


def factory_for(access: PinAccess, active_high: Mapping[Output, bool]) -> PinFactory:
    """With only other packages' switches, no GPIO library is needed."""
    pinless = active_high and all(isinstance(output, Plugin) for output in active_high)
    needed = not pinless or access.heartbeat_pin is not None
    return open_factory(access.library, access.chip) if needed else None


def open_outputs(access: PinAccess, active_high: Mapping[Output, bool]) -> Outputs:
    return Outputs(factory_for(access, active_high), active_high)


def name_of(output: Output) -> str:
    return f"GPIO {output}" if isinstance(output, int) else str(output)
