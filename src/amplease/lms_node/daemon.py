"""The LMS as a process."""

import asyncio
import math
import secrets
from pathlib import Path

from amplease.lms_node.client_server import ClientConnection, Clients
from amplease.lms_node.config import LmsConfig
from amplease.lms_node.core import LmsCore
from amplease.lms_node.heartbeat import Heartbeat
from amplease.lms_node.loads.consistency import assign_tokens
from amplease.lms_node.timetable import Timetable
from amplease.node_runtime import unix_socket
from amplease.node_runtime.event_log import EventLog
from amplease.node_runtime.lifetime import Lifetime
from amplease.node_runtime.off.full import note_claims
from amplease.node_runtime.shell import Shell
from amplease.node_runtime.switches import Outputs, factory_for
from amplease.protocol.events import Event, Started


async def serve(config: LmsConfig, path: Path, stamp: str, log: EventLog) -> None:
    loop = asyncio.get_running_loop()
    lifetime = Lifetime(loop)
    socket_path = config.socket_path(path)
    listener = unix_socket.listen(socket_path)  # First, so that a second daemon touches no pin.
    try:
        factory = factory_for(config.pin_access, config.active_high)
        note_claims("lms", path, stamp, factory, config.active_high)
        outputs = Outputs(factory, config.active_high)
        if config.heartbeat_pin is not None:
            Heartbeat(loop, outputs, config.heartbeat_pin)
        core = LmsCore(
            config.name, config.node_id(path), config.link.key(), secrets.randbits, loop.time()
        )
        # A stalled LMS must be killed, and its loads switched off, before their leases end.
        outputs.watchers.append(
            lambda on: lifetime.limit_watchdog(core.connection.lease_s / 2 if on else math.inf)
        )
        clients = Clients(
            Timetable(core, config.load, config.outputs, assign_tokens(config.load), loop.time())
        )

        def on_event(event: Event) -> None:
            log.write(event)
            clients.forward(event)

        clients.shell = Shell(core, loop, config.link.open(loop), outputs, on_event)
        try:
            # From Python 3.13, `create_unix_server` fails on a socket with a long path.
            await loop.create_server(lambda: ClientConnection(clients), sock=listener)
            log.write(Started(loop.time(), f"LMS {config.name} asks the BMS at {config.link}"))
            await lifetime.run()
        finally:
            clients.shell.stop()
    finally:
        socket_path.unlink(missing_ok=True)
