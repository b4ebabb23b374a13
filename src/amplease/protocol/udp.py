"""Frames as UDP datagrams."""

import asyncio
import socket
import threading
from contextlib import suppress
from typing import Any

from amplease.base.endpoint import Endpoint
from amplease.protocol.frames import MAX_FRAME_BYTES
from amplease.protocol.transport import Address, Receiver

# A flood may fill the socket, but timers and pulses get their turn after this many datagrams.
_BATCH = 32
_LOOKUP_INTERVAL_S = 30.0


class UdpTransport:
    """One socket: bound to `listen` for a BMS, or aimed at `bms` for anyone else."""

    def __init__(
        self,
        loop: asyncio.AbstractEventLoop,
        *,
        listen: Endpoint | None = None,
        bms: Endpoint | None = None,
    ) -> None:
        endpoint = listen or bms
        assert endpoint is not None
        family = socket.AF_INET6 if ":" in endpoint.host else socket.AF_INET
        self._loop = loop
        self._socket = socket.socket(family, socket.SOCK_DGRAM)
        self._socket.setblocking(False)
        self._closed = threading.Event()
        self._bms: Any = None
        try:
            if listen:
                self._socket.bind(listen)
        except OSError:
            self._socket.close()
            raise
        if bms and not self._look_up(bms, socket.AI_NUMERICHOST):
            threading.Thread(target=self._follow_name, args=(bms,), daemon=True).start()

    @property
    def port(self) -> int:
        return int(self._socket.getsockname()[1])

    def start(self, receiver: Receiver) -> None:
        self._loop.add_reader(self._socket, self._read, receiver)

    def send(self, data: bytes, to: Address = None, *, urgent: bool = False) -> None:
        address: Any = to or self._bms
        if address is not None:
            with suppress(OSError):  # No route or a full queue is packet loss like any other.
                self._socket.sendto(data, address)

    def close(self) -> None:
        if not self._closed.is_set():
            self._closed.set()
            self._loop.remove_reader(self._socket)
            self._socket.close()

    def _read(self, receiver: Receiver) -> None:
        for _ in range(_BATCH):
            try:
                data, sender = self._socket.recvfrom(MAX_FRAME_BYTES + 1)
            except OSError:
                return
            receiver(data, sender)

    def _look_up(self, bms: Endpoint, flags: int = 0) -> bool:
        try:
            found = socket.getaddrinfo(*bms, self._socket.family, socket.SOCK_DGRAM, 0, flags)
        except (OSError, UnicodeError):
            return False
        self._bms = found[0][4]
        return True

    def _follow_name(self, bms: Endpoint) -> None:
        # A name can block, be unknown at boot, or move; none of that may stall a lease.
        while not self._closed.wait(0):
            self._closed.wait(_LOOKUP_INTERVAL_S if self._look_up(bms) else 1.0)
