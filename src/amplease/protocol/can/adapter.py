"""A CAN adapter, through python-can. Any exception means that it has to be opened again."""

import errno
import logging
import os
import re
import time
from collections import deque
from contextlib import suppress
from typing import NamedTuple, Protocol

import can
import serial
from can.interfaces.slcan import slcanBus

from amplease.protocol.can.identifiers import CanFrame, filters_for

# python-can logs each failure to open as well as raising it, and we try twice a second.
logging.getLogger("can.interfaces.socketcan").setLevel(logging.CRITICAL)

BOOT_S = 2.5  # Some serial adapters restart when their port is opened, and miss their setup.
SILENCE_S = 8.0  # An idle LMS pings every 5 s.
_BUS_OFF = 0x40  # In the identifier of a SocketCAN error frame.
_FRAME_BITS = 140  # Eight bytes, an extended identifier and some stuffing.
_LINE_BITS = 270
_BATCH = 64
_MAX_LINE_BYTES = 160  # A CAN FD frame with a time stamp fits.


class Wiring(NamedTuple):
    interface: str
    channel: str
    bitrate: int

    @property
    def frame_s(self) -> float:
        """The time for one CAN frame, on the wire or on a slower serial line to the adapter."""
        baud = self.channel.partition("@")[2] if self.interface == "slcan" else ""
        return max(_FRAME_BITS / self.bitrate, _LINE_BITS / int(baud) if baud else 0.0)


class Adapter(Protocol):
    def filenos(self) -> list[int]:
        """What to wait on before reading. Empty: it has to be polled."""

    def read(self) -> list[CanFrame]:
        """Some of what has arrived, without waiting. Call again until it is empty."""

    def write(self, frame: CanFrame) -> bool:
        """False if the transmit queue is full."""

    def close(self) -> None: ...


class BusAdapter:
    def __init__(self, wiring: Wiring, address: int) -> None:
        self._bus = _open_bus(wiring, address)

    def filenos(self) -> list[int]:
        try:
            return [self._bus.fileno()]
        except NotImplementedError:  # Some of python-can's drivers have none, and are polled.
            return []

    def read(self) -> list[CanFrame]:
        frames = []
        for _ in range(_BATCH):
            try:
                message = self._bus.recv(0)
            except (ValueError, IndexError):
                raise can.CanError("the adapter sent bytes that are not CAN frames") from None
            if message is None:
                break
            if message.is_error_frame:
                if message.arbitration_id & _BUS_OFF:
                    raise can.CanError("bus-off: check the wires, the bitrate and restart-ms")
            elif message.is_extended_id and not (message.is_remote_frame or message.is_fd):
                frames.append(CanFrame(message.arbitration_id, bytes(message.data)))
        return frames

    def write(self, frame: CanFrame) -> bool:
        try:
            self._bus.send(can.Message(arbitration_id=frame.identifier, data=frame.data))
        except BlockingIOError:
            return False
        except can.CanOperationError as error:
            if error.error_code in (None, errno.ENOBUFS, errno.EAGAIN):  # None: its own timeout.
                return False
            raise
        return True

    def close(self) -> None:
        with suppress(OSError, can.CanError):
            self._bus.shutdown()


def _open_bus(wiring: Wiring, address: int) -> can.BusABC:
    if wiring.interface == "slcan":
        return _SerialLineBus(wiring.channel, wiring.bitrate)
    filters = [
        {"can_id": identifier, "can_mask": mask, "extended": True}
        for identifier, mask in filters_for(address)
    ]
    return can.Bus(
        wiring.channel,
        wiring.interface,
        ignore_config=True,
        can_filters=filters if wiring.interface == "socketcan" else None,  # In the kernel.
    )


class _SerialLineBus(slcanBus):
    """python-can's slcan, with other reads and writes of the port.

    Its own wait without limit for a stuck adapter, make two system calls for each byte read, and
    keep a line that is not UTF-8 for ever.
    """

    def __init__(self, channel: str, bitrate: int) -> None:
        self._bitrate = bitrate
        self._lines: deque[bytes] = deque()
        self._unfinished = b""
        self._unsent = b""
        self._set_up_s = time.monotonic() + BOOT_S
        super().__init__(channel, bitrate=bitrate, sleep_after_open=0, timeout=0)

    def shutdown(self) -> None:
        try:
            super().shutdown()
        finally:
            with suppress(Exception):  # Closing would wait half a minute for a stuck adapter.
                if self._unsent:
                    self.serialPortOrig.reset_output_buffer()
            self.serialPortOrig.close()

    def _write(self, string: str) -> None:
        if self._unsent and not self._send_rest():
            raise BlockingIOError(errno.EAGAIN, "the adapter takes no more bytes")
        self._unsent = string.encode() + self.LINE_TERMINATOR
        self._send_rest()

    def _send_rest(self) -> bool:
        with suppress(BlockingIOError):
            self._unsent = self._unsent[os.write(self.fileno(), self._unsent) :]
        return not self._unsent

    def _read(self, timeout: float | None) -> str | None:
        if not self._lines:
            self._read_lines()
        while self._lines:
            line = self._lines.popleft().decode("ascii")
            if line.startswith(("T", "x")):  # Only extended data frames can be ours.
                self._set_up_s = time.monotonic() + SILENCE_S
                return line
        if time.monotonic() > self._set_up_s:  # Silence is all that slcan shows of bus-off.
            self._set_up_s = time.monotonic() + SILENCE_S
            self.set_bitrate(self._bitrate)
        return None

    def _read_lines(self) -> None:
        try:
            arrived = self.serialPortOrig.read(4096)
        except serial.SerialException:
            raise can.CanError("the adapter is unplugged, or another program reads it") from None
        *lines, self._unfinished = re.split(rb"[\r\n\a]", self._unfinished + arrived)
        if len(self._unfinished) > _MAX_LINE_BYTES:
            raise ValueError("a line has no end")
        self._lines.extend(lines)
