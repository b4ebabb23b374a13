"""The daemons' own cores, shells and drivers, as processes that can be killed in virtual time."""

import copy
import random
import zlib
from collections.abc import Callable, Sequence

from amplease.bms_node.core import BmsCore
from amplease.bms_node.saved import Saved
from amplease.bms_node.service import THERMOMETER_S, BmsService
from amplease.lms_node.core import LmsCore
from amplease.lms_node.timetable import Timetable
from amplease.node_runtime.shell import Shell
from amplease.node_runtime.switches import Output, Outputs
from amplease.protocol.events import Event, RunEnded
from amplease.sim.hardware.lossy_link import BMS, LossyLink, Port
from amplease.sim.hardware.pins import WiredFactory
from amplease.sim.hardware.plant import Plant
from amplease.sim.runners.timeline_entries import killed_with_its_lms
from amplease.sim.runners.virtual_time import NodeLoop, VirtualLoop
from amplease.sim.scenario.file import Scenario, SimLoad

KEY = b"the virtual bench's key"
STOP_COMMAND_S = 1.0  # From a kill until systemd has run `amplease-lms off`, on a slow Pi.

Listener = Callable[[Event, float], None]


class VirtualBms:
    def __init__(
        self,
        scenario: Scenario,
        world: VirtualLoop,
        link: LossyLink,
        plant: Plant,
        rng: random.Random,
        listener: Listener,
    ) -> None:
        self.service: BmsService | None = None
        self.saved: Saved | None = None
        self.on_event: Callable[[Event], None] = lambda event: None  # On the BMS's own clock.
        self._scenario = scenario
        self._world = world
        self._link = link
        self._plant = plant
        self._rng = rng
        self._listener = listener
        if scenario.sensors.thermometer:
            world.call_at(world.time(), self._read_thermometer)

    def start(self) -> None:
        # Each boot has a clock of its own, which may well read less than the last one did.
        loop = self.loop = NodeLoop(
            self._world, self._rng.randrange(1000) + 60 - self._world.time(), 1.0
        )
        core = BmsCore(self._scenario, KEY, self._rng, loop.time(), self.saved)
        factory = WiredFactory(self._plant.bms_board)
        self.service = BmsService(core, loop, Port(self._link, BMS), factory, self._on_event)

    def kill(self) -> None:
        assert self.service
        self.saved = copy.deepcopy(self.service.core.saved())
        self.service.halt()
        self._plant.bms_board.close()
        self.service = None

    def _on_event(self, event: Event) -> None:
        self.on_event(event)
        self._listener(event, self.loop.world(event.t_s))

    def _read_thermometer(self) -> None:
        self._world.call_at(self._world.time() + THERMOMETER_S, self._read_thermometer)
        if self.service and (text := self._plant.thermometer_text()):
            self.service.take_thermometer_text(text)


class VirtualLms:
    def __init__(
        self,
        name: str,
        scenario: Scenario,
        world: VirtualLoop,
        link: LossyLink,
        plant: Plant,
        rng: random.Random,
        listener: Listener,
    ) -> None:
        self.shell: Shell[LmsCore] | None = None
        self.loop = NodeLoop(world, rng.uniform(60, 1000), 1 + scenario.hardware.drift_ppm / 1e6)
        self._name = name
        self._scenario = scenario
        self._world = world
        self._link = link
        self._board = plant.lms_boards[name]
        self._rng = rng
        self._listener = listener
        self._loads: Sequence[SimLoad] = scenario.nodes[name]
        self._active_high: dict[Output, bool] = {
            scenario.pins[load.name]: load.active_high for load in self._loads
        }
        self._over: set[str] = set()

    def start(self) -> None:
        """A scenario's times stand across a restart, and no load gets a second turn."""
        loop, scenario = self.loop, self._scenario
        self._loads = [load for load in self._loads if load.period_s or load.name not in self._over]
        core = LmsCore(
            self._name, zlib.crc32(self._name.encode()), KEY, self._rng.getrandbits, loop.time()
        )
        self.timetable = Timetable(
            core, self._loads, scenario.pins, scenario.tokens, loop.time(), loop.local(0.0)
        )
        self.shell = Shell(
            core, loop, Port(self._link, self._name), self._outputs(), self._on_event
        )

    def kill(self) -> None:
        assert self.shell
        for load_run in self.shell.core.load_runs:
            if load_run.started and not load_run.resume:
                self._on_event(killed_with_its_lms(load_run.template.name, self.loop.time()))
        self.shell.halt()
        self.shell = None
        self._world.call_at(self._world.time() + STOP_COMMAND_S, self._run_stop_command)

    def _run_stop_command(self) -> None:
        if self.shell is None:
            self._outputs()

    def _outputs(self) -> Outputs:
        self._board.close()
        return Outputs(WiredFactory(self._board), self._active_high)

    def _on_event(self, event: Event) -> None:
        if isinstance(event, RunEnded):
            self._over.add(event.name)
        self._listener(event, self.loop.world(event.t_s))
