"""Simulated pins for another process.

Start it with `GPIOZERO_PIN_FACTORY=amplease_sim`, and `AMPLEASE_BOARD` set to a board's socket.
"""

import asyncio
import json
import os
import signal
import threading
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

from amplease.node_runtime import unix_socket
from amplease.sim.hardware.board import Board, EdgeListener
from amplease.sim.hardware.pins import WiredFactory


def environment(socket_path: Path) -> dict[str, str]:
    return {"GPIOZERO_PIN_FACTORY": "amplease_sim", "AMPLEASE_BOARD": str(socket_path)}


class RemoteFactory(WiredFactory):
    def __init__(self) -> None:
        if "AMPLEASE_BOARD" not in os.environ:
            raise OSError("AMPLEASE_BOARD must name the socket of a simulated board")
        super().__init__(_RemoteHeader(Path(os.environ["AMPLEASE_BOARD"])))


class _RemoteHeader:
    time = staticmethod(time.monotonic)  # The same in every process of one machine.

    def __init__(self, path: Path) -> None:
        self._path = path
        self._calls = unix_socket.connect(path).makefile("rwb")
        self._lock = threading.Lock()

    def drive(self, pin: int, level: bool | None) -> None:
        with suppress(ConnectionError):  # With the world gone, there is nothing to switch.
            self._call("drive", pin, level)

    def sense(self, pin: int) -> bool | None:
        with suppress(ConnectionError):
            level: bool | None = self._call("sense", pin)
            return level
        return None

    def read_word_data(self, address: int, register: int, /) -> int:
        return int(self._call("read_word_data", address, register))

    def write_word_data(self, address: int, register: int, word: int, /) -> None:
        self._call("write_word_data", address, register, word)

    def read_i2c_block_data(self, address: int, register: int, length: int, /) -> list[int]:
        return list(self._call("read_i2c_block_data", address, register, length))

    def read_serial(self, port: str, /) -> bytes:
        return bytes.fromhex(self._call("read_serial", port))

    def listen(self, listener: EdgeListener) -> None:
        edges = unix_socket.connect(self._path).makefile("rwb")
        edges.write(b'["listen"]\n')
        edges.flush()
        edges.readline()
        threading.Thread(target=_deliver_edges, args=(edges, listener), daemon=True).start()

    def close(self) -> None:
        self._calls.close()

    def _call(self, *words: object) -> Any:
        with self._lock:
            self._calls.write(json.dumps(words).encode() + b"\n")
            self._calls.flush()
            line = self._calls.readline()
        if not line:
            raise ConnectionResetError("the simulated board has gone")
        value, error = json.loads(line)
        if error:
            raise OSError(*error)
        return value


def _deliver_edges(edges: Any, listener: EdgeListener) -> None:
    """On another thread, as with lgpio. A process does not outlive its simulated world."""
    with suppress(OSError):
        for line in edges:
            listener(*json.loads(line))
    os.kill(os.getpid(), signal.SIGTERM)


class BoardConnection(asyncio.Protocol):
    """The board's end of one connection."""

    def __init__(self, board: Board) -> None:
        self._board = board
        self._unread = b""

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        assert isinstance(transport, asyncio.Transport)
        self._transport = transport

    def connection_lost(self, exc: Exception | None) -> None:
        with suppress(ValueError):
            self._board.listeners.remove(self._send)

    def data_received(self, data: bytes) -> None:
        board = self._board
        methods: dict[str, Any] = {
            "drive": board.drive,
            "sense": board.sense,
            "read_word_data": board.read_word_data,
            "write_word_data": board.write_word_data,
            "read_i2c_block_data": board.read_i2c_block_data,
            "read_serial": lambda port: board.read_serial(port).hex(),
            "listen": lambda: board.listen(self._send),
        }
        *lines, self._unread = (self._unread + data).split(b"\n")
        for name, *arguments in map(json.loads, lines):
            try:
                self._send(methods[name](*arguments), None)
            except OSError as error:
                self._send(None, error.args)

    def _send(self, *words: object) -> None:
        self._transport.write(json.dumps(words).encode() + b"\n")
