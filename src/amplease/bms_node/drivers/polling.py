"""The timer of a built-in sensor that has to be asked."""

import logging
from abc import ABC, abstractmethod

from amplease.bms_node.sensor import SensorListener, SensorSpec
from amplease.node_runtime.loop import Handle, Loop

log = logging.getLogger(__name__)

_RETRY_S = 0.025  # At any rate, so that one failed transfer does not cost a slow reading.
_WORTH_A_WARNING = 40


class PollingDriver(ABC):
    spec: SensorSpec
    name: str
    _listener: SensorListener
    _handle: Handle | None = None
    _failures = 0

    @abstractmethod
    def poll(self, now: float) -> float:
        """Return how long to wait. After an `OSError` it is called again soon."""

    def start(self, loop: Loop, listener: SensorListener) -> None:
        self._loop, self._listener = loop, listener
        self._handle = loop.call_at(loop.time(), self._ring)

    def close(self) -> None:
        if self._handle:
            self._handle.cancel()
        self._handle = None

    def _ring(self) -> None:
        now = self._loop.time()
        try:
            wait_s = self.poll(now)
            self._failures = 0
        except OSError as error:
            wait_s = _RETRY_S
            self._failures += 1
            if self._failures == _WORTH_A_WARNING:
                log.warning("%s does not answer: %s", self.name, error)
        if self._handle:  # The listener may have closed it.
            self._handle = self._loop.call_at(now + wait_s, self._ring)
