"""What a node needs of a link. Frames may be lost, repeated or reordered on the way."""

from collections.abc import Callable, Hashable
from typing import Protocol, runtime_checkable

from amplease.protocol.state import Vitals

Address = Hashable
Receiver = Callable[[bytes, Address], None]


class Transport(Protocol):
    def start(self, receiver: Receiver) -> None:
        """Hand each arriving frame and its sender to `receiver`, on the event loop."""

    def send(self, data: bytes, to: Address = None, *, urgent: bool = False) -> None:
        """Send a frame, or drop it; never block or raise. `to=None` means the BMS."""

    def close(self) -> None: ...


@runtime_checkable
class Publisher(Protocol):
    """A transport that also broadcasts the BMS's vital signs, as on a vehicle's bus."""

    def publish(self, vitals: Vitals) -> None: ...
