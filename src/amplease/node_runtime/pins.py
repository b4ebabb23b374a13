"""Choosing the way to the pins, and claiming an output through it.

The kernel's character device comes first, and then gpiozero's factories. A factory is never closed,
nor made gpiozero's default, which it closes at exit: closing turns every output into a floating
input, and a switch that is off should stay driven off.
"""

import logging
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, Literal, NamedTuple

from amplease.base.errors import HardwareError
from amplease.node_runtime.gpio.chip import Chip, find_chip

log = logging.getLogger(__name__)

PinLibrary = Literal["auto", "gpiochip", "lgpio", "rpigpio"]
PinFactory = Any  # gpiozero has no type annotations.

_REAL = ("gpiochip", "lgpio", "rpigpio")
_LIBRARIES = {
    "Chip": "gpiochip",
    "LGPIOFactory": "lgpio",
    "RPiGPIOFactory": "RPi.GPIO",
    "MockFactory": "mock",
}


class PinAccess(NamedTuple):
    """What a config says of its pins as a whole."""

    library: PinLibrary = "auto"
    chip: str | None = None
    heartbeat_pin: int | None = None


def open_factory(library: PinLibrary, chip: str | None = None) -> PinFactory:
    factory, failures = find_factory(library, chip)
    for failure in failures:
        log.warning("pins: passing over %s", failure)
    where = factory.path if isinstance(factory, Chip) else type(factory).__name__
    log.info("pins: %s (%s)", library_of(factory), where)
    return factory


def find_factory(library: PinLibrary, chip: str | None = None) -> tuple[PinFactory, list[str]]:
    """The named library or a real one, and why any before it failed. Mock only if asked for."""
    asked = _asked_for() or library
    failures: list[str] = []
    for name in _REAL if asked == "auto" else (asked,):
        try:
            return load_factory(name, chip), failures
        except Exception as error:  # Each library fails in its own way.
            failures.append(f"{name}: {error}")
    raise HardwareError(
        f"no GPIO library works ({'; '.join(failures)})",
        "on a Pi, join the group gpio; on another board, name its chip in gpio_chip; "
        "elsewhere, set GPIOZERO_PIN_FACTORY=mock",
    )


def load_factory(name: str, chip: str | None = None) -> PinFactory:
    if name == "gpiochip":
        return Chip(find_chip(chip))
    if name == "mock":  # Searching the entry points would cost a third of a daemon's start.
        from gpiozero.pins.mock import MockFactory

        return MockFactory()
    from importlib.metadata import entry_points

    known = entry_points(group="gpiozero_pin_factories")
    if name not in known.names:
        raise LookupError("no such pin factory")
    if name not in _REAL:
        return known[name].load()()
    if name == "rpigpio" and chip:
        raise LookupError("it cannot choose a gpio_chip")
    with _scratch_directory():
        make = known[name].load()
        return make(_chip_number(chip)) if name == "lgpio" else make()


def library_of(factory: PinFactory) -> str:
    name = _LIBRARIES.get(type(factory).__name__, type(factory).__module__)
    # rpi-lgpio stands in for RPi.GPIO under the same import name.
    return "rpi-lgpio" if name == "RPi.GPIO" and hasattr(sys.modules[name], "lgpio") else name


def factory_name(factory: PinFactory) -> str:
    """What `load_factory` knows it by."""
    library = library_of(factory)
    return _asked_for() or (library if library in _REAL else "rpigpio")


def chip_of(factory: PinFactory) -> Path | None:
    """The character device of a real factory's pins, whichever way the factory reaches them."""
    if isinstance(factory, Chip):
        return factory.path
    with suppress(OSError):
        if library_of(factory) == "lgpio":
            return find_chip(f"gpiochip{factory.chip}")
        if library_of(factory) in ("RPi.GPIO", "rpi-lgpio"):
            return find_chip(None)
    return None


def _asked_for() -> str:
    name = os.environ.get("GPIOZERO_PIN_FACTORY", "").strip().lower()
    return "" if name == "auto" else name


def _chip_number(wanted: str | None) -> int | None:
    """gpiozero guesses it from the Pi's model, which fails on a Pi 5 with renumbered chips."""
    try:
        return int(find_chip(wanted).name.removeprefix("gpiochip"))
    except OSError:
        if wanted:
            raise
    return None


@contextmanager
def _scratch_directory() -> Iterator[None]:
    """On import, lgpio makes a pipe in the working directory and opens both its ends.

    So the directory must be writable and not shared with another process, but need not last.
    """
    import tempfile

    before = os.environ.pop("LG_WD", None)  # lgpio would move the whole process there for good.
    try:
        home, scratch = Path.cwd(), tempfile.TemporaryDirectory(prefix="amplease-")
    except OSError:  # Then the present directory is the only hope.
        yield
    else:
        with scratch:
            os.chdir(scratch.name)
            try:
                yield
            finally:
                with suppress(OSError):  # As under `sudo -u`, from another user's home.
                    os.chdir(home)
    finally:
        if before is not None:
            os.environ["LG_WD"] = before


def claim_output(factory: PinFactory, number: int, *, level: bool) -> Any:
    """Make a pin an output that never shows the other level."""
    pin = factory.pin(number)
    if library_of(factory) == "lgpio":
        import lgpio

        # gpiozero would claim it low and then set it, which blips an active-low load on.
        lgpio.gpio_claim_output(factory._handle, number, int(level))
        pin.state = level  # A line that was already ours keeps its level through a claim.
    else:
        pin.output_with_state(level)
    return pin
