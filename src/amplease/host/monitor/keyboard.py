"""The key that ends the terminal view."""

import asyncio
import os
import termios
import tty
from collections.abc import Iterator
from contextlib import contextmanager, suppress

_STDIN = 0


@contextmanager
def quit_key() -> Iterator[asyncio.Event]:
    """An event that q sets. Meanwhile the terminal echoes nothing over the view."""
    pressed = asyncio.Event()
    if not _has_the_keyboard():
        yield pressed
        return

    def read() -> None:
        with suppress(OSError):
            keys = os.read(_STDIN, 1024)
            if keys and b"q" not in keys.lower():
                return
        pressed.set()  # Also when the terminal has gone.

    loop, before = asyncio.get_running_loop(), termios.tcgetattr(_STDIN)
    tty.setcbreak(_STDIN)
    loop.add_reader(_STDIN, read)
    try:
        yield pressed
    finally:
        loop.remove_reader(_STDIN)
        with suppress(termios.error):
            termios.tcsetattr(_STDIN, termios.TCSAFLUSH, before)


def _has_the_keyboard() -> bool:
    """A job in the background would be stopped for touching it."""
    try:
        return os.tcgetpgrp(_STDIN) == os.getpgrp()
    except OSError:
        return False
