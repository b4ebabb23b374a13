"""Runs asyncio tools against a simulation, with both in virtual time."""

import asyncio
import selectors
import tomllib

from amplease.base.schema import structure
from amplease.node_runtime.link.bms_client import BmsClient
from amplease.sim.hardware.lossy_link import Port
from amplease.sim.runners.simulation import Simulation
from amplease.sim.runners.virtual_nodes import KEY
from amplease.sim.runners.virtual_time import VirtualLoop
from amplease.sim.scenario.file import Scenario

BATTERY = {"voltage_v": 4.8, "capacity_mah": 1200, "max_current_a": 1.2}
_STEP_S = 0.004


class _JumpingSelector(selectors.SelectSelector):
    """Instead of waiting, it runs the world on, until a frame reaches a tool."""

    def __init__(self, world):
        super().__init__()
        self.world = world
        self.awaiting_frames = 0

    def select(self, timeout=None):
        assert timeout is not None, "nothing would ever wake the loop"
        if timeout:
            step_s = min(timeout, _STEP_S) if self.awaiting_frames else timeout
            self.world.run_until(self.world.time() + max(step_s, 1e-6))
        return []


class VirtualAsyncio(asyncio.SelectorEventLoop):
    def __init__(self, world):
        self.jumper = _JumpingSelector(world)
        super().__init__(self.jumper)

    def time(self):
        return self.jumper.world.time()


class Tap(Port):
    """A tool's end of the link, which keeps count of what passes."""

    def __init__(self, simulation):
        super().__init__(simulation.link, "tool")
        self.bytes = 0
        self.on_send = lambda data: None
        self._jumper = asyncio.get_running_loop().jumper

    def start(self, receiver):
        def receive(data, sender):
            self.bytes += len(data)
            self._jumper.awaiting_frames = 0
            receiver(data, sender)

        super().start(receive)

    def send(self, data, to=None, *, urgent=False):
        self.bytes += len(data)
        self._jumper.awaiting_frames = 1
        self.on_send(data)
        super().send(data)


def run_virtually(job, world=None):
    with asyncio.Runner(loop_factory=lambda: VirtualAsyncio(world or VirtualLoop())) as runner:
        return runner.run(job)


def connected(simulation):
    tap = Tap(simulation)
    return BmsClient(tap, KEY, "the bench", 3.0), tap


def simulation_of(text, seed=0, **more):
    """A scenario's TOML, with a battery and a duration unless it has its own."""
    table = {"duration_s": 1e6, "battery": BATTERY, **tomllib.loads(text), **more}
    return Simulation(structure(Scenario, table), seed)


def load(name, current_a, release_s, duration_s, **more):
    times = {"release_s": release_s, "duration_s": duration_s}
    return {"name": name, "voltage_v": [0, 6], "current_a": current_a, **times, **more}
