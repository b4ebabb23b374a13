"""The real daemons and the `amplease` command as processes, for tests that are not async."""

import asyncio
import re
import subprocess
import sys
import threading
from contextlib import AsyncExitStack, contextmanager

from amplease.base.schema import structure
from amplease.sim.runners.real_processes import running_rig
from amplease.sim.scenario.file import Scenario
from tests.support.virtual_tools import BATTERY


@contextmanager
def rig_in_thread(on_event=None, links=None, **table):
    """Yield the rig, and a function that runs a coroutine on its thread."""
    scenario = structure(Scenario, {"duration_s": 1e5, "battery": BATTERY, "lease_s": 1.5, **table})
    loop = asyncio.new_event_loop()
    thread = threading.Thread(target=loop.run_forever, daemon=True)
    thread.start()

    def run(job):
        return asyncio.run_coroutine_threadsafe(job, loop).result(90)

    stack = AsyncExitStack()
    try:
        yield run(stack.enter_async_context(running_rig(scenario, 0, on_event, links))), run
    finally:
        run(stack.aclose())
        loop.call_soon_threadsafe(loop.stop)
        thread.join()
        loop.close()


async def set_stray_draw(rig, current_a):
    rig.plant.set_draw("stray", current_a)


@contextmanager
def command(*words):
    with subprocess.Popen(
        [sys.executable, "-m", "amplease.host", *map(str, words)],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
    ) as process:
        try:
            yield process
        finally:
            process.kill()


@contextmanager
def web_monitor(*words):
    """Yield the process and its page's address."""
    with command("monitor", "--listen", "127.0.0.1:0", *words) as process:
        found = re.search(r"http://\S+", process.stdout.readline())
        assert found, process.stderr.read()
        yield process, found[0]
