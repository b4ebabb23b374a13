"""A bench on real hardware: this Pi's pins, under leases from a real BMS."""

import asyncio
from collections.abc import Hashable, Iterator
from dataclasses import is_dataclass, replace
from pathlib import Path
from typing import Any

from amplease.base import toml_file
from amplease.base.json_form import Json
from amplease.base.ranges import Range
from amplease.base.schema import structure
from amplease.bms_node.settings import Settings
from amplease.lms_node.config import LmsConfig
from amplease.lms_node.timetable import Timetable
from amplease.lms_node.tool_lms import require_free_pins, tool_lms
from amplease.node_runtime.loop_thread import LoopThread
from amplease.protocol.events import Event, Problem, RunSwitched
from amplease.protocol.state import BmsState
from amplease.sim.bench.backend import UnsupportedError
from amplease.sim.runners.result import Recorder, Result
from amplease.sim.runners.timeline_entries import injection_event
from amplease.sim.scenario.file import Hardware, InjectedFault, Network, Scenario, SimLoad

_LEAD_S = 0.5  # For the first requests to be answered.
_POLL_S = 0.5


class NodeBackend:
    """Only pins that the config names are switched, whatever a test says."""

    def __init__(self, scenario: Scenario, stated: Json, path: Path, thread: LoopThread) -> None:
        config = toml_file.load(LmsConfig, path)
        _require_possible(scenario, config, path)
        self.pins = {load.name: config.outputs[load.name] for load in scenario.load}
        require_free_pins(config, path, set(self.pins.values()))
        ratings_v = {load.name: load.voltage_v for load in config.load}
        self._loads = [_within_rating(load, ratings_v[load.name]) for load in scenario.load]
        self._scenario = scenario
        self._thread = thread
        self._recorder = Recorder(scenario)
        self._origin_s = thread.loop.time()
        self._on: set[str] = set()
        active_high = {pin: config.active_high[pin] for pin in self.pins.values()}
        self._lms = thread.enter(
            tool_lms("bench", config.link, config.pin_access, active_high, self._on_event)
        )
        state = thread.wait(self._lms.client.state())
        real = structure(Settings, state.settings)
        for difference in _differences(stated, scenario, real, ""):
            raise UnsupportedError(difference)
        ready_in_s = max(0.0, state.lease_s - state.uptime_s)
        self._origin_s = thread.loop.time() + ready_in_s + _LEAD_S
        self._bms_origin_s = state.t_s + ready_in_s + _LEAD_S
        thread.call(self._lms.shell.step, self._begin)
        for injected in scenario.fault:
            self.inject(injected)

    @property
    def now_s(self) -> float:
        return self._thread.loop.time() - self._origin_s

    def run_until(self, t_s: float) -> None:
        while True:
            self._thread.wait(asyncio.sleep(min(_POLL_S, t_s - self.now_s)))
            self._thread.wait(self._follow_journal())
            if self.now_s >= t_s:
                return

    def result(self) -> Result:
        return self._thread.call(lambda: self._recorder.up_to(self.now_s))

    def status(self) -> BmsState | None:
        return self._thread.wait(self._lms.client.state())

    def level(self, node: str, pin: int) -> bool | None:
        """As it would be with the test's own pin numbers and polarities."""
        loads = [
            load
            for load in self._scenario.nodes[node]
            if pin == (self.pins[load.name] if load.pin is None else load.pin)
        ]
        on = any(load.name in self._on for load in loads)
        return on == loads[0].active_high if loads else None

    def inject(self, injected: InjectedFault) -> None:
        _require_injectable(injected)
        loop, at_s = self._thread.loop, self._origin_s + injected.at_s
        self._thread.call(loop.call_at, at_s, self._cut_link, injected, True)
        self._thread.call(loop.call_at, at_s + injected.for_s, self._cut_link, injected, False)

    def drive(self, node: str, pin: int, level: bool | None) -> None:
        raise UnsupportedError("on real nodes, only a lease may switch a load's pin")

    def set_draw(self, source: Hashable, current_a: float, at_s: float) -> None:
        raise UnsupportedError("real nodes have no simulated draw")

    def _begin(self, now: float) -> None:
        core = self._lms.shell.core
        Timetable(core, self._loads, self.pins, self._scenario.tokens, now, self._origin_s)

    def _cut_link(self, injected: InjectedFault, begins: bool) -> None:
        self._lms.tap.cuts += 1 if begins else -1
        self._recorder.note(injection_event(injected, begins, self.now_s))

    def _on_event(self, event: Event) -> None:
        t_s = event.t_s - self._origin_s
        if isinstance(event, RunSwitched):
            (self._on.add if event.on else self._on.discard)(event.name)
            self._recorder.switched(event.name, event.on, t_s)
        self._recorder.lms_event(event, t_s)

    async def _follow_journal(self) -> None:
        news = await self._lms.news()
        if news.first or news.lost:
            self._recorder.note(Problem(self.now_s, "part of the BMS's journal is lost"))
            self._bms_origin_s = news.now_s - self.now_s
        for event in news.events:
            self._recorder.bms_event(event, event.t_s - self._bms_origin_s)


def _require_possible(scenario: Scenario, config: LmsConfig, path: Path) -> None:
    simulated = {
        "a parasite": scenario.parasite,
        "a lossy network": scenario.network != Network(),
        "errors in the hardware": scenario.hardware != Hardware(),
        "a stuck switch": any(load.actual.stuck_on for load in scenario.load),
        "a change of draw": any(load.actual.then for load in scenario.load),
        "a second LMS": len(scenario.nodes) > 1,
    }
    for what, asked in simulated.items():
        if asked:
            raise UnsupportedError(f"real nodes cannot be given {what}")
    if scenario.expect.peak_current_a:
        raise UnsupportedError("real nodes do not know the true peak current")
    for injected in scenario.fault:
        _require_injectable(injected)
    for load in scenario.load:
        if load.name not in config.outputs:
            raise UnsupportedError(f'{path} has no load named "{load.name}"')


def _within_rating(load: SimLoad, rated_v: Range) -> SimLoad:
    """A test cannot put a real load on a voltage that its config rules out."""
    low_v, high_v = max(load.voltage_v.low, rated_v.low), min(load.voltage_v.high, rated_v.high)
    if low_v > high_v:
        raise UnsupportedError(
            f'the real "{load.name}" takes {rated_v.low:g} to {rated_v.high:g} V'
        )
    return replace(load, voltage_v=Range(low_v, high_v))


def _require_injectable(injected: InjectedFault) -> None:
    if injected.kind != "link_down":
        raise UnsupportedError(f"{injected.kind} cannot be injected into real nodes")


def _differences(stated: Json, wanted: Any, real: Any, place: str) -> Iterator[str]:
    """Of the BMS's settings that the test states, those that the real one does not have."""
    for written, value in stated.items():
        key = written.lower()
        if not hasattr(real, key):
            continue
        ours, theirs = getattr(wanted, key), getattr(real, key)
        if isinstance(value, dict) and is_dataclass(theirs):
            yield from _differences(value, ours, theirs, f"{place}{key}.")
        elif ours != theirs:
            yield f"the test needs {place}{key} = {ours}, and the real BMS has {theirs}"
