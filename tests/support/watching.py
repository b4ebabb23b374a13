"""A monitor's view of a simulation, in virtual time."""

import asyncio
import gc
import json
import sys
from types import FunctionType, ModuleType

from amplease.base.json_form import to_json
from amplease.host.monitor.live_state import LiveState, keep_up
from tests.support.virtual_tools import VirtualAsyncio, connected

EPOCH_S = 1.8e9
HOSTILE = ['<img src=x onerror="window.hit=1">', "</script><b>=1+1%{x}", "\x1b[2J[red]a\\\n\u202e"]


def bytes_held_by(*roots, beyond=()):
    """The size of all that can be reached from `roots`, without code and what lies `beyond`."""
    seen, waiting, total = set(), list(roots), 0
    while waiting:
        each = waiting.pop()
        if id(each) not in seen and not isinstance(each, (type, ModuleType, FunctionType, *beyond)):
            seen.add(id(each))
            total += sys.getsizeof(each)
            waiting += gc.get_referents(each)
    return total


class Watching:
    """The view's clock is the scenario's time plus `EPOCH_S`."""

    def __init__(self, simulation, from_s=0.0):
        simulation.run_until(from_s)
        self.simulation = simulation
        self.live = LiveState("the bench", lambda: EPOCH_S + simulation.loop.time())
        self._loop = VirtualAsyncio(simulation.loop)
        self._task = self._loop.create_task(self._follow())

    async def _follow(self):
        client, self.tap = connected(self.simulation)
        await keep_up(client, self.live)

    def until(self, t_s):
        self._loop.run_until_complete(asyncio.sleep(t_s - self._loop.time()))
        if self._task.done():
            self._task.result()
        return json.loads(json.dumps(to_json(self.live.snapshot())))

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._task.cancel()
        self._loop.run_until_complete(asyncio.gather(self._task, return_exceptions=True))
        self._loop.close()
