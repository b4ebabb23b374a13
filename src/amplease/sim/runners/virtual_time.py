"""An event loop that jumps from one timer to the next."""

import heapq
import itertools
from collections.abc import Callable
from typing import Any


class TimerHandle:
    __slots__ = ("arguments", "callback")

    def __init__(self, callback: Callable[..., object], arguments: tuple[Any, ...]) -> None:
        self.callback: Callable[..., object] | None = callback
        self.arguments = arguments

    def cancel(self) -> None:
        self.callback = None


class VirtualLoop:
    def __init__(self, now: float = 0.0) -> None:
        self._now = now
        self._timers: list[tuple[float, int, TimerHandle]] = []
        self._order = itertools.count()

    def time(self) -> float:
        return self._now

    def call_at(self, when: float, callback: Callable[..., object], *args: Any) -> TimerHandle:
        timer = TimerHandle(callback, args)
        when = when if when > self._now else self._now
        heapq.heappush(self._timers, (when, next(self._order), timer))
        return timer

    def call_soon_threadsafe(self, callback: Callable[..., object], *args: Any) -> TimerHandle:
        return self.call_at(self._now, callback, *args)

    def run_until(self, end_s: float) -> None:
        timers = self._timers
        while timers and timers[0][0] <= end_s:
            when, _, timer = heapq.heappop(timers)
            if timer.callback:
                self._now = when
                timer.callback(*timer.arguments)
        self._now = max(self._now, end_s)


class NodeLoop:
    """The loop as one node sees it: its clock has an origin and a rate of its own."""

    def __init__(self, world: VirtualLoop, offset_s: float, rate: float) -> None:
        self._world = world
        self._offset_s = offset_s
        self._rate = rate

    def time(self) -> float:
        return self._offset_s + self._world.time() * self._rate

    def local(self, world_s: float) -> float:
        return self._offset_s + world_s * self._rate

    def world(self, local_s: float) -> float:
        return (local_s - self._offset_s) / self._rate

    def call_at(self, when: float, callback: Callable[..., object], *args: Any) -> TimerHandle:
        return self._world.call_at((when - self._offset_s) / self._rate, callback, *args)

    def call_soon_threadsafe(self, callback: Callable[..., object], *args: Any) -> TimerHandle:
        return self._world.call_soon_threadsafe(callback, *args)
