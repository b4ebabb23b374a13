"""The `[link]` table that both nodes have, and the key that it names."""

import asyncio
import ipaddress
import os
import re
from dataclasses import dataclass, replace
from pathlib import Path

from amplease.base.endpoint import Endpoint
from amplease.base.errors import AmpleaseError, InputError
from amplease.base.schema import BadValueError
from amplease.base.text import describe, read_text
from amplease.node_runtime.link.can_settings import CanBus, LmsCanBus
from amplease.protocol.can.identifiers import BMS_ADDRESS
from amplease.protocol.transport import Transport
from amplease.protocol.udp import UdpTransport

DEFAULT_ENDPOINT = Endpoint("127.0.0.1", 5219)
CREDENTIAL = "amplease.key"


@dataclass(frozen=True)
class Link:
    key_file: Path | None = None
    insecure: bool = False

    def _check(self, key: str, endpoint: Endpoint, can: CanBus | None) -> None:
        if can and endpoint != DEFAULT_ENDPOINT:
            raise BadValueError(key, "is for UDP, and [link.can] chooses CAN; keep one of them")
        if self.key_file or self.insecure:
            return
        if can:
            raise BadValueError(
                "can",
                "anyone on the bus can send, so it needs key_file, or insecure = true, in [link]",
            )
        if not is_loopback(endpoint.host):
            raise BadValueError(
                key, f"{endpoint} is beyond loopback, so it needs key_file, or insecure = true"
            )

    def key(self) -> bytes:
        """The shared key. Without a key file it is empty, and anyone can make frames."""
        if self.key_file is None:
            return b""
        # Under systemd the file is root's alone, and the service is handed a copy.
        credentials = os.environ.get("CREDENTIALS_DIRECTORY")
        if credentials and (Path(credentials) / CREDENTIAL).exists():
            return read_key(Path(credentials) / CREDENTIAL)
        return read_key(self.key_file)


@dataclass(frozen=True)
class BmsLink(Link):
    listen: Endpoint = DEFAULT_ENDPOINT
    can: CanBus | None = None

    def __post_init__(self) -> None:
        self._check("listen", self.listen, self.can)

    def open(self, loop: asyncio.AbstractEventLoop) -> Transport:
        return self.can.open(loop, BMS_ADDRESS) if self.can else listen_udp(loop, self.listen)

    def __str__(self) -> str:
        return str(self.can or self.listen)

    def from_outside(self) -> "LmsLink":
        """The link by which a tool on this machine reaches the BMS."""
        if self.can:
            spare = LmsCanBus(self.can.interface, self.can.channel, self.can.bitrate, None)
            return LmsLink(self.key_file, self.insecure, can=spare)
        host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(self.listen.host, self.listen.host)
        return LmsLink(self.key_file, self.insecure, bms=Endpoint(host, self.listen.port))


@dataclass(frozen=True)
class LmsLink(Link):
    bms: Endpoint = DEFAULT_ENDPOINT
    can: LmsCanBus | None = None

    def __post_init__(self) -> None:
        self._check("bms", self.bms, self.can)

    def open(self, loop: asyncio.AbstractEventLoop) -> Transport:
        if self.can:
            return self.can.open(loop, self.can.address)
        return UdpTransport(loop, bms=self.bms)

    def __str__(self) -> str:
        return str(self.can or self.bms)

    def for_tool(self) -> "LmsLink":
        """The same link for a tool, which must leave the LMS's CAN address to the LMS."""
        return replace(self, can=replace(self.can, address=None)) if self.can else self


def listen_udp(loop: asyncio.AbstractEventLoop, endpoint: Endpoint) -> UdpTransport:
    try:
        return UdpTransport(loop, listen=endpoint)
    except OSError as error:
        raise AmpleaseError(f"cannot listen on {endpoint}: {describe(error)}") from None


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def read_key(path: Path) -> bytes:
    digits = "".join(read_text(path, 2**20).split())
    if not re.fullmatch(r"([0-9a-fA-F]{2}){16,64}", digits):
        raise InputError(
            f"{path}: a key is 32 to 128 hexadecimal digits; `amplease-bms keygen` makes one"
        )
    return bytes.fromhex(digits)
