"""Lets the processes of one machine use one bus: each has its own address, and one the port.

SocketCAN shares an adapter by itself. A serial port cannot be shared: a second reader steals
bytes, and closes the channel when it leaves. So the first process holds the port, and passes the
others' CAN frames on. The locks are abstract socket names, which vanish with their process.
"""

import errno
import hashlib
import os
import random
import socket
from contextlib import ExitStack, suppress

from amplease.protocol.can.adapter import Adapter, BusAdapter, Wiring
from amplease.protocol.can.identifiers import STATUS_IDENTIFIERS, TOOL_ADDRESSES, CanFrame, route_of

MAX_GUESTS = 32
_BATCH = 64


def claim_address(wiring: Wiring, address: int | None) -> tuple[int, socket.socket]:
    """The address, or for None a spare one, and the lock that keeps it until it is closed."""
    spares = random.SystemRandom().sample(TOOL_ADDRESSES, len(TOOL_ADDRESSES))
    for candidate in spares if address is None else [address]:
        if lock := _bind(_name(f"{wiring.interface} {wiring.channel} {candidate}")):
            return candidate, lock
    raise OSError(errno.EADDRINUSE, "another process on this machine has the address")


def open_adapter(wiring: Wiring, address: int) -> Adapter:
    if wiring.interface != "slcan":
        return BusAdapter(wiring, address)
    name = _name(os.path.realpath(wiring.channel.partition("@")[0]))
    listener = _bind(name)
    with ExitStack() as on_failure:
        if listener:
            on_failure.enter_context(listener).listen(MAX_GUESTS)
            adapter: Adapter = _PortServer(BusAdapter(wiring, address), listener, address)
        else:
            adapter = _PortClient(on_failure.enter_context(_socket()), name, address)
        on_failure.pop_all()
    return adapter


class _PortServer:
    """Has the port. A CAN frame for another process on this machine stays off the wire."""

    def __init__(self, port: Adapter, listener: socket.socket, address: int) -> None:
        self._port = port
        self._listener = listener
        self._address = address
        self._clients: dict[socket.socket, int | None] = {}  # Each one's first byte is its address.

    def filenos(self) -> list[int]:
        return [
            *self._port.filenos(),
            *(each.fileno() for each in (self._listener, *self._clients)),
        ]

    def read(self) -> list[CanFrame]:
        self._admit()
        frames = self._port.read()
        for frame in frames if self._clients else ():
            if route := route_of(frame.identifier):  # By its source too, to show up a double.
                self._pass_to(frame, route.target, route.source)
        for client in list(self._clients):
            frames += self._serve(client)
        return frames

    def write(self, frame: CanFrame) -> bool:
        route = route_of(frame.identifier)
        return bool(route and self._pass_to(frame, route.target)) or self._port.write(frame)

    def close(self) -> None:
        self._port.close()
        for each in (self._listener, *self._clients):
            each.close()

    def _admit(self) -> None:
        with suppress(BlockingIOError, ConnectionError):
            client, _ = self._listener.accept()
            client.setblocking(False)
            if len(self._clients) < MAX_GUESTS:
                self._clients[client] = None
            else:
                client.close()

    def _serve(self, client: socket.socket) -> list[CanFrame]:
        try:
            packets = _receive(client)
        except ConnectionError:
            del self._clients[client]
            client.close()
            return []
        if packets and self._clients[client] is None:
            address = self._clients[client] = packets.pop(0)[0]
            if self._address in TOOL_ADDRESSES and address not in TOOL_ADDRESSES:
                # A daemon's link must not end when a tool does.
                raise ConnectionError("a daemon on this machine takes over the adapter")
        own = []
        for frame in _unpack(packets):
            route = route_of(frame.identifier)
            if route and route.target == self._address:
                own.append(frame)
            elif route or frame.identifier in STATUS_IDENTIFIERS:  # No way in to other devices.
                self.write(frame)
        return own

    def _pass_to(self, frame: CanFrame, *addresses: int) -> bool:
        clients = [client for client, address in self._clients.items() if address in addresses]
        for client in clients:
            with suppress(OSError):  # One that does not read loses frames, and holds up nobody.
                client.send(_pack(frame), socket.MSG_NOSIGNAL)
        return bool(clients)


class _PortClient:
    def __init__(self, connection: socket.socket, name: bytes, address: int) -> None:
        self._connection = connection
        connection.connect(name)
        connection.send(bytes([address]), socket.MSG_NOSIGNAL)

    def filenos(self) -> list[int]:
        return [self._connection.fileno()]

    def read(self) -> list[CanFrame]:
        return _unpack(_receive(self._connection))

    def write(self, frame: CanFrame) -> bool:
        try:
            self._connection.send(_pack(frame), socket.MSG_NOSIGNAL)
        except BlockingIOError:
            return False
        return True

    def close(self) -> None:
        self._connection.close()


def _receive(connection: socket.socket) -> list[bytes]:
    packets: list[bytes] = []
    with suppress(BlockingIOError):
        while len(packets) < _BATCH and (packet := connection.recv(12)):
            packets.append(packet)
        if not packets:
            raise ConnectionError("the process that held the adapter has let go of it")
    return packets


def _pack(frame: CanFrame) -> bytes:
    return frame.identifier.to_bytes(4, "big") + frame.data


def _unpack(packets: list[bytes]) -> list[CanFrame]:
    return [CanFrame(int.from_bytes(each[:4], "big"), each[4:]) for each in packets]


def _name(subject: str) -> bytes:
    return b"\0amplease-can-" + hashlib.sha256(os.fsencode(subject)).hexdigest()[:32].encode()


def _socket() -> socket.socket:
    return socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET | socket.SOCK_NONBLOCK)


def _bind(name: bytes) -> socket.socket | None:
    """None if another process has the name."""
    bound = _socket()
    try:
        bound.bind(name)
    except OSError as error:
        bound.close()
        if error.errno == errno.EADDRINUSE:
            return None
        raise
    return bound
