"""Choosing a gpiozero pin factory, and claiming an output through it.

A factory is never closed, nor made gpiozero's default, which it closes at exit: closing turns
every output into a floating input, and a switch that is off should stay driven off.
"""

import logging
import os
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, suppress
from importlib.metadata import entry_points
from pathlib import Path
from typing import Any, Literal

from amplease.base.errors import HardwareError

log = logging.getLogger(__name__)

PinLibrary = Literal["auto", "lgpio", "rpigpio"]
PinFactory = Any  # gpiozero has no type annotations.

_REAL = ("lgpio", "rpigpio")
_LIBRARIES = {"LGPIOFactory": "lgpio", "RPiGPIOFactory": "RPi.GPIO", "MockFactory": "mock"}


def open_factory(library: PinLibrary) -> PinFactory:
    factory, failures = find_factory(library)
    for failure in failures:
        log.warning("pins: passing over %s", failure)
    log.info("pins: %s (%s)", library_of(factory), type(factory).__name__)
    return factory


def find_factory(library: PinLibrary) -> tuple[PinFactory, list[str]]:
    """The named library or a real one, and why any before it failed. Mock only if asked for."""
    asked = os.environ.get("GPIOZERO_PIN_FACTORY", "").strip().lower() or library
    known = entry_points(group="gpiozero_pin_factories")
    failures = []
    for name in _REAL if asked == "auto" else (asked,):
        if name not in known.names:
            failures.append(f"{name}: no such pin factory")
            continue
        try:
            with _scratch_directory() if name in _REAL else nullcontext():
                return known[name].load()(), failures
        except Exception as error:  # Each library fails in its own way.
            failures.append(f"{name}: {error}")
    raise HardwareError(
        f"no GPIO library works ({'; '.join(failures)})",
        "on a Pi, run `sudo apt install python3-lgpio` and join the group gpio; "
        "elsewhere, set GPIOZERO_PIN_FACTORY=mock",
    )


def library_of(factory: PinFactory) -> str:
    name = _LIBRARIES.get(type(factory).__name__, type(factory).__module__)
    # rpi-lgpio stands in for RPi.GPIO under the same import name.
    return "rpi-lgpio" if name == "RPi.GPIO" and hasattr(sys.modules[name], "lgpio") else name


@contextmanager
def _scratch_directory() -> Iterator[None]:
    """On import, lgpio makes a pipe in the working directory and opens both its ends.

    So the directory must be writable and not shared with another process, but need not last.
    """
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
