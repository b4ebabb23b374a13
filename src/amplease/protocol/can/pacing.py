"""Hands CAN frames to an adapter no faster than the wire carries them.

An adapter's queue is first in, first out. Kept short, it cannot hold up a revocation.
"""

import math
from collections.abc import Callable

from amplease.protocol.can.identifiers import CanFrame

AHEAD_FRAMES = 8  # Fewer than the 10 that Linux queues by default.
FULL_FOR_S = 1.0
_AGAIN_S = 0.002


class SendPacer:
    def __init__(
        self,
        write: Callable[[CanFrame], bool],
        next_frame: Callable[[float], CanFrame | None],
        frame_s: float,
    ) -> None:
        self._write = write
        self._next_frame = next_frame
        self._frame_s = frame_s
        self._wire_free_s = -math.inf
        self._held: CanFrame | None = None
        self._held_s = 0.0

    def busy(self, now: float) -> bool:
        """Whether a frame has yet to reach the wire."""
        return self._held is not None or self._wire_free_s > now

    def run(self, now: float) -> float:
        """Write what is due, and return when to call again. Raises if the queue stays full."""
        self._wire_free_s = max(self._wire_free_s, now)
        while self._wire_free_s - now < (AHEAD_FRAMES - 0.5) * self._frame_s:
            if self._held is None:
                self._held, self._held_s = self._next_frame(now), now
            if self._held is None:
                return math.inf
            if not self._write(self._held):
                if now - self._held_s > FULL_FOR_S:
                    raise TimeoutError(
                        "the transmit queue stays full, as when no other node is on the bus"
                    )
                return now + max(_AGAIN_S, (now - self._held_s) / 2)
            self._held = None
            self._wire_free_s += self._frame_s
        return self._wire_free_s - AHEAD_FRAMES / 2 * self._frame_s
