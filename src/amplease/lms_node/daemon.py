"""The LMS as a process."""

import asyncio
import secrets
from pathlib import Path

from amplease.lms_node.client_server import ClientConnection, Clients
from amplease.lms_node.config import LmsConfig
from amplease.lms_node.core import LmsCore
from amplease.lms_node.loads.consistency import assign_tokens
from amplease.lms_node.timetable import Timetable
from amplease.node_runtime import unix_socket
from amplease.node_runtime.event_log import EventLog
from amplease.node_runtime.lifetime import Lifetime
from amplease.node_runtime.shell import Shell
from amplease.node_runtime.switches import open_outputs
from amplease.protocol.events import Event, Started


async def serve(config: LmsConfig, path: Path, log: EventLog) -> None:
    loop = asyncio.get_running_loop()
    lifetime = Lifetime(loop)
    socket_path = config.socket_path(path)
    listener = unix_socket.listen(socket_path)  # First, so that a second daemon touches no pin.
    try:
        outputs = open_outputs(config.pin_library, config.active_high)
        core = LmsCore(
            config.name, config.node_id(path), config.link.key(), secrets.randbits, loop.time()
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
