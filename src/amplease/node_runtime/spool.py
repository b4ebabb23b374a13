"""Output that never holds up a daemon. A pager or a frozen terminal must not keep a load on."""

import logging
import os
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TextIO

from amplease.node_runtime.command_line import PlainFormatter

MOST_BYTES = 2**19
_LAST_WORDS_S = 2.0


class Spool:
    """Lines for one stream, written by a thread. Beyond `MOST_BYTES` of them, new ones are lost."""

    def __init__(self, stream: TextIO) -> None:
        self.error: OSError | None = None  # Of the latest write.
        self._descriptor, self._encoding = stream.fileno(), stream.encoding
        self._waiting = bytearray()
        self._changed = threading.Condition()
        threading.Thread(target=self._write_out, name="spool", daemon=True).start()

    def put(self, line: str) -> bool:
        """Whether there was room for it."""
        with self._changed:
            if len(self._waiting) >= MOST_BYTES:
                return False
            self._waiting += f"{line}\n".encode(self._encoding, "backslashreplace")
            self._changed.notify_all()
            return True

    def drain(self, timeout_s: float = _LAST_WORDS_S) -> None:
        with self._changed:
            self._changed.wait_for(lambda: not self._waiting, timeout_s)

    def _write_out(self) -> None:
        while True:
            with self._changed:
                self._changed.wait_for(lambda: self._waiting)
                line = self._waiting[: self._waiting.index(b"\n") + 1]
            try:  # Not through the stream, whose lock would be held at exit.
                done, self.error = os.write(self._descriptor, line), None
            except OSError as error:
                done, self.error = len(line), error
            with self._changed:
                del self._waiting[:done]
                self._changed.notify_all()


class _SpooledLog(logging.Handler):
    def __init__(self, spool: Spool) -> None:
        super().__init__()
        self.setFormatter(PlainFormatter())
        self._spool, self._lost = spool, 0

    def emit(self, record: logging.LogRecord) -> None:
        loss = f"warning: {self._lost} lines of this log were lost, as nothing read it\n"
        kept = self._spool.put((loss if self._lost else "") + self.format(record))
        self._lost = 0 if kept else self._lost + 1


@contextmanager
def spooled_log() -> Iterator[None]:
    """Put a spool between the log and standard error."""
    root = logging.getLogger()
    direct, spool = root.handlers, Spool(sys.stderr)
    root.handlers = [_SpooledLog(spool)]
    try:
        yield
    finally:
        spool.drain()
        root.handlers = direct
