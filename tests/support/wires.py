"""Each kind of link behind one face: a `[link]` table for each port, and a plug to pull."""

import asyncio
import errno
import os
import secrets
import select
import socket
import struct
import threading
from contextlib import ExitStack, suppress
from functools import partial
from unittest import mock

from amplease.base.schema import structure
from amplease.node_runtime.link.settings import BmsLink, LmsLink
from amplease.sim.hardware.slcan_bus import SerialBus
from amplease.sim.runners.real_processes import free_port

PATIENCE_S = 30.0


async def until(condition):
    async with asyncio.timeout(PATIENCE_S):
        while not condition():
            await asyncio.sleep(0.005)


def link_of(wires, port):
    return structure(LmsLink if port else BmsLink, {**wires.link(port), "insecure": True})


class End:
    """A started transport, and what has reached it."""

    def __init__(self, link):
        self.transport = link.open(asyncio.get_running_loop())
        self.send = self.transport.send
        self.got = []
        self.transport.start(lambda data, sender: self.got.append((data, sender)))

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.transport.close()

    def sender_of(self, data):
        return next((sender for each, sender in self.got if each == data), None)

    async def reach(self, other, to=None, data=None, *, urgent=False):
        """Repeat a frame until it arrives, as a node does. Returns who it came from."""
        data = data or secrets.token_bytes(20)
        async with asyncio.timeout(PATIENCE_S):
            while True:
                self.send(data, to, urgent=urgent)
                for _ in range(100):
                    await asyncio.sleep(0.002)
                    if (sender := other.sender_of(data)) is not None:
                        return sender


class UdpWires:
    """Each LMS reaches the BMS through a relay of its own on loopback."""

    def __init__(self, ports):
        self._bms = ("127.0.0.1", free_port())
        self._cleanup = ExitStack()
        self._fronts = {port: self._socket() for port in range(1, ports)}
        self._unplugged = set()
        self._running = True
        self._thread = threading.Thread(target=self._relay, daemon=True)
        self._thread.start()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._running = False
        self._thread.join()
        self._cleanup.close()

    def link(self, port):
        if port:
            return {"bms": f"127.0.0.1:{self._fronts[port].getsockname()[1]}"}
        return {"listen": f"127.0.0.1:{self._bms[1]}"}

    def unplug(self, port):
        self._unplugged.add(port)

    def plug(self, port):
        self._unplugged.remove(port)

    def _socket(self):
        opened = self._cleanup.enter_context(socket.socket(type=socket.SOCK_DGRAM))
        opened.bind(("127.0.0.1", 0))
        return opened

    def _relay(self):
        ports = {front: port for port, front in self._fronts.items()}
        backs, clients = {}, {}
        while self._running:
            for ready in select.select([*ports, *clients], [], [], 0.02)[0]:
                data, sender = ready.recvfrom(2048)
                front, client = clients.get(ready, (ready, sender))
                if self._unplugged & {0, ports[front]}:
                    continue
                if ready is not front:
                    front.sendto(data, client)
                    continue
                if client not in backs:
                    backs[client] = self._socket()
                    clients[backs[client]] = front, client
                backs[client].sendto(data, self._bms)


class VirtualWires:
    """python-can's own bus within one process. It cannot be unplugged."""

    def __init__(self, ports):
        self.channel = secrets.token_hex(4)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        pass

    def link(self, port):
        address = {"address": port} if port else {}
        return {"can": {"interface": "virtual", "channel": self.channel, **address}}


class KernelWires:
    """Stands in for the kernel's CAN sockets, under python-can's real SocketCAN driver."""

    def __init__(self, ports):
        prefix = secrets.token_hex(4)
        self.channels = [f"{prefix}can{port}" for port in range(ports)]
        self.sockets = []  # All that were ever bound.
        self.absent = set()
        self.full = set()
        self._patch = mock.patch(
            "can.interfaces.socketcan.socketcan.create_socket", partial(_CanSocket, self)
        )

    def __enter__(self):
        self._patch.start()
        return self

    def __exit__(self, *_):
        self._patch.stop()

    def link(self, port):
        return {"can": {"channel": self.channels[port], **({"address": port} if port else {})}}

    def opened(self, port):
        return sum(each.port == port for each in self.sockets)

    def unplug(self, port):
        self.absent.add(port)

    def plug(self, port):
        self.absent.remove(port)

    def error_frame(self, port, error_class):
        for each in self.sockets:
            if each.port == port:
                each.deliver(struct.pack("=IB3x8x", 0x20000000 | error_class, 8))


class _CanSocket(socket.socket):
    _RAW_LEVEL, _FILTER_OPTION = 101, 1  # From linux/can/raw.h.

    def __init__(self, wires):
        near, self._far = socket.socketpair(socket.AF_UNIX, socket.SOCK_DGRAM)
        super().__init__(fileno=near.detach())
        self._far.setblocking(False)
        self._wires = wires
        self._filters = [(0, 0)]
        self.port = None

    def setsockopt(self, level, option, value):
        if level != self._RAW_LEVEL:
            super().setsockopt(level, option, value)
        elif option == self._FILTER_OPTION:
            self._filters = list(struct.iter_unpack("=II", value))

    def bind(self, address):
        self.port = self._wires.channels.index(address[0])
        if self.port in self._wires.absent:
            self.close()
            raise OSError(errno.ENODEV, os.strerror(errno.ENODEV))
        self._wires.sockets.append(self)

    def send(self, frame):
        for ports, code in ((self._wires.absent, errno.ENXIO), (self._wires.full, errno.ENOBUFS)):
            if self.port in ports:
                raise OSError(code, os.strerror(code))
        (identifier,) = struct.unpack_from("=I", frame)
        for other in self._wires.sockets:
            wanted = any((identifier ^ value) & mask == 0 for value, mask in other._filters)
            if other is not self and wanted and other.port not in self._wires.absent:
                other.deliver(frame)
        return len(frame)

    def deliver(self, frame):
        with suppress(OSError):
            self._far.send(frame)

    def close(self):
        self._far.close()
        super().close()


WIRES = {"udp": UdpWires, "slcan": SerialBus, "socketcan": KernelWires, "virtual": VirtualWires}
