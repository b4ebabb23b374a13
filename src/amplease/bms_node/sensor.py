"""What the BMS needs of a current sensor. Positive current discharges the battery."""

import logging
import math
from abc import ABC, abstractmethod
from typing import NamedTuple, Protocol

from amplease.node_runtime.loop import Loop, Timer

log = logging.getLogger(__name__)

DISCHARGE, CHARGE = 1, -1  # The two directions of current.
FULL_SCALE = 0.98  # From this share of its range, a sensor may be saturated.
IDLE_INTERVAL_S = 0.1  # Without a lease, readings need not come faster.


def longest_gap_s(interval_s: float) -> float:
    """A reading stands in for missed ones up to this long. After that, the sensor has failed."""
    return max(1.0, 3 * interval_s)


class SensorSpec(NamedTuple):
    range_a: float  # The most that it measures faithfully, in either direction.
    step_c: float = 0.0  # A counter reports each such step of charge. Zero: it reports means.


NO_COUNTER = SensorSpec(math.inf, math.inf)  # A step that never comes says nothing.


class Measurement(NamedTuple):
    """The charge that flowed up to `t_s`, since the sensor's last measurement.

    Its bounds are the gain and offset in `[detector]`, and for a counter one step of the total.
    """

    t_s: float
    charge_c: float
    current_a: float | None = None  # The mean. A counter's step has none.
    voltage_v: float | None = None
    clipped: bool = False  # The sensor is at the end of its range, so this is a lower bound.
    lag_s: float = 0.0  # A mean holds nothing from more than this before `t_s`.
    load: str | None = None  # The one load that it measures. None: the whole battery.


class SensorListener(Protocol):
    """Call it only on the loop's own thread."""

    @property
    def busy(self) -> bool:
        """Whether a load is under lease. Otherwise a sensor may take its time."""

    def measured(self, measurement: Measurement) -> None: ...

    def lost_count(self) -> None:
        """A counter may have missed steps, or does not know when the last one came."""

    def stuck(self, stuck: bool) -> None:
        """A counter cannot count for now, or can again."""


class CurrentSensor(Protocol):
    @property
    def spec(self) -> SensorSpec: ...

    def start(self, loop: Loop, listener: SensorListener) -> None: ...

    def close(self) -> None: ...


class PolledSensor(ABC):
    """A sensor that is asked for its mean current. A subclass sets `spec` and writes `read`."""

    spec: SensorSpec
    interval_s = 0.025
    idle_interval_s = IDLE_INTERVAL_S
    lag_s = 0.025  # The age of the oldest instant that a reading can hold.
    _timer: Timer | None = None

    @abstractmethod
    def read(self) -> tuple[float, float | None]:
        """Amps, and volts or None. It must not wait. `OSError` or `ValueError` skips one."""

    def start(self, loop: Loop, listener: SensorListener) -> None:
        read_s = loop.time()

        def poll(now: float) -> None:
            nonlocal read_s
            timer.set(now + (self.interval_s if listener.busy else self.idle_interval_s))
            try:
                current_a, voltage_v = self.read()
            except (OSError, ValueError) as error:  # Too many become `shunt_fault`.
                log.debug("sensor: %s", error)
                return
            if math.isfinite(current_a):
                elapsed_s, read_s = now - read_s, now
                clipped = abs(current_a) >= FULL_SCALE * self.spec.range_a
                charge_c, lag_s = current_a * elapsed_s, max(self.lag_s, elapsed_s)
                listener.measured(Measurement(now, charge_c, current_a, voltage_v, clipped, lag_s))

        timer = self._timer = Timer(loop, poll)
        timer.set(read_s)

    def close(self) -> None:
        if self._timer:
            self._timer.cancel()
