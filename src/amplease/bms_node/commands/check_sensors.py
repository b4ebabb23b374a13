"""Checks of the shunts, the VE.Direct ports and the thermometer. They only read."""

import time
from collections.abc import Callable, Iterator
from contextlib import closing, suppress
from functools import partial
from pathlib import Path
from typing import TypeVar

from amplease.base.errors import HardwareError
from amplease.base.text import describe
from amplease.bms_node.drivers import ds18b20, vedirect
from amplease.bms_node.drivers.i2c import I2cBus, open_bus, swapped
from amplease.bms_node.drivers.ina import CONFIG_REGISTER, Shunt
from amplease.bms_node.drivers.ina_chips import CHIPS, INA219_AVERAGING, INA219_POWER_ON
from amplease.bms_node.service import open_chip
from amplease.bms_node.settings import SensorSettings, Settings
from amplease.node_runtime.checks.results import CheckResult, error, ok
from amplease.node_runtime.pins import PinFactory

T = TypeVar("T")

_ATTEMPTS = 3  # One bad read is normal on both buses.
_INA219_CONFIGS = {INA219_POWER_ON, *(each.config for each in INA219_AVERAGING)}
_LISTEN_S = 3.0


def check_shunts(
    settings: Settings, factory: PinFactory, *, daemon_runs: bool
) -> Iterator[CheckResult]:
    sensors = settings.sensors
    try:
        for shunts in sensors.chips:
            yield from _check_chip(settings, shunts, factory)
        for load, path in sensors.ports.items():
            if daemon_runs and path.exists():  # A second reader would take bytes from it.
                yield ok("vedirect", f"{path} is left to the running BMS")
            else:
                yield _check_port(path, load, factory)
    except HardwareError as cause:
        yield error("shunt", cause.cause, cause.fix)


def _check_chip(
    settings: Settings, shunts: list[Shunt], factory: PinFactory
) -> Iterator[CheckResult]:
    sensors, (name, address, *_) = settings.sensors, shunts[0]
    where = f"address {address:#04x} of I2C bus {sensors.i2c_bus}"
    try:
        with closing(open_bus(factory, sensors.i2c_bus)) as bus:
            config = _retried(lambda: swapped(bus.read_word_data(address, CONFIG_REGISTER)))
            found = _identify(bus, address, config)
        if found == name:
            with closing(open_chip(shunts, sensors, factory)) as chip:
                readings = _retried(chip.read)
    except OSError as cause:
        yield error(
            "shunt",
            f"nothing answers at {where}: {describe(cause)}",
            f"check SDA, SCL and 3.3 V; `i2cdetect -y {sensors.i2c_bus}` lists the addresses",
        )
        return
    if found is None:
        yield error(
            "shunt",
            f"the chip at {where} is set to {config:#06x}, and is not known as an {name.upper()}",
            "stop any other program that uses it and cut its power once, or correct i2c_address",
        )
    elif found != name:
        place = next(place for place, shunt in sensors.shunts.items() if shunt == shunts[0])
        text = f"the chip at {where} is an {found.upper()}"
        yield error("shunt", text, f'set sensors.{place}shunt_chip = "{found}"')
    else:
        for shunt, reading in zip(shunts, readings, strict=True):
            yield _judge_reading(settings, shunt, *reading)


def _identify(bus: I2cBus, address: int, config: int) -> str | None:
    """The INA219 has no register that names it, and the others never have its settings."""
    if config in _INA219_CONFIGS:
        return "ina219"
    for name, chip in CHIPS.items():
        if chip.identity:
            register, expected = chip.identity
            with suppress(OSError):  # A chip may refuse a register that it does not have.
                word = _retried(partial(bus.read_word_data, address, register))
                if swapped(word) >> 4 == expected:
                    return name
    return None


def _judge_reading(
    settings: Settings, shunt: Shunt, current_a: float, voltage_v: float
) -> CheckResult:
    text = f"the {shunt.chip.upper()} reads {voltage_v:.2f} V and {current_a:.3f} A"
    if shunt.load:  # It may well be behind a switch that is off.
        return ok("shunt", f'{text} for "{shunt.load}"')
    nominal_v = settings.battery.voltage_v
    if not settings.battery.mode and not 0.25 <= voltage_v / nominal_v <= 2:
        fix = "connect the battery's plus to VIN+ (and to VBUS, if any), and join the grounds"
        return error("shunt", f"{text}, which is not a {nominal_v:g} V battery", fix)
    return ok("shunt", text)


def _check_port(path: Path, load: str | None, factory: PinFactory) -> CheckResult:
    parser, until_s = vedirect.BlockParser(), time.monotonic() + _LISTEN_S
    try:
        with closing(vedirect.port_opener(factory, path)()) as port:
            while not (blocks := parser.feed(port.read(4096))) and time.monotonic() < until_s:
                time.sleep(0.05)
    except OSError as cause:
        fix = "plug in the cable, join the group dialout, and see `ls /dev/serial/by-id`"
        return error("vedirect", f"cannot read {path}: {describe(cause)}", fix)
    if not blocks:
        text = f"{path} gave no valid block with a current in {_LISTEN_S:g} s"
        return error("vedirect", text, "check the cable, and stop any other program that uses it")
    current_a, voltage_v, from_monitor = blocks[-1]
    if not (from_monitor or load):
        text = f"{path} has a charger, which does not see the battery's loads"
        return error("vedirect", text, "name it in a [[sensors.channel]] with its load instead")
    return ok("vedirect", f"{path} reads {voltage_v:.2f} V and {current_a:.3f} A")


def _retried(read: Callable[[], T]) -> T:
    for _ in range(_ATTEMPTS - 1):
        with suppress(OSError):
            return read()
    return read()


def check_thermometer(sensors: SensorSettings) -> CheckResult:
    for _ in range(_ATTEMPTS):
        try:
            text = ds18b20.read_file(sensors.w1_dir, sensors.thermometer_id)
            return ok("thermometer", f"the DS18B20 reads {ds18b20.parse(text):.1f} °C")
        except OSError as cause:
            failure = describe(cause)
    fix = "check sensors.thermometer_id, its 3.3 V, and the 4.7 kΩ from its data line to 3.3 V"
    if not sensors.w1_dir.is_dir():
        fix = "run `sudo raspi-config nonint do_onewire 0`, and reboot"
    return error("thermometer", failure, fix)
