"""Things that each have one due time, which may be changed cheaply."""

import heapq
import itertools
import math
from collections.abc import Hashable
from typing import Generic, TypeVar

T = TypeVar("T", bound=Hashable)


class TimerQueue(Generic[T]):
    def __init__(self) -> None:
        self._due: dict[T, float] = {}
        self._heap: list[tuple[float, int, T]] = []  # Outdated entries are skipped when met.
        self._order = itertools.count()

    def set(self, item: T, when: float) -> None:
        if when == math.inf:
            self._due.pop(item, None)
        elif self._due.get(item) != when:
            self._due[item] = when
            heapq.heappush(self._heap, (when, next(self._order), item))
        if len(self._heap) > 2 * len(self._due) + 64:
            self._heap = sorted((at, next(self._order), each) for each, at in self._due.items())

    def next_s(self) -> float:
        heap = self._heap
        while heap and self._due.get(heap[0][2]) != heap[0][0]:
            heapq.heappop(heap)
        return heap[0][0] if heap else math.inf

    def take_due(self, now: float) -> list[T]:
        due = []
        while self.next_s() <= now:
            item = heapq.heappop(self._heap)[2]
            del self._due[item]
            due.append(item)
        return due
