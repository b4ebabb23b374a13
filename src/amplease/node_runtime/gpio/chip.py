"""Finding the header's GPIO chip, and its lines in the shape of gpiozero's pins."""

import os
import time
from functools import cache
from pathlib import Path

from amplease.base.text import describe
from amplease.node_runtime.gpio import device

DEVICES = Path("/dev")
# A Pi 5, a Pi 4, and all before. The number of a Pi 5's chip has changed from kernel to kernel.
HEADER_LABELS = ("pinctrl-rp1", "pinctrl-bcm2711", "pinctrl-bcm2835")


def find_chip(wanted: str | None) -> Path:
    """The chip with this label, name or path; for None, the header's. Raises `OSError`."""
    seen = []
    for path in sorted(DEVICES.glob("gpiochip*")):
        try:
            label = device.label_of(str(path))
        except OSError as error:
            seen.append(f"{path.name} ({describe(error)})")
            continue
        if label in HEADER_LABELS if wanted is None else wanted in (label, path.name, str(path)):
            return path.resolve()  # Raspberry Pi OS links gpiochip4 to gpiochip0.
        seen.append(f"{path.name} ({label})")
    sought = "a Pi's header" if wanted is None else f'"{wanted}"'
    raise OSError(f"no GPIO chip is {sought}; there is {', '.join(seen) or 'none'}")


class Line:
    """It stays claimed until the process ends, so that an output that is off stays driven."""

    def __init__(self, chip: str, number: int) -> None:
        self._chip = chip
        self._number = number
        self._descriptor = -1
        self._is_output = False
        self._last_edge = 0

    def fileno(self) -> int:
        return self._descriptor

    @property
    def state(self) -> bool:
        return device.read_level(self._descriptor)

    @state.setter
    def state(self, level: bool) -> None:
        device.write_level(self._descriptor, level)

    def output_with_state(self, level: bool) -> None:
        if self._is_output:
            self.state = level
        else:
            self._release()
            self._descriptor = device.request_output(self._chip, self._number, level)
            self._is_output = True

    def listen(self, *, falling_edges: bool) -> None:
        """Make it an input, pulled up. With edges, it is readable when `edges` has any."""
        self._release()
        self._descriptor = device.request_input(
            self._chip, self._number, falling_edges=falling_edges
        )

    def edges(self) -> list[tuple[float, int]]:
        """Each one's time, and how many before it the kernel had to drop."""
        edges = []
        for time_s, number in device.read_edges(self._descriptor):
            edges.append((time_s, (number - self._last_edge - 1) % 2**32))
            self._last_edge = number
        return edges

    def _release(self) -> None:
        if self._descriptor >= 0:
            os.close(self._descriptor)
        self._descriptor, self._is_output, self._last_edge = -1, False, 0


class Chip:
    def __init__(self, path: Path) -> None:
        self.path = path

    def pin(self, number: int) -> Line:
        return _line(str(self.path), number)

    def ticks(self) -> float:
        """The clock of the edges."""
        return time.monotonic()

    def ticks_diff(self, later: float, earlier: float) -> float:
        return later - earlier


@cache
def _line(chip: str, number: int) -> Line:
    """One for the process: the kernel would refuse a second claim, even from the same owner."""
    return Line(chip, number)
