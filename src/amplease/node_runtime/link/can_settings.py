"""The `[link.can]` table."""

import asyncio
import re
from dataclasses import dataclass
from typing import Annotated, Literal

from amplease.base.errors import AmpleaseError
from amplease.base.schema import BadValueError, Limits
from amplease.protocol.can.identifiers import LMS_ADDRESSES
from amplease.protocol.transport import Transport

_SLCAN_BITRATES = (100_000, 125_000, 250_000, 500_000, 750_000, 1_000_000)


@dataclass(frozen=True)
class CanBus:
    # Not python-can's whole list: `udp_multicast` and `socketcand` send to the network.
    interface: Literal["socketcan", "slcan", "virtual"] = "socketcan"
    channel: Annotated[str, Limits(1, 4096)] = "can0"
    bitrate: Annotated[int, Limits(100_000, 1_000_000)] = 500_000

    def __post_init__(self) -> None:
        if self.interface == "socketcan" and not re.fullmatch(r"[\w.-]{1,15}", self.channel):
            raise BadValueError(
                "channel",
                f'must name a network interface such as "can0", not "{self.channel}"; '
                'a serial port needs interface = "slcan"',
            )
        if self.interface != "slcan":
            return
        # pyserial would also take a URL, and connect to it.
        if "://" in self.channel or not re.fullmatch(r"/[^@\0]+(@[1-9]\d{3,7})?", self.channel):
            raise BadValueError(
                "channel",
                f'must look like "/dev/ttyACM0" or "/dev/ttyUSB0@921600", not "{self.channel}"',
            )
        if self.bitrate not in _SLCAN_BITRATES:
            known = ", ".join(map(str, _SLCAN_BITRATES))
            raise BadValueError("bitrate", f"slcan has {known}, and not {self.bitrate}")

    def open(self, loop: asyncio.AbstractEventLoop, address: int | None) -> Transport:
        """An absent adapter is no error: the transport keeps trying it."""
        from amplease.protocol.can.adapter import Wiring
        from amplease.protocol.can.transport import CanTransport

        try:
            return CanTransport(loop, Wiring(self.interface, self.channel, self.bitrate), address)
        except OSError as error:
            wanted = "a spare address" if address is None else f"address {address}"
            raise AmpleaseError(f"cannot take {wanted} on {self}: {error.strerror}") from None

    def __str__(self) -> str:
        return f"CAN {self.channel} ({self.interface}, {self.bitrate / 1000:g} kbit/s)"


@dataclass(frozen=True)
class LmsCanBus(CanBus):
    # None, which no file can say, is for a tool: it takes a spare address.
    address: Annotated[int, Limits(LMS_ADDRESSES[0], LMS_ADDRESSES[-1])] | None = 1
