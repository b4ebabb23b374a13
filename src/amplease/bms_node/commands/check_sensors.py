"""Checks of the counter, the shunt and the thermometer. They only read."""

from collections.abc import Iterator
from contextlib import closing

from amplease.base.errors import HardwareError
from amplease.base.text import describe
from amplease.bms_node.drivers import ds18b20, ina
from amplease.bms_node.service import open_shunt
from amplease.bms_node.settings import SensorSettings, Settings
from amplease.node_runtime.checks.results import CheckResult, error, ok, warning
from amplease.node_runtime.pins import PinFactory

_COUNTER_SUPPLY_V = (2.7, 8.5)
_ATTEMPTS = 3  # One bad read is normal on both buses.


def check_ranges(settings: Settings) -> Iterator[CheckResult]:
    battery, counter, sensors = settings.battery, settings.counter, settings.sensors
    limits = {"battery.max_current_a": battery.max_current_a}
    limits |= {f"the {m.voltage_v:g} V mode's max_current_a": m.max_current_a for m in battery.mode}
    limits["battery.max_charge_current_a"] = battery.charge_limit_a
    key, most_a = max(limits.items(), key=lambda item: item[1])
    meters = [
        ("counter", counter.range_a, "counter.sense_ohm", counter.sense_ohm)
    ] * sensors.counter
    if sensors.shunt:
        meters.append(("shunt", sensors.shunt_range_a, "sensors.shunt_ohm", sensors.shunt_ohm))
    for meter, range_a, resistor, ohms in meters:
        if most_a <= range_a * (1 + 1e-9):
            yield ok(meter, f"its range of {range_a:.3g} A covers the battery's {most_a:g} A")
            continue
        yield warning(
            meter,
            f"{key} is {most_a:g} A, and the {meter} measures only up to {range_a:.3g} A",
            f"lower it to {range_a:.3g}, or fit a resistor below {ohms * range_a / most_a:.3g} Ω "
            f"and set {resistor}",
        )
    low_v, high_v = _COUNTER_SUPPLY_V
    for voltage_v in battery.supplies if sensors.counter else ():
        if not low_v <= voltage_v <= high_v:
            yield warning(
                "counter",
                f"an LTC4150 works from {low_v} to {high_v} V, and the battery is {voltage_v:g} V",
                "count on a rail within that range, or with a circuit that pulses like an LTC4150",
            )


def check_shunt(settings: Settings, factory: PinFactory) -> CheckResult:
    sensors = settings.sensors
    chip = ina.CHIPS[sensors.shunt_chip]
    where = f"address {sensors.i2c_address:#04x} of I2C bus {sensors.i2c_bus}"
    try:
        with closing(open_shunt(sensors, factory)) as shunt:
            config, current_a, voltage_v = _read_shunt(shunt)
    except HardwareError as cause:
        return error("shunt", cause.cause, cause.fix)
    except OSError as cause:
        return error(
            "shunt",
            f"nothing answers at {where}: {describe(cause)}",
            f"check SDA, SCL and 3.3 V; `i2cdetect -y {sensors.i2c_bus}` lists the addresses",
        )
    if config != chip.power_on_config:
        for name, other in ina.CHIPS.items():
            if config == other.power_on_config:
                text = f"the chip at {where} is an {name.upper()}"
                return error("shunt", text, f'set sensors.shunt_chip = "{name}"')
        return error(
            "shunt",
            f"the chip at {where} is set to {config:#06x}, and an {sensors.shunt_chip.upper()} "
            f"starts with {chip.power_on_config:#06x}",
            "stop any other program that uses it and cut its power once, or correct i2c_address",
        )
    text = f"the {sensors.shunt_chip.upper()} reads {voltage_v:.2f} V and {current_a:.3f} A"
    nominal_v = settings.battery.voltage_v
    if not settings.battery.mode and not 0.25 <= voltage_v / nominal_v <= 2:
        fix = "connect the battery's plus to VIN+ (and VBUS on an INA226), and join the grounds"
        return error("shunt", f"{text}, which is not a {nominal_v:g} V battery", fix)
    return ok("shunt", text)


def _read_shunt(shunt: ina.Ina) -> tuple[int, float, float]:
    for _ in range(_ATTEMPTS):
        try:
            return shunt.read_config(), *shunt.read()
        except OSError as cause:
            failure = cause
    raise failure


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
