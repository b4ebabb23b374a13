"""Unix sockets at paths of any length."""

import os
import socket
import struct
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from amplease.base.errors import AmpleaseError
from amplease.base.text import describe

_LONGEST_PATH = 100
# With its queue full, a listener that has stalled would make a caller wait for ever.
_CONNECT_S = 5


def connect(path: Path) -> socket.socket:
    connection = socket.socket(socket.AF_UNIX)
    try:
        _limit_waits(connection, _CONNECT_S)
        with _short(path) as address:
            connection.connect(address)
        _limit_waits(connection, 0)
    except OSError:
        connection.close()
        raise
    return connection


def listen(path: Path) -> socket.socket:
    """Take over a dead process's socket, but not a live one's. Owner and group may connect."""
    try:
        connect(path).close()
    except BlockingIOError:
        raise AmpleaseError(f"{path}: another process listens there, and has stalled") from None
    except OSError:
        pass
    else:
        raise AmpleaseError(f"{path}: another process is already listening there")
    listener = socket.socket(socket.AF_UNIX)
    try:
        if path.is_socket():
            path.unlink()
        with _short(path) as address:
            listener.bind(address)
        path.chmod(0o660)
        listener.listen()
    except OSError as error:
        listener.close()
        raise AmpleaseError(f"{path}: cannot listen there: {describe(error)}") from None
    return listener


def _limit_waits(connection: socket.socket, seconds: int) -> None:
    """Python's own timeout would not wait for room in the queue at all."""
    size = len(connection.getsockopt(socket.SOL_SOCKET, socket.SO_SNDTIMEO, 16))
    timeval = struct.pack("qq" if size == 16 else "ii", seconds, 0)
    connection.setsockopt(socket.SOL_SOCKET, socket.SO_SNDTIMEO, timeval)


@contextmanager
def _short(path: Path) -> Iterator[str]:
    if len(bytes(path)) <= _LONGEST_PATH:
        yield str(path)
        return
    folder = os.open(path.parent, os.O_RDONLY)
    try:
        yield f"/proc/self/fd/{folder}/{path.name}"
    finally:
        os.close(folder)
