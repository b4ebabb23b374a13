"""What switches a load or the battery: a GPIO pin, or another package's driver."""

import logging
from collections.abc import Mapping
from typing import Protocol

from amplease.base.errors import AmpleaseError
from amplease.node_runtime.pins import PinFactory, PinLibrary, claim_output, open_factory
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
                failures.append(f"cannot claim {_name(output)}: {error}. Is it in use?")
        if failures:
            raise AmpleaseError("; ".join(failures))

    def set(self, output: Output, on: bool) -> None:
        switch = self._switches[output]
        (switch.on if on else switch.off)()

    def all_off(self) -> None:
        for output in self._switches:
            try:
                self.set(output, False)
            except Exception:
                log.exception("%s could not be switched off", _name(output))


def open_outputs(library: PinLibrary, active_high: Mapping[Output, bool]) -> Outputs:
    """With only other packages' switches, it needs no GPIO library."""
    pinless = active_high and all(isinstance(output, Plugin) for output in active_high)
    return Outputs(None if pinless else open_factory(library), active_high)


def switch_off(library: PinLibrary, active_high: Mapping[Output, bool]) -> list[int]:
    """For the service manager, as an output outlasts a killed process. Returns the pins."""
    if active_high:
        open_outputs(library, active_high).all_off()
        log.info("switched off %s", ", ".join(map(_name, active_high)))
    return sorted(output for output in active_high if isinstance(output, int))


def _name(output: Output) -> str:
    return f"GPIO {output}" if isinstance(output, int) else str(output)
