"""A CAN bus of simulated slcan adapters, each on a pseudo-terminal that any process can open."""

import os
import random
import select
import tempfile
import threading
import tty
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self


@dataclass(eq=False)
class _Adapter:
    master: int
    slave: int  # Held open, so that the terminal outlives each process that uses it.
    unfinished: bytes = b""
    speed: bytes = b""
    on_bus: bool = False

    def tell(self, data: bytes) -> None:
        with suppress(BlockingIOError):  # Nobody reads: an overrun, as on a real port.
            os.write(self.master, data)


class SerialBus:
    """Frames pass at once between open adapters of equal bitrate. There is no arbitration.

    with SerialBus(ports=3) as bus:  # The BMS, one LMS, and `bus.link(2)` for a tool.
        async with running_rig(scenario, links=bus.links(1)) as rig: ...
    """

    def __init__(
        self,
        ports: int,
        on_frame: Callable[[int, bytes], None] | None = None,
        *,
        loss: float = 0.0,
        echo: bool = False,
    ) -> None:
        """`on_frame` gets the port and the line of each frame, on the bus's own thread.

        Each adapter misses the share `loss` of the frames, and with `echo` hears its own too.
        """
        self._loss = loss
        self._echo = echo
        self._rng = random.Random(0)
        self._folder = tempfile.TemporaryDirectory(prefix="amplease-can-")
        self.channels = [f"{self._folder.name}/can{port}" for port in range(ports)]
        self._on_frame = on_frame
        self._adapters: dict[int, _Adapter] = {}
        self._lock = threading.Lock()
        self._bell = os.eventfd(0, os.EFD_NONBLOCK | os.EFD_CLOEXEC)
        self._running = True
        self._thread = threading.Thread(target=self._relay, name="serial bus", daemon=True)
        for port in range(ports):
            self.plug(port)
        self._thread.start()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._running = False
        os.eventfd_write(self._bell, 1)
        self._thread.join()
        for port in list(self._adapters):
            self.unplug(port)
        os.close(self._bell)
        self._folder.cleanup()

    def link(self, port: int) -> dict[str, Any]:
        """A `[link]` table, less its key: the BMS's for port 0, and otherwise an LMS's."""
        address = {"address": port} if port else {}
        return {"can": {"interface": "slcan", "channel": self.channels[port], **address}}

    def links(self, lms_nodes: int) -> list[dict[str, Any]]:
        return [self.link(port) for port in range(1 + lms_nodes)]

    def plug(self, port: int) -> None:
        master, slave = os.openpty()
        tty.setraw(slave)
        os.set_blocking(master, False)
        with self._lock:
            self._adapters[port] = _Adapter(master, slave)
        Path(self.channels[port]).symlink_to(os.ttyname(slave))
        os.eventfd_write(self._bell, 1)

    def unplug(self, port: int) -> None:
        Path(self.channels[port]).unlink()
        with self._lock:
            adapter = self._adapters.pop(port)
            os.close(adapter.master)
            os.close(adapter.slave)
        os.eventfd_write(self._bell, 1)

    def on_bus(self, port: int) -> bool:
        """Whether a process has set the adapter up and opened its channel."""
        with self._lock:
            return port in self._adapters and self._adapters[port].on_bus

    def bus_off(self, port: int) -> None:
        """The adapter falls silent until its channel is opened again."""
        with self._lock:
            self._adapters[port].on_bus = False

    def garble(self, port: int, data: bytes) -> None:
        """The adapter sends these bytes to its process."""
        with self._lock:
            self._adapters[port].tell(data)

    def _relay(self) -> None:
        while self._running:
            with self._lock:
                masters = [adapter.master for adapter in self._adapters.values()]
            poller = select.poll()
            for fileno in (self._bell, *masters):
                poller.register(fileno, select.POLLIN)
            poller.poll()
            with suppress(BlockingIOError):
                os.eventfd_read(self._bell)
            with self._lock:
                for port, adapter in self._adapters.items():
                    with suppress(BlockingIOError):
                        data = adapter.unfinished + os.read(adapter.master, 4096)
                        *lines, adapter.unfinished = data.split(b"\r")
                        for line in lines:
                            adapter.tell(self._obey(port, adapter, line))

    def _obey(self, port: int, adapter: _Adapter, line: bytes) -> bytes:
        """Carry out one command, and give the adapter's answer."""
        command = line[:1]
        if command in (b"T", b"t", b"R", b"r") and adapter.on_bus:
            if self._on_frame:
                self._on_frame(port, line)
            for other in self._adapters.values():
                hears = (self._echo or other is not adapter) and self._rng.random() >= self._loss
                if hears and other.on_bus and other.speed == adapter.speed:
                    other.tell(line + b"\r")
            return b"Z\r" if command.isupper() else b"z\r"
        if command == b"S" and not adapter.on_bus:
            adapter.speed = line
        elif command == (b"C" if adapter.on_bus else b"O"):
            adapter.on_bus = not adapter.on_bus
        else:
            return b"\a"
        return b"\r"
