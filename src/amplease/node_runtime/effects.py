"""What a core asks its shell to do."""

from dataclasses import dataclass

from amplease.node_runtime.switches import Output
from amplease.protocol.events import Event
from amplease.protocol.transport import Address


@dataclass(frozen=True, slots=True)
class Send:
    data: bytes
    to: Address = None
    urgent: bool = False


@dataclass(frozen=True, slots=True)
class SetSwitch:
    output: Output
    on: bool


Effect = Send | SetSwitch | Event
