"""The LTC4150 coulomb counter, with CLR on a pin of its own or tied to INT."""

import logging
import threading
import time
from asyncio import AbstractEventLoop
from dataclasses import dataclass
from typing import cast

from amplease.base.errors import AmpleaseError
from amplease.base.schema import Ohms, Pin
from amplease.bms_node.sensor import CHARGE, DISCHARGE, Measurement, SensorListener, SensorSpec
from amplease.cell.file import Amps
from amplease.node_runtime.gpio.chip import Chip
from amplease.node_runtime.loop import Loop, Timer
from amplease.node_runtime.pins import PinFactory, claim_output

log = logging.getLogger(__name__)

_HERTZ_PER_VOLT = 32.55
_FULL_SCALE_V = 0.05
# A latched INT loses charge after 500 ms at full scale, so two looks at it must fit in that time.
POLL_S = 0.2
_KERNEL_POLL_S = 0.45  # The kernel's edges need no thread, so the second look can follow at once.
_SECOND_LOOK_S = 0.03
_CLEAR_S = 20e-6
_SAFE_DELAY_S = 0.45
_OLDEST_TICK_S = 60.0


@dataclass(frozen=True)
class CounterSettings:
    """The LTC4150 and its wiring."""

    int_pin: Pin = 6
    pol_pin: Pin = 13
    clr_pin: Pin = 19
    clr_tied_to_int: bool = False
    sense_ohm: Ohms = 0.05
    max_a: Amps | None = None

    @property
    def pulse_c(self) -> float:
        return 1 / (_HERTZ_PER_VOLT * self.sense_ohm)

    @property
    def range_a(self) -> float:
        """The most current that it counts faithfully."""
        return self.max_a or _FULL_SCALE_V / self.sense_ohm

    @property
    def spec(self) -> SensorSpec:
        return SensorSpec(self.range_a, self.pulse_c)


class Ltc4150:
    def __init__(self, factory: PinFactory, wiring: CounterSettings) -> None:
        self.spec = wiring.spec
        self._factory = factory
        self._wiring = wiring
        self._on_kernel = isinstance(factory, Chip)
        self._stuck = self._reported_stuck = False
        self._lock = threading.RLock()
        self._served_s = -1e18
        self._low_at_last_poll = True  # An INT that is low at the start has no edge to wait for.
        self._edges_owed = 0  # Pulses that `poll` counted, whose edges may yet arrive.

    def start(self, loop: Loop, listener: SensorListener) -> None:
        factory, wiring = self._factory, self._wiring
        self._loop, self._listener, self._polling = loop, listener, Timer(loop, self._poll)
        try:
            self._int, self._pol = factory.pin(wiring.int_pin), factory.pin(wiring.pol_pin)
            if self._on_kernel:
                self._int.listen(falling_edges=True)
                self._pol.listen(falling_edges=False)
            else:
                self._int.input_with_pull("up")
                self._pol.input_with_pull("up")
            self._clr = (
                None
                if wiring.clr_tied_to_int
                else claim_output(factory, wiring.clr_pin, level=True)
            )
            self._watch_edges()
            if self._clr:
                self._serve_missed_edge()
                self._polling.set(loop.time())
        except Exception as error:  # Each library fails in its own way.
            hint = "Is another program using them?"
            if "edge detection" in str(error):
                hint = "RPi.GPIO cannot do that on kernels from 6.6: leave pin_library out."
            raise AmpleaseError(f"cannot use the counter's pins: {error}. {hint}") from None

    def close(self) -> None:
        self._polling.cancel()
        if self._on_kernel:
            cast(AbstractEventLoop, self._loop).remove_reader(self._int.fileno())
        else:
            self._int.when_changed = None

    def _watch_edges(self) -> None:
        if self._on_kernel:
            cast(AbstractEventLoop, self._loop).add_reader(self._int.fileno(), self._read_edges)
        else:
            self._int.bounce = None  # Tied to CLR, INT is low for about a microsecond.
            self._int.edges = "falling"
            self._int.when_changed = self._on_edge  # Held weakly, so it ends with this driver.

    def _read_edges(self) -> None:
        for ticks, dropped in self._int.edges():
            # A latched INT makes one edge at a time, and `_poll` rescues any that is missed.
            for _ in range(dropped if self._clr is None else 0):
                self._deliver(self._time_of(ticks), self._direction(), punctual=False)
            self._on_edge(ticks, 0)

    def _poll(self, now: float) -> None:
        if self._on_kernel:
            self._read_edges()
        self._serve_missed_edge()
        doubtful = self._low_at_last_poll and not self._stuck
        kernel_s = _SECOND_LOOK_S if doubtful else _KERNEL_POLL_S
        self._polling.set(now + (kernel_s if self._on_kernel else POLL_S))
        if self._stuck or self._reported_stuck:
            self._reported_stuck = self._stuck
            self._listener.lost_count()
            self._listener.stuck(self._stuck)

    def _serve_missed_edge(self) -> None:
        """Latched low, INT would never make another edge."""
        with self._lock:
            low = not self._int.state
            self._stuck &= low
            # Seen only once, its edge may still be on its way with the true time.
            if low and self._low_at_last_poll:
                self._rescue()
            else:
                self._low_at_last_poll = low

    def _on_edge(self, ticks: float, _level: int) -> None:
        try:
            with self._lock:
                t_s = self._time_of(ticks)
                if self._clr is None:
                    self._deliver(t_s, self._direction(), punctual=True)
                elif not self._already_counted(t_s):
                    punctual = self._loop.time() - t_s < _SAFE_DELAY_S
                    self._deliver(t_s, self._clear(), punctual=punctual)
        except Exception:  # In lgpio, one exception would end all callbacks.
            log.exception("the counter's interrupt could not be served")

    def _time_of(self, ticks: float) -> float:
        age_s: float = self._factory.ticks_diff(self._factory.ticks(), ticks)
        # Through a library, old kernels stamp edges by the wall clock.
        believable = age_s >= 0 and (self._on_kernel or age_s < _OLDEST_TICK_S)
        return self._loop.time() - (age_s if believable else 0.0)

    def _already_counted(self, t_s: float) -> bool:
        """RPi.GPIO stamps an edge when it is handled, so its time alone cannot tell."""
        old, cleared = t_s <= self._served_s, bool(self._int.state)
        if self._edges_owed and (old or cleared):
            self._edges_owed -= 1
            return True
        # A new edge with INT high still counts: CLR may be tied to it, whatever the config says.
        return old and cleared

    def _rescue(self) -> None:
        direction = self._clear()
        was_stuck, self._stuck = self._stuck, not self._int.state
        if not (was_stuck or self._stuck):  # A line that is held low is no pulse.
            self._edges_owed += 1
            self._deliver(self._loop.time(), direction, punctual=False)

    def _clear(self) -> int:
        """Release INT, and return the direction of the pulse that it held."""
        assert self._clr is not None
        direction = self._direction()  # POL is frozen only until the clear.
        self._served_s = self._loop.time() - 1e-3
        self._low_at_last_poll = False
        self._clr.state = False
        held_until = time.perf_counter() + _CLEAR_S
        while time.perf_counter() < held_until:  # Sleeping would take several times as long.
            pass
        self._clr.state = True
        return direction

    def _direction(self) -> int:
        return CHARGE if self._pol.state else DISCHARGE

    def _deliver(self, t_s: float, direction: int, *, punctual: bool) -> None:
        step = Measurement(t_s, direction * self.spec.step_c)
        self._loop.call_soon_threadsafe(self._report, step, punctual)

    def _report(self, step: Measurement, punctual: bool) -> None:
        if not punctual:
            self._listener.lost_count()
        self._listener.measured(step)
        if not punctual:  # Its time is a guess, so the next gap proves nothing either.
            self._listener.lost_count()
