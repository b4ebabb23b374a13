"""Connects the BMS's core to a loop, a link and the sensors, whether they are real or simulated."""

import logging
from collections.abc import Callable

from amplease.bms_node.core import BmsCore
from amplease.bms_node.drivers import ds18b20
from amplease.bms_node.drivers.i2c import open_bus
from amplease.bms_node.drivers.ina import Ina, Shunt
from amplease.bms_node.drivers.ina228 import Ina228
from amplease.bms_node.drivers.ltc4150 import Ltc4150
from amplease.bms_node.drivers.vedirect import VeDirect, port_opener
from amplease.bms_node.sensor import CurrentSensor, Measurement, PolledSensor
from amplease.bms_node.settings import SensorSettings, Settings
from amplease.node_runtime.loop import Loop
from amplease.node_runtime.pins import PinFactory
from amplease.node_runtime.shell import Shell
from amplease.node_runtime.switches import Outputs
from amplease.protocol.events import Event
from amplease.protocol.transport import Publisher, Transport

log = logging.getLogger(__name__)

THERMOMETER_S = 1.0
PUBLISH_S = 1.0


def open_chip(shunts: list[Shunt], sensors: SensorSettings, factory: PinFactory) -> Ina | Ina228:
    bus, interval_s = open_bus(factory, sensors.i2c_bus), 1 / sensors.rate_hz
    if shunts[0].chip == "ina228":
        return Ina228(bus, shunts[0], interval_s)
    return Ina(bus, shunts, interval_s)


def open_sensors(settings: Settings, factory: PinFactory) -> list[CurrentSensor]:
    fitted = settings.sensors
    sensors: list[CurrentSensor] = [Ltc4150(factory, settings.counter)] if fitted.counter else []
    sensors += [open_chip(shunts, fitted, factory) for shunts in fitted.chips]
    for load, path in fitted.ports.items():
        sensors.append(VeDirect(port_opener(factory, path), fitted.vedirect_max_a, load))
    if fitted.plugin:
        sensors.append(plugin := fitted.plugin.open("amplease.sensors"))
        if isinstance(plugin, PolledSensor) and fitted.rate_hz != SensorSettings.rate_hz:
            plugin.interval_s = fitted.interval_s
            plugin.idle_interval_s = max(plugin.idle_interval_s, fitted.interval_s)
    return sensors


class BmsService(Shell[BmsCore]):
    """It is also its sensors' listener."""

    def __init__(
        self,
        core: BmsCore,
        loop: Loop,
        transport: Transport,
        factory: PinFactory,
        on_event: Callable[[Event], None],
    ) -> None:
        outputs = Outputs(factory, dict.fromkeys(core.settings.output_pins, True))
        self._sensors = open_sensors(core.settings, factory)
        super().__init__(core, loop, transport, outputs, on_event)
        if isinstance(transport, Publisher):
            self._publish(transport)
        for sensor in self._sensors:
            sensor.start(loop, self)

    @property
    def busy(self) -> bool:
        return bool(self.core.grants.leased)

    def measured(self, measurement: Measurement) -> None:
        self.step(self.core.measured, measurement)

    def lost_count(self) -> None:
        self.step(self.core.lost_count)

    def stuck(self, stuck: bool) -> None:
        self.step(self.core.counter_stuck, stuck)

    def take_thermometer_text(self, text: str) -> None:
        try:
            temperature_c = ds18b20.parse(text)
        except OSError as error:
            log.debug("thermometer: %s", error)
            return
        self.step(self.core.temperature, temperature_c)

    def halt(self) -> None:
        super().halt()
        for sensor in self._sensors:
            sensor.close()

    def _publish(self, transport: Publisher) -> None:
        if not self._halted:
            transport.publish(self.core.vitals(self.loop.time()))
            self.loop.call_at(self.loop.time() + PUBLISH_S, self._publish, transport)
