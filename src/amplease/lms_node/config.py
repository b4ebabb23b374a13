"""An LMS's config file."""

import hashlib
import socket
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated

from amplease.base.schema import BadValueError, Limits, Pin, entry
from amplease.lms_node.loads.consistency import check_together
from amplease.lms_node.loads.load import Load
from amplease.node_runtime.link.settings import LmsLink
from amplease.node_runtime.pins import PinAccess, PinLibrary
from amplease.node_runtime.switches import Output
from amplease.protocol.messages import MAX_NAME_BYTES

_MACHINE_FILES = ("/sys/firmware/devicetree/base/serial-number", "/etc/machine-id")


@dataclass(frozen=True)
class LmsConfig:
    name: Annotated[str, Limits(1, MAX_NAME_BYTES)] = field(default_factory=socket.gethostname)
    pin_library: PinLibrary = "auto"
    socket: Path | None = None
    link: LmsLink = field(default_factory=LmsLink)
    load: Annotated[tuple[Load, ...], Limits(0, 20_000)] = ()
    gpio_chip: Annotated[str, Limits(1, 255)] | None = None
    heartbeat_pin: Pin | None = None

    def __post_init__(self) -> None:
        for index, load in enumerate(self.load):
            if load.output is None:
                raise BadValueError(f"load{entry(index, load.name)}.pin", "is required")
            if load.output == self.heartbeat_pin:
                raise BadValueError("heartbeat_pin", f'{load.output} clashes with "{load.name}"')
        check_together(self.load)

    @property
    def pin_access(self) -> PinAccess:
        return PinAccess(self.pin_library, self.gpio_chip, self.heartbeat_pin)

    @property
    def outputs(self) -> dict[str, Output]:
        return {load.name: load.output for load in self.load if load.output is not None}

    @property
    def active_high(self) -> dict[Output, bool]:
        return {load.output: load.active_high for load in self.load if load.output is not None}

    def socket_path(self, config_path: Path) -> Path:
        return self.socket or config_path.with_suffix(".sock")

    def node_id(self, config_path: Path) -> int:
        """The same after a restart, and different on another Pi, even one with a cloned card."""
        marks = [self.name.encode(), bytes(config_path.resolve())]
        marks += [path.read_bytes() for path in map(Path, _MACHINE_FILES) if path.is_file()]
        return int.from_bytes(hashlib.sha256(b"\0".join(marks)).digest()[:4], "little")
