"""A bench on the real daemons, as processes, with simulated pins."""

import asyncio
from collections.abc import Hashable

from amplease.node_runtime.link import bms_client
from amplease.node_runtime.link.settings import LmsLink
from amplease.node_runtime.loop_thread import LoopThread
from amplease.protocol.state import BmsState
from amplease.sim.bench.backend import UnsupportedError
from amplease.sim.runners.real_process_faults import faulty_rig
from amplease.sim.runners.result import Result
from amplease.sim.scenario.file import InjectedFault, Scenario

_ANSWER_S = 20.0  # Enough for a BMS that is just starting, on a busy machine.
_GLANCE_S = 0.05


class ProcessBackend:
    def __init__(self, scenario: Scenario, seed: int, thread: LoopThread) -> None:
        self._thread = thread
        self._faulty = thread.enter(faulty_rig(scenario, seed))
        self._rig = self._faulty.rig
        link = LmsLink(self._rig.folder / "link.key", bms=self._faulty.bms)
        self._client = thread.enter(bms_client.connect(link, _ANSWER_S))
        self.pins = self._rig.pins

    @property
    def now_s(self) -> float:
        return self._rig.now_s

    def run_until(self, t_s: float) -> None:
        self._thread.wait(self._faulty.run_until(t_s))
        if self._faulty.abandoned:
            raise UnsupportedError(
                "a restarted LMS process cannot take up its timetable, "
                f'and "{self._faulty.abandoned[0]}" has yet to run'
            )

    def result(self) -> Result:
        return self._thread.call(lambda: self._rig.recorder.up_to(self.now_s))

    def status(self) -> BmsState | None:
        return self._thread.wait(self._ask_while_it_runs())

    def level(self, node: str, pin: int) -> bool | None:
        return self._thread.call(self._rig.plant.lms_boards[node].driven.get, pin)

    def inject(self, injected: InjectedFault) -> None:
        self._thread.call(self._faulty.inject, injected)

    def drive(self, node: str, pin: int, level: bool | None) -> None:
        self._thread.call(self._rig.plant.lms_boards[node].drive, pin, level)

    def set_draw(self, source: Hashable, current_a: float, at_s: float) -> None:
        plant, loop = self._rig.plant, self._thread.loop
        self._thread.call(loop.call_at, plant.origin_s + at_s, plant.set_draw, source, current_a)

    async def _ask_while_it_runs(self) -> BmsState | None:
        asking = asyncio.create_task(self._client.state())
        while self._rig.bms.process and not asking.done():
            await asyncio.wait([asking], timeout=_GLANCE_S)
        return None if asking.cancel() else asking.result()
