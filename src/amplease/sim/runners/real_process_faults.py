"""A scenario's faults and lossy link, played on a rig's real processes."""

import asyncio
import random
from collections import Counter
from collections.abc import AsyncIterator
from contextlib import ExitStack, asynccontextmanager

from amplease.base.endpoint import Endpoint
from amplease.base.toml_file import read_toml, write_toml
from amplease.protocol.transport import Address
from amplease.protocol.udp import UdpTransport
from amplease.sim.hardware.lossy_link import BMS, LossyLink
from amplease.sim.runners.real_processes import Daemon, Rig, free_port, running_rig
from amplease.sim.runners.timeline_entries import injection_event, killed_with_its_lms
from amplease.sim.scenario.file import InjectedFault, Scenario

_LOOPBACK = "127.0.0.1"


class FaultyRig:
    def __init__(self, rig: Rig, link: LossyLink, bms: Endpoint) -> None:
        self.rig = rig
        self.bms = bms  # Reached directly, a tool suffers no loss.
        self.abandoned: list[str] = []  # Loads whose LMS restarted before they were done.
        self._link = link
        self._crashes: Counter[Daemon] = Counter()
        self._due: asyncio.Queue[tuple[InjectedFault, bool]] = asyncio.Queue()
        self._acting = asyncio.Lock()
        self._playing = asyncio.create_task(self._play())

    def inject(self, injected: InjectedFault) -> None:
        at_s = self.rig.plant.origin_s + injected.at_s
        loop = asyncio.get_running_loop()
        loop.call_at(at_s, self._due.put_nowait, (injected, True))
        loop.call_at(at_s + max(injected.for_s, 1e-6), self._due.put_nowait, (injected, False))

    async def run_until(self, t_s: float) -> None:
        await self.rig.run_until(t_s)
        if self._playing.done():
            self._playing.result()

    async def close(self) -> None:
        async with self._acting:  # A process that is half started could not be stopped.
            self._playing.cancel()

    async def _play(self) -> None:
        """One at a time, so that no restart overtakes its kill."""
        while True:
            injected, begins = await self._due.get()
            async with self._acting:
                await self._apply_fault(injected, begins)

    async def _apply_fault(self, injected: InjectedFault, begins: bool) -> None:
        rig = self.rig
        rig.recorder.note(injection_event(injected, begins, rig.now_s))
        if injected.kind == "link_down":
            self._link.outages[injected.node] += 1 if begins else -1
        elif injected.kind == "bms_crash":
            if self._changes(rig.bms, begins):
                await (rig.bms.stop(kill=True) if begins else rig.bms.start())
        elif injected.kind == "lms_crash":
            for node, daemon in rig.lms.items():
                if injected.node in (None, node) and self._changes(daemon, begins):
                    await (self._kill_lms if begins else self._restart_lms)(node)
        else:
            rig.plant.apply_fault(injected, begins)

    def _changes(self, daemon: Daemon, begins: bool) -> bool:
        self._crashes[daemon] += 1 if begins else -1
        return self._crashes[daemon] == int(begins)

    async def _kill_lms(self, node: str) -> None:
        rig = self.rig
        await rig.lms[node].stop(kill=True)
        powered = rig.plant.switched_on.values()
        for load in rig.scenario.nodes[node]:
            seen = rig.recorder.result.loads[load.name]
            if not load.resume and (load in powered or (seen.on and not seen.runs)):
                rig.recorder.lms_event(killed_with_its_lms(load.name, rig.now_s), rig.now_s)
        await (await rig.lms[node].command("off")).communicate()  # As the service manager does.

    async def _restart_lms(self, node: str) -> None:
        """A daemon would begin its timetable anew, so it comes back with only its pins."""
        rig, daemon = self.rig, self.rig.lms[node]
        loads = rig.scenario.nodes[node]
        results = rig.recorder.result.loads
        self.abandoned += [x.name for x in loads if results[x.name].runs < x.runs]
        timing = ("release_s", "deadline_s", "request_s", "period_s", "count")
        config = read_toml(daemon.config)
        config["load"] = [
            {key: value for key, value in load.items() if key not in timing}
            for load in config["load"]
        ]
        write_toml(daemon.config, config)
        await daemon.start()


@asynccontextmanager
async def faulty_rig(scenario: Scenario, seed: int) -> AsyncIterator[FaultyRig]:
    loop = asyncio.get_running_loop()
    link = LossyLink(loop, scenario.network, random.Random(f"{seed} link"))
    with ExitStack() as cleanup:
        sockets: dict[Address, UdpTransport] = {}
        for node in scenario.nodes:
            sockets[node] = UdpTransport(loop, listen=Endpoint(_LOOPBACK, 0))
            cleanup.callback(sockets[node].close)
        bms = Endpoint(_LOOPBACK, free_port())
        link.receivers[BMS] = lambda data, node: sockets[node].send(data, bms)
        for name, socket in sockets.items():
            _relay(name, socket, link, bms)
        links = [{"bms": f"{_LOOPBACK}:{socket.port}"} for socket in sockets.values()]
        async with running_rig(
            scenario, seed, links=[{"listen": str(bms)}, *links], keep_state=True
        ) as rig:
            faulty = FaultyRig(rig, link, bms)
            for injected in scenario.fault:
                faulty.inject(injected)
            try:
                yield faulty
            finally:
                await faulty.close()


def _relay(node: Address, socket: UdpTransport, link: LossyLink, bms: Endpoint) -> None:
    """Stand between one LMS and the BMS, and pass their datagrams through the lossy link."""

    def take(data: bytes, sender: Address) -> None:
        if sender == bms:
            link.carry(data, BMS, node)
        else:
            link.receivers[node] = lambda answer, _: socket.send(answer, sender)
            link.carry(data, node, BMS)

    socket.start(take)
