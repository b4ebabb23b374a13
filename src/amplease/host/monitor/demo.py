"""An endless simulated system to look at: the bench's own nodes, paced to the real clock."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from pathlib import Path

from amplease.base import toml_file
from amplease.node_runtime.link.bms_client import BmsClient
from amplease.sim.hardware.lossy_link import Port
from amplease.sim.runners.simulation import Simulation
from amplease.sim.runners.virtual_nodes import KEY
from amplease.sim.scenario.file import Scenario

SCENARIO = Path(__file__).parents[1] / "starters" / "monitor-demo.toml"
WHERE = "a simulated BMS"
_HEAD_START_S = 200.0  # So that there is a history to look at from the first moment.
_STEP_S = 0.05
_LONGEST_CATCH_UP_S = 5.0


class _PromptPort(Port):
    """A question wakes the simulation at once, so that answers do not wait for its next step."""

    def __init__(self, simulation: Simulation, asked: asyncio.Event) -> None:
        super().__init__(simulation.link, ("monitor",))
        self._asked = asked

    def send(self, data: bytes, to: object = None, *, urgent: bool = False) -> None:
        super().send(data)
        self._asked.set()


@asynccontextmanager
async def running_demo(seed: int, scenario: Scenario | None = None) -> AsyncIterator[BmsClient]:
    simulation = Simulation(scenario or toml_file.load(Scenario, SCENARIO), seed)
    simulation.loop.run_until(_HEAD_START_S)
    asked = asyncio.Event()
    pacing = asyncio.create_task(_pace(simulation, asked))
    try:
        yield BmsClient(_PromptPort(simulation, asked), KEY, WHERE, 3.0)
    finally:
        pacing.cancel()


async def _pace(simulation: Simulation, asked: asyncio.Event) -> None:
    loop = asyncio.get_running_loop()
    before_s = loop.time()
    while True:
        timer = loop.call_later(_STEP_S, asked.set)
        await asked.wait()
        timer.cancel()
        asked.clear()
        elapsed_s, before_s = loop.time() - before_s, loop.time()
        simulation.loop.run_until(simulation.loop.time() + min(elapsed_s, _LONGEST_CATCH_UP_S))
        _forget_the_past(simulation)


def _forget_the_past(simulation: Simulation) -> None:
    """The bench keeps everything for a result, which an endless run never gives."""
    result = simulation.recorder.result
    for kept in vars(result).values():
        if isinstance(kept, list):
            kept.clear()
    for load in result.loads.values():
        del load.on[:-1]
