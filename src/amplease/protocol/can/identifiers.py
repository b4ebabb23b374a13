"""Who may send what on a CAN bus. The 29-bit identifiers lie in J1939's proprietary ranges."""

from typing import NamedTuple

BMS_ADDRESS = 0
LMS_ADDRESSES = range(1, 128)
TOOL_ADDRESSES = range(128, 254)

# The lowest identifier wins arbitration, and the priority is its top three bits.
# All that the BMS sends outranks routine frames to it: a frame that kept losing would hold up a
# revocation behind it in the BMS's adapter.
_URGENT, _FROM_BMS, _TO_BMS = 1, 5, 6
STATUS_IDENTIFIERS = (0x14FF5000, 0x14FF5100, 0x14FF5200)

_TRANSFER = 0x00EF0000
_TRANSFER_MASK = 0x02FF0000
REPAIR = 0x01000000  # Set in a transfer's identifier, for what `repair.py` sends.


class CanFrame(NamedTuple):
    """A classic data frame with an extended identifier."""

    identifier: int
    data: bytes


class Route(NamedTuple):
    """One direction of an ISO-TP connection."""

    urgent: bool
    target: int
    source: int

    @property
    def identifier(self) -> int:
        priority = _URGENT if self.urgent else _TO_BMS if self.target == BMS_ADDRESS else _FROM_BMS
        return priority << 26 | _TRANSFER | self.target << 8 | self.source

    @property
    def back(self) -> "Route":
        return Route(self.urgent, self.source, self.target)


def route_between(source: int, target: int, *, urgent: bool) -> Route | None:
    """None unless one end is the BMS, and the other an LMS or a tool."""
    low, high = sorted((source, target))
    if low != BMS_ADDRESS or not (high in LMS_ADDRESSES or high in TOOL_ADDRESSES):
        return None
    return Route(urgent, target, source)


def route_of(identifier: int) -> Route | None:
    """Of a transfer or its repair. None for status frames, and for other devices' traffic."""
    identifier &= ~REPAIR
    route = route_between(
        identifier & 0xFF, identifier >> 8 & 0xFF, urgent=identifier >> 26 == _URGENT
    )
    return route if route and route.identifier == identifier else None


def filters_for(address: int) -> list[tuple[int, int]]:
    """Identifier and mask of what is sent to an address, and of what a double sends from it."""
    return [
        (_TRANSFER | address << 8, _TRANSFER_MASK | 0xFF00),
        (_TRANSFER | address, _TRANSFER_MASK | 0x00FF),
    ]
