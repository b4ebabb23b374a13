"""The battery, its sensors and the loads, wired to one board for each node."""

import math
import random
from bisect import bisect_right
from collections import Counter, defaultdict
from collections.abc import Callable, Container, Hashable, Iterator, Mapping
from functools import partial

from amplease.node_runtime.loop import Handle, Loop, Timer
from amplease.sim.hardware.board import Board
from amplease.sim.hardware.ds18b20 import w1_slave_text
from amplease.sim.hardware.load_current import draw_steps, modulated
from amplease.sim.hardware.ltc4150 import Ltc4150Chip
from amplease.sim.hardware.pack import pack_for
from amplease.sim.hardware.shunts.meters import Meters
from amplease.sim.hardware.waveform import Wave
from amplease.sim.scenario.file import InjectedFault, Scenario, SimLoad

_EARLY_S = 0.1  # A switch-on this long before a release still belongs to that load.
_VOLTAGE_HOLDS_S = 0.2  # At a steady current. Working it out is most of the cost of a reading.


class Plant:
    """Currents are constant between events, so charge and pulse times are exact."""

    def __init__(
        self, scenario: Scenario, pins: Mapping[str, int], loop: Loop, rng: random.Random
    ) -> None:
        self.origin_s = 0.0  # The scenario's time zero, on the loop's clock.
        self.bms_board = Board(loop.time)
        self.lms_boards = {node: Board(loop.time) for node in scenario.nodes}
        self.counter = Ltc4150Chip(self.bms_board, scenario.counter, scenario.hardware, rng)
        hardware = scenario.hardware
        self.pack = pack_for(scenario.battery, hardware.ambient_c, hardware.start_c)
        self.current_a = 0.0
        self.drawn_c = 0.0
        self.switched_on: dict[tuple[str, int], SimLoad] = {}
        self.on_switch: list[Callable[[SimLoad, bool], None]] = []
        self.on_current: list[Callable[[float], None]] = []
        self._scenario = scenario
        self._loop = loop
        self._rng = rng
        self._draws_a: dict[Hashable, float] = {}
        self._waves: dict[Hashable, tuple[Wave, ...]] = {}
        self._run_began_s: dict[str, float] = {}
        self.paused: Container[str] = ()  # The loads whose next switch-on continues their run.
        self._next_steps: dict[str, Handle] = {}
        self._broken: Counter[str] = Counter()
        self._heat_c: list[float] = []
        self._at_s = self._pack_s = loop.time()
        self._voltage_v, self._voltage_until_s = 0.0, -math.inf
        self._meters = Meters(scenario, self.bms_board, self._measured_v, rng)
        self.counter.dead = not scenario.sensors.counter
        self._timer = Timer(loop, self._sync)
        self._wire(pins)
        self._update()

    def start(self, origin_s: float) -> None:
        """Begin the scenario's parasites and glitches."""
        self.origin_s = origin_s
        for index, parasite in enumerate(self._scenario.parasite):
            self._loop.call_at(origin_s + parasite.from_s, self.set_draw, index, parasite.current_a)
            self._loop.call_at(origin_s + parasite.to_s, self.set_draw, index, 0.0)
        if interval_s := self._scenario.hardware.glitch_interval_s:
            self._loop.call_at(origin_s + self._rng.random() * interval_s, self._glitch, interval_s)

    def set_draw(self, source: Hashable, current_a: float, waves: tuple[Wave, ...] = ()) -> None:
        """`current_a` is the mean."""
        self._draws_a[source], self._waves[source] = current_a, waves
        if not current_a:
            del self._draws_a[source], self._waves[source]
        self._update()

    def apply_fault(self, injected: InjectedFault, begins: bool) -> None:
        self._sync(self._loop.time())
        self._broken[injected.kind] += 1 if begins else -1
        if injected.kind == "extra_pulse" and begins:
            self.counter.fire(self._loop.time())
        elif injected.kind == "missed_pulse" and begins:
            self.counter.swallow += 1
        elif injected.kind == "shunt_brownout" and begins:
            self._meters.brown_out()
        elif injected.temperature_c is not None:
            (self._heat_c.append if begins else self._heat_c.remove)(injected.temperature_c)
        self.counter.dead = self._broken["counter_dead"] or not self._scenario.sensors.counter
        self._meters.set_dead(bool(self._broken["shunt_dead"]))
        self._update()

    @property
    def supply_v(self) -> float | None:
        """The nominal voltage that the battery's pins have chosen."""
        battery = self._scenario.battery
        if not battery.mode:
            return battery.voltage_v
        high = {pin for pin in battery.mode_pins if self.bms_board.driven.get(pin)}
        return next((mode.voltage_v for mode in battery.mode if set(mode.pins) == high), None)

    def thermometer_text(self) -> str | None:
        self._sync(self._loop.time())
        if self._broken["thermometer_dead"]:
            return None
        return w1_slave_text(self._heat_c[-1] if self._heat_c else self.pack.temperature_c)

    def settle(self) -> None:
        """Bring the charge and temperature up to the present."""
        self._sync(self._loop.time())

    def _wire(self, pins: Mapping[str, int]) -> None:
        scenario = self._scenario
        sharing: dict[tuple[str, int], list[SimLoad]] = defaultdict(list)
        for load in sorted(scenario.load, key=lambda load: (bool(load.period_s), load.release_s)):
            sharing[load.node, pins[load.name]].append(load)
        for (node, pin), loads in sharing.items():
            self.lms_boards[node].on_drive[pin] = partial(self._switch, node, pin, loads)
        for each in (*scenario.battery.mode_pins, scenario.protection.cutoff_pin):
            if each is not None:
                self.bms_board.on_drive[each] = self._update

    def _switch(self, node: str, pin: int, loads: list[SimLoad]) -> None:
        # A floating pin is held off by its resistor, whichever the polarity.
        on = self.lms_boards[node].driven[pin] is loads[0].active_high
        if on == ((node, pin) in self.switched_on):
            return
        if on:
            load = self.switched_on[node, pin] = self._whose_turn(loads)
            self._stop_steps(load)
            now = self._loop.time()
            if load.name not in self.paused:
                self._run_began_s[load.name] = now
            run_s = now - self._run_began_s.get(load.name, now)
            self._step(load, draw_steps(load, now - self.origin_s, run_s), now, None)
        else:
            load = self.switched_on.pop((node, pin))
            if not load.actual.stuck_on:
                self._stop_steps(load)
                self.set_draw(load.name, 0.0)
        for listener in self.on_switch:
            listener(load, on)

    def _whose_turn(self, loads: list[SimLoad]) -> SimLoad:
        """Of the loads on one pin, the one released last."""
        now = self._loop.time() - self.origin_s + _EARLY_S
        once = bisect_right(
            loads, (False, now), key=lambda x: (bool(x.period_s), x.release_s or 0.0)
        )
        repeating = bisect_right(loads, False, key=lambda load: bool(load.period_s))

        def released_s(load: SimLoad) -> float:
            since_s = now - (load.release_s or 0.0)
            runs = (
                min(since_s // load.period_s, (load.count or math.inf) - 1) if load.period_s else 0
            )
            return -math.inf if since_s < 0 else now - since_s + runs * (load.period_s or 0.0)

        return max([loads[max(0, once - 1)], *loads[repeating:]], key=released_s)

    def _step(
        self,
        load: SimLoad,
        steps: Iterator[tuple[float, float]],
        on_s: float,
        current_a: float | None,
    ) -> None:
        if current_a is None:
            _, current_a = next(steps)
        self.set_draw(load.name, *modulated(load.actual, current_a, on_s))
        if following := next(steps, None):
            self._next_steps[load.name] = self._loop.call_at(
                on_s + following[0], self._step, load, steps, on_s, following[1]
            )

    def _stop_steps(self, load: SimLoad) -> None:
        if handle := self._next_steps.pop(load.name, None):
            handle.cancel()

    def _update(self) -> None:
        self._sync(self._loop.time())
        cutoff_pin = self._scenario.protection.cutoff_pin
        connected = self.supply_v and (cutoff_pin is None or self.bms_board.driven.get(cutoff_pin))
        before_a, self.current_a = (
            self.current_a,
            math.fsum(self._draws_a.values()) if connected else 0.0,
        )
        self._cell_share = (self.supply_v or 0.0) / self._scenario.battery.voltage_v
        self.counter.set_current(self.current_a)
        self._timer.set(self._at_s + self.counter.next_pulse_in_s())
        self._voltage_until_s = -math.inf
        self._feed_meters(bool(connected))
        if self.current_a != before_a:
            for listener in self.on_current:
                listener(self.current_a)

    def _feed_meters(self, connected: bool) -> None:
        for load, signal in self._meters.signals.items():
            if not connected:
                signal.set(0.0, (), self._at_s)
            elif load is None:
                signal.set(self.current_a, sum(self._waves.values(), ()), self._at_s)
            else:
                signal.set(self._draws_a.get(load, 0.0), self._waves.get(load, ()), self._at_s)

    def _sync(self, now: float) -> None:
        from_s, self._at_s = self._at_s, max(self._at_s, now)
        if self.current_a:
            self.drawn_c += self.current_a * (self._at_s - from_s)
        self._sync_pack(self._at_s)
        self.counter.flow(from_s, self._at_s)
        self._timer.set(self._at_s + self.counter.next_pulse_in_s())

    def _sync_pack(self, now: float) -> None:
        if now > self._pack_s:
            self.pack.draw(self.current_a and self.current_a * self._cell_share, now - self._pack_s)
            self._pack_s = now

    def _glitch(self, interval_s: float) -> None:
        now = self._loop.time()
        if self.counter.swallow:  # The last one has yet to happen.
            self.counter.swallow = 0
        else:
            soon = self.counter.next_pulse_in_s() < interval_s / 10
            kind = "missed_pulse" if soon and self._rng.random() < 0.5 else "extra_pulse"
            self.apply_fault(InjectedFault(kind, 0.0), begins=True)  # type: ignore[arg-type]
        self._loop.call_at(now + interval_s * self._rng.uniform(1.2, 1.5), self._glitch, interval_s)

    def _measured_v(self) -> float:
        """At the sensors, after the drop in the wiring."""
        now = self._loop.time()
        if now >= self._voltage_until_s:
            self._sync_pack(now)
            share, ohm = self._cell_share, self._scenario.hardware.series_ohm
            drop_v = self.current_a * (self._scenario.sensors.series_ohm if ohm is None else ohm)
            self._voltage_v = self.pack.voltage_v(self.current_a * share) * share - drop_v
            self._voltage_until_s = now + _VOLTAGE_HOLDS_S
        return self._voltage_v
