"""Where the load is wired: on this Pi under a real BMS, or in a scenario in virtual time."""

import asyncio
import random
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import Protocol

from amplease.bms_node.service import BmsService
from amplease.lms_node.core import LmsCore
from amplease.lms_node.tool_lms import tool_lms
from amplease.node_runtime.link.bms_client import NoAnswerError
from amplease.node_runtime.link.settings import LmsLink
from amplease.node_runtime.loop_thread import LoopThread, loop_thread
from amplease.node_runtime.pins import PinAccess
from amplease.node_runtime.shell import Shell
from amplease.node_runtime.switches import Outputs
from amplease.protocol.events import Event
from amplease.protocol.messages import MAX_SECONDS
from amplease.protocol.state import BmsState
from amplease.sim.hardware.lossy_link import Port
from amplease.sim.hardware.pins import WiredFactory
from amplease.sim.runners.simulation import Simulation
from amplease.sim.runners.virtual_nodes import KEY
from amplease.sim.scenario.file import Scenario, SimLoad

NODE = "amplease characterize"

_ANSWER_S = 10.0

Act = Callable[[LmsCore, float], None]


class Stand(Protocol):
    pin: int
    events: list[Event]  # Of its own LMS.

    @property
    def now_s(self) -> float: ...

    def step(self, act: Act) -> None:
        """Call `act` with the LMS's core and the time."""

    def wait(self, seconds: float) -> list[Event] | None:
        """Let time pass. Returns the BMS's events since the last call, or None if some are lost."""

    def state(self) -> BmsState: ...


class RealStand:
    def __init__(
        self, thread: LoopThread, link: LmsLink, access: PinAccess, pin: int, active_high: bool
    ) -> None:
        self.pin = pin
        self.events: list[Event] = []
        self._thread = thread
        self._lms = thread.enter(
            tool_lms(NODE, link, access, {pin: active_high}, self.events.append)
        )

    @property
    def now_s(self) -> float:
        return self._thread.loop.time()

    def step(self, act: Act) -> None:
        shell = self._lms.shell
        self._thread.call(shell.step, partial(act, shell.core))

    def wait(self, seconds: float) -> list[Event] | None:
        self._thread.wait(asyncio.sleep(seconds))
        news = self._thread.wait(self._lms.news())
        return None if news.first or news.lost else news.events

    def state(self) -> BmsState:
        return self._thread.wait(self._lms.client.state())


@contextmanager
def real_stand(link: LmsLink, access: PinAccess, pin: int, active_high: bool) -> Iterator[Stand]:
    with loop_thread() as thread:
        yield RealStand(thread, link, access, pin, active_high)


class SimulatedStand:
    """One of a scenario's loads is the unknown. The others, and all faults, go on as written."""

    def __init__(self, scenario: Scenario, load: SimLoad, seed: int) -> None:
        scenario = _with_load_set_aside(scenario, load)
        self.simulation = simulation = Simulation(scenario, seed)
        self.pin = scenario.pins[load.name]
        self.events: list[Event] = []
        simulation.lms.pop(NODE).kill()
        simulation.loop.run_until(0.0)
        rng = random.Random(f"{seed} {NODE}")
        core = LmsCore(NODE, rng.getrandbits(32), KEY, rng.getrandbits, 0.0)
        factory = WiredFactory(simulation.plant.lms_boards[NODE])
        outputs = Outputs(factory, {self.pin: load.active_high})
        port = Port(simulation.link, NODE)
        self._shell = Shell(core, simulation.loop, port, outputs, self.events.append)
        self._service = simulation.bms.service
        self._unread: list[Event] = []
        simulation.bms.on_event = lambda event: self._unread.append(event)

    @property
    def now_s(self) -> float:
        return self.simulation.loop.time()

    def step(self, act: Act) -> None:
        self._shell.step(partial(act, self._shell.core))

    def wait(self, seconds: float) -> list[Event] | None:
        self.simulation.loop.run_until(self.now_s + seconds)
        before, self._service = self._service, self._running_bms()
        events, self._unread = self._unread, []
        return events if self._service is before else None

    def state(self) -> BmsState:
        return self._running_bms().core.state(self.simulation.bms.loop.time())

    def _running_bms(self) -> BmsService:
        until_s = self.now_s + _ANSWER_S
        while self.simulation.bms.service is None:
            if self.now_s >= until_s:
                raise NoAnswerError("no answer from the simulated BMS")
            self.simulation.loop.run_until(self.now_s + 0.25)
        return self.simulation.bms.service


def _with_load_set_aside(scenario: Scenario, load: SimLoad) -> Scenario:
    """On a node of its own, whose timetable never reaches it."""
    never = {"release_s": MAX_SECONDS, "request_s": MAX_SECONDS, "deadline_s": None}
    aside = replace(load, node=NODE, pin=None, period_s=None, count=None, **never)  # type: ignore[arg-type]
    loads = tuple(aside if each is load else each for each in scenario.load)
    nodes = {None, *(each.node for each in loads)}
    return replace(scenario, load=loads, fault=tuple(x for x in scenario.fault if x.node in nodes))
