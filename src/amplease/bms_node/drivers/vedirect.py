"""Victron's battery monitors and chargers, through the text that they send on VE.Direct."""

import logging
import re
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple, Protocol

from amplease.base.errors import HardwareError
from amplease.bms_node.drivers.polling import PollingDriver
from amplease.bms_node.sensor import FULL_SCALE, Measurement, SensorSpec, longest_gap_s
from amplease.node_runtime.pins import PinFactory

log = logging.getLogger(__name__)

INTERVAL_S = 1.0
STEP_A = 0.001
_POLL_S = 0.1
# Taken to be a mean over the second before its block, and a block takes up to 0.2 s to send.
_AGE_S = INTERVAL_S + 0.2
LAG_S = _AGE_S + _POLL_S
_MAX_BLOCK_BYTES = 1024  # Real ones have under 300.
_READ_BYTES = 4096  # The kernel keeps no more.
# A checksum may be any byte, even the colon that starts a hex frame.
_CHECKSUM_OR_HEX = re.compile(rb"\r\nChecksum\t.|(:[0-9A-Fa-f]+\n)", re.DOTALL)
_WHOLE_NUMBER = re.compile(rb"-?\d{1,9}")


class Block(NamedTuple):
    current_a: float  # Positive discharges, which is the opposite of Victron's sign.
    voltage_v: float
    from_monitor: bool  # Otherwise from a charger, which sees only its own current.


class SerialPort(Protocol):
    def read(self, size: int, /) -> bytes:
        """What has arrived, without waiting."""

    def close(self) -> None: ...


def port_opener(factory: PinFactory, path: Path) -> Callable[[], SerialPort]:
    """For the kernel's port, unless the pin factory simulates one."""
    if hasattr(factory, "serial"):
        return lambda: factory.serial(path.name)
    try:
        from serial import Serial
    except ImportError:
        raise HardwareError(
            "VE.Direct needs pyserial",
            'run `sudo apt install python3-serial`, or pip install ".[pi]"',
        ) from None
    return lambda: Serial(str(path), 19200, timeout=0, exclusive=True)


class BlockParser:
    """Takes bytes in any pieces. Only a block whose bytes sum to zero is believed."""

    def __init__(self) -> None:
        self._unread = b""

    def feed(self, data: bytes) -> list[Block]:
        blocks = []
        unread = self._unread + data
        while found := _CHECKSUM_OR_HEX.search(unread):
            if found[1]:
                unread = unread[: found.start()] + unread[found.end() :]
                continue
            text, unread = unread[unread.find(b"\r\n") : found.end()], unread[found.end() :]
            if sum(text) % 256 == 0 and (block := _block_of(text)):
                blocks.append(block)
        self._unread = unread[-_MAX_BLOCK_BYTES:]
        return blocks


def _block_of(text: bytes) -> Block | None:
    """A monitor also sends blocks of history, and dashes for what it does not know."""
    fields = {line.partition(b"\t")[0]: line.partition(b"\t")[2] for line in text.split(b"\r\n")}
    milliamps, millivolts = fields.get(b"I", b""), fields.get(b"V", b"")
    if not (_WHOLE_NUMBER.fullmatch(milliamps) and _WHOLE_NUMBER.fullmatch(millivolts)):
        return None
    return Block(-int(milliamps) / 1000, int(millivolts) / 1000, b"CE" in fields)


class VeDirect(PollingDriver):
    """The port is opened again whenever it fails, as a USB cable may be plugged in again."""

    def __init__(
        self, open_port: Callable[[], SerialPort], range_a: float, load: str | None = None
    ) -> None:
        self.spec = SensorSpec(range_a)
        self.name = "the VE.Direct port" + (f" of {load!r}" if load else "")
        self._open_port, self._load = open_port, load
        self._port: SerialPort | None = None
        self._parser = BlockParser()
        self._polled_s = 0.0
        self._reported_s: float | None = None
        self._warned = False

    def poll(self, now: float) -> float:
        if self._port is None:
            self._port, self._parser, self._polled_s = self._open_port(), BlockParser(), now
        try:
            data = self._port.read(_READ_BYTES)
        except OSError:
            self._close_port()
            raise
        waited_s, self._polled_s = now - self._polled_s, now
        if data and (blocks := self._parser.feed(data)):
            self._report(blocks[-1], _AGE_S + waited_s, now)
        return _POLL_S

    def close(self) -> None:
        super().close()
        self._close_port()

    def _report(self, block: Block, lag_s: float, now: float) -> None:
        current_a, voltage_v, from_monitor = block
        if not (from_monitor or self._load):
            if not self._warned:
                log.warning("%s has a charger, which does not see the battery's loads", self.name)
            self._warned = True
            return
        elapsed_s = INTERVAL_S if self._reported_s is None else now - self._reported_s
        charge_c, self._reported_s = current_a * min(elapsed_s, longest_gap_s(INTERVAL_S)), now
        clipped = abs(current_a) >= FULL_SCALE * self.spec.range_a
        self._listener.measured(
            Measurement(now, charge_c, current_a, voltage_v, clipped, lag_s, self._load)
        )

    def _close_port(self) -> None:
        port, self._port = self._port, None
        if port:
            port.close()
