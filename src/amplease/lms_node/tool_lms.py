"""A short-lived LMS inside a tool, which also reads the BMS's journal."""

import asyncio
import secrets
from collections.abc import AsyncIterator, Callable, Mapping
from contextlib import ExitStack, asynccontextmanager, suppress
from pathlib import Path
from typing import Any

from amplease.base.errors import AmpleaseError
from amplease.lms_node.config import LmsConfig
from amplease.lms_node.core import LmsCore
from amplease.lms_node.heartbeat import Heartbeat
from amplease.node_runtime import unix_socket
from amplease.node_runtime.link.bms_client import BmsClient
from amplease.node_runtime.link.follower import Follower, News
from amplease.node_runtime.link.settings import LmsLink
from amplease.node_runtime.pins import PinAccess
from amplease.node_runtime.shell import Shell
from amplease.node_runtime.switches import Output, open_outputs
from amplease.protocol.events import Event
from amplease.protocol.transport import Address, Receiver, Transport

_TIMEOUT_S = 10.0
_GOODBYE_S = 0.2


class Tap:
    """One of several sessions on one transport, since a serial adapter opens only once."""

    def __init__(self, transport: Transport) -> None:
        self.cuts = 0  # While above zero, nothing passes.
        self._transport = transport
        self._receiver: Receiver | None = None

    def start(self, receiver: Receiver) -> None:
        self._receiver = receiver

    def send(self, data: bytes, to: Address = None, *, urgent: bool = False) -> None:
        if not self.cuts:
            self._transport.send(data, to, urgent=urgent)

    def close(self) -> None:
        self._receiver = None

    def deliver(self, data: bytes, sender: Address) -> None:
        if self._receiver and not self.cuts:
            self._receiver(data, sender)


class ToolLms:
    def __init__(self, shell: Shell[LmsCore], tap: Tap, client: BmsClient) -> None:
        self.shell = shell
        self.tap = tap
        self.client = client
        self.failure: BaseException | None = None
        self._follower = Follower(client, backlog_s=0.0, samples_s=0.0)

    async def news(self) -> News:
        """The BMS's journal since the last call."""
        if self.failure:
            raise self.failure
        return await self._follower.poll()

    def fail(self, loop: asyncio.AbstractEventLoop, context: dict[str, Any]) -> None:
        """After an error in a callback its timer may be lost, so the loads go off."""
        self.failure = context.get("exception") or AmpleaseError(context["message"])
        self.shell.stop()


@asynccontextmanager
async def tool_lms(
    name: str,
    link: LmsLink,
    access: PinAccess,
    active_high: Mapping[Output, bool],
    on_event: Callable[[Event], None],
) -> AsyncIterator[ToolLms]:
    """Claim the pins and reach the BMS. However the block ends, the pins end off."""
    loop, key = asyncio.get_running_loop(), link.key()
    with ExitStack() as cleanup:
        outputs = open_outputs(access, active_high)
        if access.heartbeat_pin is not None:
            Heartbeat(loop, outputs, access.heartbeat_pin)
        transport = link.for_tool().open(loop)
        cleanup.callback(transport.close)
        leasing, reading = Tap(transport), Tap(transport)

        def deliver(data: bytes, sender: Address) -> None:
            leasing.deliver(data, sender)
            reading.deliver(data, sender)

        transport.start(deliver)
        core = LmsCore(name, secrets.randbits(32), key, secrets.randbits, loop.time())
        shell = Shell(core, loop, leasing, outputs, on_event)
        lms = ToolLms(shell, leasing, BmsClient(reading, key, str(link), _TIMEOUT_S))
        loop.set_exception_handler(lms.fail)
        try:
            await lms.news()
            yield lms
        finally:
            shell.stop()
            await asyncio.sleep(_GOODBYE_S)  # A CAN transport sends in the background.


def require_free_pins(config: LmsConfig, path: Path, pins: set[Output]) -> None:
    """Not every GPIO library notices two programs on one pin."""
    if shared := sorted(map(str, pins & config.active_high.keys())):
        with suppress(OSError):
            unix_socket.connect(config.socket_path(path)).close()
            raise AmpleaseError(
                f"the running LMS of {path} holds GPIO {', '.join(shared)}: "
                "stop it first, as with `sudo systemctl stop amplease-lms`"
            )
