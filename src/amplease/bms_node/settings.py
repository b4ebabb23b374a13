"""The tables that a BMS config and a scenario have in common."""

from dataclasses import dataclass, field
from typing import Annotated

from amplease.base.schema import BadValueError, Limits
from amplease.bms_node.battery import Battery
from amplease.bms_node.drivers.ltc4150 import CounterSettings
from amplease.bms_node.fault_table import Fault, ProtectionSettings, fault_table
from amplease.bms_node.sensor import NO_COUNTER, SensorSpec
from amplease.bms_node.sensor_settings import SensorSettings

__all__ = ["DetectorSettings", "SensorSettings", "Settings"]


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
    sensors: SensorSettings = field(default_factory=SensorSettings)
    detector: DetectorSettings = DetectorSettings()
    protection: ProtectionSettings = field(default_factory=ProtectionSettings)

    def __post_init__(self) -> None:
        self._check_pins()
        try:
            fault_table(self.battery, self.protection, self.sensors.interval_s)
        except BadValueError as error:
            raise error.inside("protection") from None
        self.sensors.check_voltage(max(self.battery.supplies))

    @property
    def faults(self) -> list[Fault]:
        return fault_table(self.battery, self.protection, self.sensors.interval_s)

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
