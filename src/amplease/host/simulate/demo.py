"""The prototype's experiment and a stall among running loads, with the real daemons."""

import asyncio
import signal
from contextlib import AsyncExitStack
from functools import partial
from pathlib import Path

from amplease.base import toml_file
from amplease.host.console.terminal import say
from amplease.host.simulate.summary import show_event
from amplease.sim.hardware.slcan_bus import SerialBus
from amplease.sim.runners.real_processes import running_rig
from amplease.sim.runners.result import Result
from amplease.sim.scenario.file import Scenario

SCENARIO = Path(__file__).parents[1] / "starters" / "paper.toml"
STALL = SCENARIO.with_name("stall.toml")
_STEP_S = 0.25


def run_demo(seed: int, *, stderr: bool, over_can: bool = False) -> tuple[Result, Result]:
    where = "a simulated CAN bus" if over_can else "loopback"
    say(f"Starting amplease-bms and amplease-lms on {where}. This takes 40 s.", stderr=True)
    say(("Seven loads, one after another, on a coulomb counter", "bold"), stderr=stderr)
    try:
        seven = asyncio.run(_run(toml_file.load(Scenario, SCENARIO), seed, stderr, over_can))
        say(("Three loads at once on a shunt, and one of them stalls", "bold"), stderr=stderr)
        return seven, asyncio.run(_run(toml_file.load(Scenario, STALL), seed, stderr, over_can))
    except asyncio.CancelledError:
        raise KeyboardInterrupt from None


async def _run(scenario: Scenario, seed: int, stderr: bool, over_can: bool) -> Result:
    task = asyncio.current_task()
    assert task
    for number in (signal.SIGTERM, signal.SIGHUP):
        asyncio.get_running_loop().add_signal_handler(number, task.cancel)
    async with AsyncExitStack() as cleanup:
        nodes = len(scenario.nodes)
        links = cleanup.enter_context(SerialBus(1 + nodes)).links(nodes) if over_can else None
        rig = await cleanup.enter_async_context(
            running_rig(scenario, seed, partial(show_event, stderr=stderr), links)
        )
        loads = rig.recorder.result.loads.values()
        while rig.now_s < scenario.duration_s and any(load.outcome == "pending" for load in loads):
            await rig.run_until(rig.now_s + _STEP_S)
        result = await rig.run_until(rig.now_s + 2 * _STEP_S)
        say("", stderr=stderr)
        rig.recorder.on_event = None
        return result
