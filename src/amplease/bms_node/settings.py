"""The tables that a BMS config and a scenario have in common."""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Annotated, Literal

from amplease.base.schema import BadValueError, Limits, Ohms
from amplease.bms_node.battery import Battery
from amplease.bms_node.drivers.ina import CHIPS
from amplease.bms_node.drivers.ltc4150 import CounterSettings
from amplease.bms_node.fault_table import ProtectionSettings, fault_table
from amplease.bms_node.sensor import NO_COUNTER, SensorSpec
from amplease.node_runtime.plugins import Plugin


@dataclass(frozen=True)
class SensorSettings:
    counter: bool = True
    shunt: bool = False
    shunt_chip: Literal["ina219", "ina226"] = "ina219"
    shunt_ohm: Ohms = 0.1
    rate_hz: Annotated[float, Limits(0.1, 100)] = 40.0
    voltage_divider: Annotated[float, Limits(1, 1000)] = 1.0
    i2c_bus: Annotated[int, Limits(0, 255)] = 1
    i2c_address: Annotated[int, Limits(0x03, 0x77)] = 0x40
    thermometer: bool = False
    thermometer_id: str | None = None
    w1_dir: Path = Path("/sys/bus/w1/devices")
    plugin: Plugin | None = None  # Another package's sensor, in place of the shunt.

    def __post_init__(self) -> None:
        if self.shunt and self.plugin:
            raise BadValueError("plugin", "takes the place of the shunt, so leave out shunt = true")
        if not (self.counter or self.reads_means):
            raise BadValueError("counter", "is false, and nothing else measures; set shunt = true")

    @property
    def reads_means(self) -> bool:
        return self.shunt or self.plugin is not None

    @property
    def shunt_range_a(self) -> float:
        return CHIPS[self.shunt_chip].max_shunt_v / self.shunt_ohm

    def sized_for(self, battery: Battery) -> "SensorSettings":
        """A shunt and divider that suit the battery, in place of defaults that do not."""
        chip, sized = CHIPS[self.shunt_chip], self
        most_a, most_v = 2.5 * max(battery.supplies.values()), 1.3 * max(battery.supplies)
        if (
            self.shunt
            and self.shunt_ohm == SensorSettings.shunt_ohm
            and self.shunt_range_a < most_a
        ):
            sized = replace(sized, shunt_ohm=chip.max_shunt_v / most_a)
        if self.shunt and self.voltage_divider == 1 and most_v > chip.max_bus_v:
            sized = replace(sized, voltage_divider=most_v / chip.max_bus_v)
        return sized


@dataclass(frozen=True)
class DetectorSettings:
    tolerate_glitches: Annotated[int, Limits(0, 3)] = 1
    gain_error: Annotated[float, Limits(0, 0.5)] = 0.05
    offset_a: Annotated[float, Limits(0, 100)] = 0.005
    switching_s: Annotated[float, Limits(0, 10)] = 0.05
    timestamp_s: Annotated[float, Limits(0, 1)] = 0.005
    hidden_loads: bool = True

    def widen(self, current_a: float) -> float:
        """The most that a sensor may show when `current_a` flows."""
        return current_a + abs(current_a) * self.gain_error + self.offset_a


@dataclass(frozen=True, kw_only=True)
class Settings:
    battery: Battery
    lease_s: Annotated[float, Limits(0.5, 60)] = 3.0
    counter: CounterSettings = field(default_factory=CounterSettings)
    sensors: SensorSettings = SensorSettings()
    detector: DetectorSettings = DetectorSettings()
    protection: ProtectionSettings = field(default_factory=ProtectionSettings)

    def __post_init__(self) -> None:
        self._check_pins()
        try:
            fault_table(self.battery, self.protection)
        except BadValueError as error:
            raise error.inside("protection") from None
        chip = CHIPS[self.sensors.shunt_chip]
        seen_v = max(self.battery.supplies) / self.sensors.voltage_divider
        if self.sensors.shunt and seen_v > chip.max_bus_v:
            raise BadValueError(
                "sensors.shunt_chip",
                f"an {self.sensors.shunt_chip} stands {chip.max_bus_v} V: set voltage_divider",
            )

    @property
    def counter_spec(self) -> SensorSpec:
        return self.counter.spec if self.sensors.counter else NO_COUNTER

    @property
    def pulse_c(self) -> float:
        return self.counter.pulse_c if self.sensors.counter else 0.0

    @property
    def counter_pins(self) -> dict[str, int]:
        """By the chip's names for them."""
        counter = self.counter
        pins = {"int": counter.int_pin, "pol": counter.pol_pin}
        pins |= {} if counter.clr_tied_to_int else {"clr": counter.clr_pin}
        return pins if self.sensors.counter else {}

    @property
    def output_pins(self) -> list[int]:
        pins = [*self.battery.mode_pins, self.protection.cutoff_pin]
        return [pin for pin in pins if pin is not None]

    def _check_pins(self) -> None:
        uses = [(f"counter.{name}_pin", pin) for name, pin in self.counter_pins.items()]
        if self.protection.cutoff_pin is not None:
            uses.append(("protection.cutoff_pin", self.protection.cutoff_pin))
        uses += [("battery.mode.pins", pin) for pin in self.battery.mode_pins]
        owners: dict[int, str] = {}
        for key, pin in uses:
            if owners.setdefault(pin, key) != key:
                raise BadValueError(key, f"pin {pin} clashes with {owners[pin]}")
