"""The part of an event loop that the nodes use. asyncio has it, and so has the bench."""

import math
from collections.abc import Callable
from typing import Any, Protocol


class Handle(Protocol):
    def cancel(self) -> None: ...


class Loop(Protocol):
    def time(self) -> float: ...

    def call_at(self, when: float, callback: Callable[..., object], *args: Any) -> Handle: ...

    def call_soon_threadsafe(self, callback: Callable[..., object], *args: Any) -> Handle: ...


class Timer:
    """One timer that is moved often and rings rarely."""

    def __init__(self, loop: Loop, ring: Callable[[float], None]) -> None:
        self._loop = loop
        self._ring = ring
        self._handle: Handle | None = None
        self._when = math.inf

    def set(self, when: float) -> None:
        if when == self._when:
            return
        if self._handle:
            self._handle.cancel()
        self._when = when
        self._handle = self._loop.call_at(when, self._fire) if when < math.inf else None

    def cancel(self) -> None:
        self.set(math.inf)

    def _fire(self) -> None:
        # A loop may call a hair early; the owner must see its deadline as reached.
        now = max(self._loop.time(), self._when)
        self._handle, self._when = None, math.inf
        self._ring(now)
