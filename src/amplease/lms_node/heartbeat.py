"""A square wave from the LMS's loop, for hardware that drops the loads when it stops."""

from amplease.node_runtime.loop import Loop, Timer
from amplease.node_runtime.switches import Outputs

HALF_PERIOD_S = 0.1


class Heartbeat:
    """It beats only while a load is on, and its first rising edge comes before the load's."""

    def __init__(self, loop: Loop, outputs: Outputs, pin: int) -> None:
        self._loop = loop
        self._pin = Outputs(outputs.factory, {pin: True})
        self._number = pin
        self._high = False
        self._timer = Timer(loop, self._toggle)
        outputs.watchers.append(self._follow)

    def _follow(self, any_on: bool) -> None:
        if any_on:
            self._toggle(self._loop.time())
        else:
            self._timer.cancel()
            self._high = False
            self._pin.all_off()

    def _toggle(self, now: float) -> None:
        self._high = not self._high
        self._pin.set(self._number, self._high)
        self._timer.set(now + HALF_PERIOD_S)
