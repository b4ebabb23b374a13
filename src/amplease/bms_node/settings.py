"""The tables that a BMS config and a scenario have in common."""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Annotated, Literal

from amplease.bms_node.battery import Battery
from amplease.bms_node.cell_file import Amps
from amplease.bms_node.drivers.ina import CHIPS
from amplease.bms_node.faults import ProtectionSettings, fault_table
from amplease.node_runtime.schema import BadValueError, Limits, Pin

_HERTZ_PER_VOLT = 32.55
_FULL_SCALE_V = 0.05

Ohms = Annotated[float, Limits(1e-6, 100)]


@dataclass(frozen=True)
class Counter:
    """The LTC4150 and its wiring."""

    int_pin: Pin = 6
    pol_pin: Pin = 13
    clr_pin: Pin = 19
    clr_tied_to_int: bool = False
    sense_ohm: Ohms = 0.05
    max_a: Amps | None = None

    @property
    def pulse_c(self) -> float:
        return 1 / (_HERTZ_PER_VOLT * self.sense_ohm)

    @property
    def range_a(self) -> float:
        """The most current that it counts faithfully."""
        return self.max_a or _FULL_SCALE_V / self.sense_ohm


@dataclass(frozen=True)
class Sensors:
    shunt: bool = False
    shunt_chip: Literal["ina219", "ina226"] = "ina219"
    shunt_ohm: Ohms = 0.1
    voltage_divider: Annotated[float, Limits(1, 1000)] = 1.0
    i2c_bus: Annotated[int, Limits(0, 255)] = 1
    i2c_address: Annotated[int, Limits(0x03, 0x77)] = 0x40
    thermometer: bool = False
    thermometer_id: str | None = None
    w1_dir: Path = Path("/sys/bus/w1/devices")

    @property
    def shunt_range_a(self) -> float:
        return CHIPS[self.shunt_chip].max_shunt_v / self.shunt_ohm

    def clipped(self, current_a: float) -> bool:
        return abs(current_a) >= 0.98 * self.shunt_range_a

    def sized_for(self, battery: Battery) -> "Sensors":
        """A shunt and divider that suit the battery, in place of defaults that do not."""
        chip, sized = CHIPS[self.shunt_chip], self
        most_a, most_v = 2.5 * max(battery.supplies.values()), 1.3 * max(battery.supplies)
        if self.shunt and self.shunt_ohm == Sensors.shunt_ohm and self.shunt_range_a < most_a:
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
    counter: Counter = Counter()
    sensors: Sensors = Sensors()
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

    def _check_pins(self) -> None:
        counter = self.counter
        uses = [("counter.int_pin", counter.int_pin), ("counter.pol_pin", counter.pol_pin)]
        if not counter.clr_tied_to_int:
            uses.append(("counter.clr_pin", counter.clr_pin))
        if self.protection.cutoff_pin is not None:
            uses.append(("protection.cutoff_pin", self.protection.cutoff_pin))
        uses += [("battery.mode.pins", pin) for pin in self.battery.mode_pins]
        owners: dict[int, str] = {}
        for key, pin in uses:
            if owners.setdefault(pin, key) != key:
                raise BadValueError(key, f"pin {pin} clashes with {owners[pin]}")
