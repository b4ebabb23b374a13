"""Checks of a node's pins. None is claimed, read or driven, so a live one is never disturbed."""

import platform
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from amplease.node_runtime.checks.results import CheckResult, error, ok, warning
from amplease.node_runtime.gpio import device
from amplease.node_runtime.pins import PinFactory, chip_of, library_of

_QUIET_PINS = "17, 22, 23, 24, 25 or 27"
_LAST_PULLED_UP = 8  # From reset, the pins up to this one are pulled up and the rest down.
_DAEMONS = (device.CONSUMER, "lg")  # The kernel calls every program that uses lgpio "lg".


@dataclass(frozen=True)
class PinUse:
    number: int
    purpose: str
    active_high: bool | None = None  # None: it switches nothing.

    def __str__(self) -> str:
        return f"GPIO {self.number} ({self.purpose})"


def check_library(factory: PinFactory, *, needs_edges: bool) -> CheckResult:
    library = library_of(factory)
    kernel = tuple(map(int, re.findall(r"\d+", platform.release())[:2]))
    if library == "mock":
        return warning(
            "pins",
            "the pins are gpiozero's mock ones, so nothing real is switched or counted",
            "on a Pi, unset GPIOZERO_PIN_FACTORY",
        )
    if library == "RPi.GPIO" and needs_edges and kernel >= (6, 6):
        return error(
            "pins",
            f"RPi.GPIO cannot detect edges on kernel {platform.release()}",
            "take pin_library out of the config",
        )
    chip = chip_of(factory)
    return ok("pins", f"reached through {chip if library == 'gpiochip' else library}")


def check_owners(
    factory: PinFactory, uses: Sequence[PinUse], *, daemon_runs: bool
) -> Iterator[CheckResult]:
    chip = chip_of(factory)
    if chip is None or not uses:
        return
    taken = False
    for use in uses:
        try:
            user = device.holder_of(str(chip), use.number)
        except OSError:
            taken = True
            yield error("pins", f"{chip} has no line for {use}", "correct gpio_chip, or the pin")
            continue
        if user is not None and not (daemon_runs and user in _DAEMONS):
            taken = True
            holder = "another program" if user in _DAEMONS else f'"{user or "the kernel"}"'
            yield error(
                "pins",
                f"{use} is held by {holder}",
                "choose another pin, stop that program, or take its overlay out of config.txt",
            )
    if not taken:
        numbers = ", ".join(str(use.number) for use in uses)
        yield ok("pins", f"nothing else holds GPIO {numbers}")


def check_choice(uses: Sequence[PinUse]) -> Iterator[CheckResult]:
    """What each pin does before any program runs."""
    move = f"use GPIO {_QUIET_PINS}"
    for use in uses:
        if use.number in (14, 15):
            text = "is the serial port's, and can be high during boot"
            yield warning("pins", f"{use} {text}", move)
        elif use.number in (0, 1):
            yield warning("pins", f"{use} is used at boot to look for a HAT", move)
        elif use.active_high and use.number <= _LAST_PULLED_UP:
            yield warning("pins", f"{use} is pulled up during boot, which can switch it on", move)
        elif use.active_high is False and use.number > _LAST_PULLED_UP:
            yield warning(
                "pins",
                f"{use} is active low and pulled down during boot, which can switch it on",
                "fit 10 kΩ from the pin to 3.3 V, or use GPIO 5 or 6",
            )
