"""A scenario in real time: the unmodified daemons, as processes, on a simulated plant."""

import asyncio
import json
import os
import random
import secrets
import socket
import sys
import tempfile
from collections.abc import AsyncIterator, Callable
from contextlib import AsyncExitStack, asynccontextmanager, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

from amplease.base.errors import AmpleaseError, InputError
from amplease.base.files import write_text
from amplease.base.json_form import Json
from amplease.base.schema import unstructure
from amplease.base.toml_file import write_toml
from amplease.bms_node.settings import Settings
from amplease.lms_node.loads.load import Load
from amplease.node_runtime import unix_socket
from amplease.protocol.events import (
    BMS_EVENTS,
    LMS_EVENTS,
    Event,
    Kinds,
    TimetableStarted,
    read_event,
)
from amplease.sim.hardware import remote_pins
from amplease.sim.hardware.board import Board
from amplease.sim.hardware.plant import Plant
from amplease.sim.runners.result import Recorder, Result
from amplease.sim.scenario.file import Scenario

_START_S = 60.0
_STOP_S = 5.0

Links = list[Json]  # The `[link]` table of the BMS, then of each LMS.


class Daemon:
    """One node's process. Its events arrive as JSON lines, and its log goes to a file."""

    def __init__(self, package: str, config: Path, on_event: Callable[[Json], None]) -> None:
        self.config = config
        self.process: asyncio.subprocess.Process | None = None
        self.crashed: asyncio.Future[None] = asyncio.get_running_loop().create_future()
        self._package = package
        self._on_event = on_event
        self._board_socket = config.with_suffix(".board")

    async def serve_board(self, board: Board) -> asyncio.Server:
        connection = partial(remote_pins.BoardConnection, board)
        listener = unix_socket.listen(self._board_socket)
        return await asyncio.get_running_loop().create_server(connection, sock=listener)

    async def start(self) -> None:
        self.process = await self.command("run")
        self._reader = asyncio.create_task(self._read(self.process))

    async def command(self, name: str) -> asyncio.subprocess.Process:
        words = "-P", "-m", self._package, name, "--json", "--config", str(self.config)
        with self.config.with_suffix(".log").open("ab") as log:
            return await asyncio.create_subprocess_exec(
                sys.executable,
                *words,
                stdin=asyncio.subprocess.DEVNULL,
                stdout=asyncio.subprocess.PIPE,
                stderr=log,
                env=os.environ
                | remote_pins.environment(self._board_socket)
                | {"RUNTIME_DIRECTORY": str(self.config.parent)},
                start_new_session=True,  # Ctrl-C reaches only the rig, which stops them in order.
            )

    async def stop(self, *, kill: bool = False) -> None:
        process, self.process = self.process, None
        if process is None:
            return
        try:
            with suppress(ProcessLookupError, TimeoutError):
                (process.kill if kill else process.terminate)()
                await asyncio.wait_for(asyncio.shield(process.wait()), _STOP_S)
        finally:
            if process.returncode is None:
                process.kill()
        await self._reader

    async def _read(self, process: asyncio.subprocess.Process) -> None:
        assert process.stdout
        async for line in process.stdout:
            with suppress(json.JSONDecodeError):  # A kill may cut the last line short.
                self._on_event(json.loads(line))
        await process.wait()
        if process is self.process and not self.crashed.done():
            last_words = (
                self.config.with_suffix(".log").read_text(errors="replace").splitlines()[-3:]
            )
            self.crashed.set_exception(
                AmpleaseError(f"{self._package} has stopped: {' '.join(last_words)}")
            )


class Rig:
    def __init__(
        self, scenario: Scenario, folder: Path, seed: int, on_event: Callable[[Event], None] | None
    ) -> None:
        loop = self._loop = asyncio.get_running_loop()
        self.scenario = scenario
        self.folder = folder
        self.pins = _real_pins(scenario)
        self.recorder = Recorder(scenario, on_event)
        self.plant = Plant(scenario, self.pins, loop, random.Random(seed))
        self.plant.paused = self.recorder.paused
        self.plant.on_switch.append(
            lambda load, on: self.recorder.switched(load.name, on, self.now_s)
        )
        self.plant.on_current.append(
            lambda amps: self.recorder.result.true_a.append((self.now_s, amps))
        )
        self.bms = Daemon(
            "amplease.bms_node",
            folder / "bms.toml",
            partial(self._on_event, BMS_EVENTS, self.recorder.bms_event),
        )
        self.lms = {
            name: Daemon(
                "amplease.lms_node",
                folder / f"lms-{index}.toml",
                partial(self._on_event, LMS_EVENTS, self.recorder.lms_event),
            )
            for index, name in enumerate(scenario.nodes)
        }
        self._begun: asyncio.Future[None] = loop.create_future()
        self._early: list[Callable[[], None]] = []

    @property
    def now_s(self) -> float:
        return self._loop.time() - self.plant.origin_s

    async def run_until(self, t_s: float) -> Result:
        await self._unless_crashed(asyncio.ensure_future(asyncio.sleep(t_s - self.now_s)))
        return self.recorder.up_to(self.now_s)

    async def start(
        self, cleanup: AsyncExitStack, links: Links | None, *, keep_state: bool = False
    ) -> None:
        self._write_configs(links or _loopback_links(len(self.lms)), keep_state)
        boards = [self.plant.bms_board, *self.plant.lms_boards.values()]
        for daemon, board in zip((self.bms, *self.lms.values()), boards, strict=True):
            cleanup.callback((await daemon.serve_board(board)).close)
            cleanup.push_async_callback(daemon.stop)
            await daemon.start()
        if self.scenario.sensors.thermometer:
            cleanup.callback(asyncio.create_task(self._write_thermometer()).cancel)
        try:
            await self._unless_crashed(
                asyncio.ensure_future(asyncio.wait_for(self._begun, _START_S))
            )
        except TimeoutError:
            raise AmpleaseError(
                f"the daemons did not find each other within {_START_S:g} s"
            ) from None

    async def _unless_crashed(self, task: asyncio.Future[None]) -> None:
        crashes = [daemon.crashed for daemon in (self.bms, *self.lms.values())]
        try:
            done, _ = await asyncio.wait([task, *crashes], return_when=asyncio.FIRST_COMPLETED)
        finally:
            task.cancel()
        for each in done:
            each.result()

    def _on_event(self, kinds: Kinds, record: Callable[[Event, float], None], table: Json) -> None:
        """The scenario starts with the LMS's timetable, so earlier events have to wait."""
        event = read_event(table, kinds, self.scenario.pulse_c)
        if isinstance(event, TimetableStarted) and not self._begun.done():
            self.plant.start(event.origin_s)
            self._begun.set_result(None)
        self._early.append(lambda: record(event, event.t_s - self.plant.origin_s))
        while self._begun.done() and self._early:
            self._early.pop(0)()

    def _write_configs(self, links: Links, keep_state: bool) -> None:
        scenario = self.scenario
        write_text(self.folder / "link.key", secrets.token_hex(32))
        bms_link, *lms_links = ({**link, "key_file": "link.key"} for link in links)
        bms: Json = unstructure(scenario, Settings)
        bms.setdefault("sensors", {})["w1_dir"] = "w1"
        if keep_state:
            bms["state_dir"] = "state"
        write_toml(self.bms.config, {**bms, "link": bms_link})
        for (name, loads), link in zip(scenario.nodes.items(), lms_links, strict=True):
            tables = [
                {
                    **unstructure(replace(load, switch=None), Load),
                    "pin": self.pins[load.name],
                    "token": scenario.tokens[load.name],
                }
                for load in loads
            ]
            write_toml(self.lms[name].config, {"name": name, "link": link, "load": tables})

    async def _write_thermometer(self) -> None:
        path = self.folder / "w1" / "28-000000000001" / "w1_slave"
        while True:
            if text := self.plant.thermometer_text():
                write_text(path, text)
            else:
                path.unlink(missing_ok=True)
            await asyncio.sleep(0.5)


@asynccontextmanager
async def running_rig(
    scenario: Scenario,
    seed: int = 0,
    on_event: Callable[[Event], None] | None = None,
    links: Links | None = None,
    *,
    keep_state: bool = False,
) -> AsyncIterator[Rig]:
    """Start the daemons. However the block ends, no process and no file is left.

    With `keep_state`, a restarted BMS remembers its charge and its latched faults.
    """
    async with AsyncExitStack() as cleanup:
        folder = Path(cleanup.enter_context(tempfile.TemporaryDirectory(prefix="amplease-")))
        rig = Rig(scenario, folder, seed, on_event)
        await rig.start(cleanup, links, keep_state=keep_state)
        yield rig


def _loopback_links(nodes: int) -> Links:
    address = f"127.0.0.1:{free_port()}"
    return [{"listen": address}, *[{"bms": address}] * nodes]


def free_port() -> int:
    with socket.socket(type=socket.SOCK_DGRAM) as probe:
        probe.bind(("127.0.0.1", 0))
        return int(probe.getsockname()[1])


def _real_pins(scenario: Scenario) -> dict[str, int]:
    pins = {}
    for node, loads in scenario.nodes.items():
        free = sorted(set(range(2, 28)) - {load.pin for load in loads})
        if sum(load.pin is None for load in loads) > len(free):
            raise InputError(f'node "{node}" has more loads than a Pi has pins; let some share one')
        pins.update({load.name: free.pop() if load.pin is None else load.pin for load in loads})
    return pins
