"""The BMS as a process."""

import asyncio
import gc
import logging
import os
import random
import threading
from collections.abc import Callable
from contextlib import ExitStack, suppress
from functools import partial
from pathlib import Path

from amplease.bms_node.config import BmsConfig
from amplease.bms_node.core import BmsCore
from amplease.bms_node.drivers import ds18b20
from amplease.bms_node.history.recorder import HistoryRecorder
from amplease.bms_node.history.store import Store
from amplease.bms_node.history.writer import Writer
from amplease.bms_node.hooks import Hooks
from amplease.bms_node.leasing.prototype_adapter import PrototypeAdapter, PrototypeSettings
from amplease.bms_node.saved import Saved
from amplease.bms_node.service import THERMOMETER_S, BmsService
from amplease.bms_node.settings import SensorSettings
from amplease.node_runtime.event_log import EventLog
from amplease.node_runtime.lifetime import Lifetime
from amplease.node_runtime.link.settings import listen_udp
from amplease.node_runtime.off.full import note_claims
from amplease.node_runtime.pins import open_factory
from amplease.protocol.events import Event, Started
from amplease.protocol.transport import Address

log = logging.getLogger(__name__)


async def serve(config: BmsConfig, path: Path, stamp: str, events: EventLog) -> None:
    loop = asyncio.get_running_loop()
    lifetime = Lifetime(loop)
    with ExitStack() as cleanup:
        key = config.link.key()
        transport = config.link.open(loop)  # First, so that a second daemon touches no pin.
        cleanup.callback(transport.close)
        # A factory that is asked for by name may simulate the buses too.
        buses = (config.sensors.chips or config.sensors.ports) and os.getenv("GPIOZERO_PIN_FACTORY")
        pinless = not (config.counter_pins or config.output_pins or buses)
        factory = None if pinless else open_factory(config.pin_library, config.gpio_chip)
        note_claims("bms", path, stamp, factory, dict.fromkeys(config.output_pins, True))
        core, on_event = _resume(config, key, events, cleanup)
        service = BmsService(core, loop, transport, factory, on_event)
        cleanup.callback(service.stop)
        if config.legacy:
            _serve_prototype(config.legacy, service, cleanup)
        if config.sensors.thermometer:
            done = threading.Event()
            cleanup.callback(done.set)
            arguments = config.sensors, service, done
            threading.Thread(target=_read_thermometer, args=arguments, daemon=True).start()
        on_event(Started(loop.time(), f"the BMS listens on {config.link}"))
        gc.freeze()  # Searching all that was imported would stall the loop at each collection.
        await lifetime.run()


def _resume(
    config: BmsConfig, key: bytes, events: EventLog, cleanup: ExitStack
) -> tuple[BmsCore, Callable[[Event], None]]:
    """The core as it was last saved, and the way of its events: history, then log and hooks."""
    loop = asyncio.get_running_loop()
    store = saved = None
    if config.state_dir:
        store = Store(config.state_dir, config.history.max_mib * 2**20, loop.time())
        saved = store.restore(config.battery.soc)
        _log_state(store, saved)
    else:
        log.info("history: none, as there is no state_dir, so each start takes battery.soc")
    core = BmsCore(config, key, random.SystemRandom(), loop.time(), saved)
    hooks = Hooks(config.hook, lambda: core.vitals(loop.time()))
    cleanup.callback(hooks.close)

    def report(event: Event) -> None:
        events.write(event)
        hooks.notify(event)

    if store is None:
        return core, report
    writer = Writer(store)
    cleanup.callback(writer.close)
    recorder = HistoryRecorder(loop, writer.commit, core.saved, report, config.history.sample_s)
    cleanup.callback(recorder.close)
    core.history_health = recorder.health
    return core, recorder.write


def _serve_prototype(settings: PrototypeSettings, service: BmsService, cleanup: ExitStack) -> None:
    transport = listen_udp(asyncio.get_running_loop(), settings.listen)
    cleanup.callback(transport.close)
    adapter = service.core.prototype = PrototypeAdapter(service.core, service.core.journal)

    def answer(data: bytes, sender: Address, now: float) -> None:
        assert isinstance(sender, tuple)
        if reply := adapter.answer(data, sender[0], now):
            transport.send(reply, (sender[0], settings.reply_port, *sender[2:]))

    transport.start(partial(service.step, answer))
    log.warning("the prototype's protocol is served on %s, with no authentication", settings.listen)


def _log_state(store: Store, saved: Saved) -> None:
    if saved.gauge.soc is None:
        log.warning("the charge is unknown; `amplease-bms reset --soc` states it")
    else:
        log.info("history: %s; the charge is %.1f%%", store.path, 100 * saved.gauge.soc)
    if saved.latched:
        log.warning("still latched: %s; `amplease-bms reset` clears it", ", ".join(saved.latched))


def _read_thermometer(sensors: SensorSettings, service: BmsService, done: threading.Event) -> None:
    """On a thread of its own, as a read can block for 2 s."""
    while not done.is_set():
        try:
            text = ds18b20.read_file(sensors.w1_dir, sensors.thermometer_id)
        except OSError as error:
            log.debug("thermometer: %s", error)
        else:
            with suppress(RuntimeError):  # The loop has just closed.
                service.loop.call_soon_threadsafe(service.take_thermometer_text, text)
        done.wait(THERMOMETER_S)
