"""The `[sensors]` table."""

from collections import defaultdict
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated

from amplease.base.ranges import MAX_AMPS
from amplease.base.schema import BadValueError, Limits, Ohms, entry
from amplease.bms_node.battery import Battery
from amplease.bms_node.drivers import vedirect
from amplease.bms_node.drivers.ina import Shunt
from amplease.bms_node.drivers.ina_chips import (
    CHIPS,
    INA228_COUNTS_FROM_S,
    ChipName,
    Window,
    window_of,
)
from amplease.node_runtime.plugins import Plugin
from amplease.protocol.messages import MAX_NAME_BYTES

MAX_CHANNELS = 48  # Sixteen addresses with three inputs each.

I2cAddress = Annotated[int, Limits(0x03, 0x77)]
Input = Annotated[int, Limits(1, 3)]


@dataclass(frozen=True)
class Channel:
    """A sensor in one load's own wire. What it leaves unsaid is as in `[sensors]`."""

    load: Annotated[str, Limits(1, MAX_NAME_BYTES)]
    shunt_chip: ChipName | None = None
    shunt_ohm: Ohms | None = None
    shunt_input: Input = 1
    i2c_address: I2cAddress | None = None
    vedirect: Path | None = None

    def __post_init__(self) -> None:
        if self.vedirect and (self.shunt_chip or self.shunt_ohm or self.i2c_address):
            raise BadValueError("vedirect", "takes the place of a shunt, so leave out its keys")


@dataclass(frozen=True)
class SensorSettings:
    counter: bool = True
    shunt: bool = False
    shunt_chip: ChipName = "ina219"
    shunt_ohm: Ohms = 0.1
    rate_hz: Annotated[float, Limits(0.1, 100)] = 40.0
    voltage_divider: Annotated[float, Limits(1, 1000)] = 1.0
    i2c_bus: Annotated[int, Limits(0, 255)] = 1
    i2c_address: I2cAddress = 0x40
    thermometer: bool = False
    thermometer_id: str | None = None
    w1_dir: Path = Path("/sys/bus/w1/devices")
    plugin: Plugin | None = None  # Another package's sensor, in place of the shunt.
    shunt_input: Input = 1
    series_ohm: Annotated[float, Limits(0, 100)] = 0.0  # From the battery to the voltage's pin.
    vedirect: Path | None = None
    vedirect_max_a: Annotated[float, Limits(0, MAX_AMPS, above=True)] = 500.0
    channel: Annotated[tuple[Channel, ...], Limits(0, MAX_CHANNELS)] = ()

    def __post_init__(self) -> None:
        for key in ("plugin", "vedirect"):
            if self.shunt and getattr(self, key):
                raise BadValueError(key, "takes the place of the shunt, so leave out shunt = true")
        if self.plugin and self.vedirect:
            raise BadValueError("vedirect", "cannot go with plugin")
        if not (self.counter or self.reads_means):
            raise BadValueError("counter", "is false, and nothing else measures; set shunt = true")
        if self.vedirect and self.rate_hz not in (SensorSettings.rate_hz, 1):
            raise BadValueError("rate_hz", "must be 1 with vedirect, which sends once a second")
        self._check_loads_and_ports()
        self._check_inputs()

    @property
    def reads_means(self) -> bool:
        """Whether anything but a counter measures the whole battery."""
        return self.shunt or self.plugin is not None or self.vedirect is not None

    @property
    def interval_s(self) -> float:
        """Between the battery's readings, while a load is under lease."""
        return vedirect.INTERVAL_S if self.vedirect else 1 / self.rate_hz

    @property
    def reading_window(self) -> Window:
        """Of the battery's readings."""
        if self.vedirect:
            return Window(vedirect.INTERVAL_S, vedirect.LAG_S)
        if not self.shunt:
            return Window(0.0, self.interval_s)
        inputs = [shunt.input for shunt in self.chips[0]]
        return window_of(self.shunt_chip, self.interval_s, inputs)

    @property
    def shunt_range_a(self) -> float:
        return self.vedirect_max_a if self.vedirect else self._battery_shunt.range_a

    @property
    def shunt_step_a(self) -> float:
        return vedirect.STEP_A if self.vedirect else self.step_a(self._battery_shunt)

    @property
    def shunts(self) -> dict[str, Shunt]:
        """Those on I2C, each by the start of its keys' names."""
        main = self._battery_shunt
        shunts = {"": main} if self.shunt else {}
        for index, each in enumerate(self.channel):
            if not each.vedirect:
                shunts[f"channel{entry(index)}."] = Shunt(
                    each.shunt_chip or main.chip,
                    each.i2c_address or main.address,
                    each.shunt_ohm or main.ohm,
                    each.shunt_input,
                    main.divider,
                    each.load,
                )
        return shunts

    @property
    def chips(self) -> list[list[Shunt]]:
        """The shunts on each chip."""
        by_address = defaultdict(list)
        for shunt in self.shunts.values():
            by_address[shunt.address].append(shunt)
        return list(by_address.values())

    @property
    def ports(self) -> dict[str | None, Path]:
        """Each VE.Direct port by its load. None stands for the battery."""
        ports = {None: self.vedirect} | {each.load: each.vedirect for each in self.channel}
        return {load: path for load, path in ports.items() if path}

    def step_a(self, shunt: Shunt) -> float:
        """The smallest change that a reading can show."""
        counts = shunt.chip == "ina228" and 1 / self.rate_hz >= INA228_COUNTS_FROM_S
        return shunt.lsb_a * (max(1.0, self.rate_hz) if counts else 1.0)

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

    def check_voltage(self, voltage_v: float) -> None:
        for place, shunt in self.shunts.items():
            if voltage_v / shunt.divider > (most_v := CHIPS[shunt.chip].max_bus_v):
                raise BadValueError(
                    f"sensors.{place}shunt_chip",
                    f"an {shunt.chip} stands {most_v} V: set voltage_divider",
                )

    @property
    def _battery_shunt(self) -> Shunt:
        return Shunt(
            self.shunt_chip,
            self.i2c_address,
            self.shunt_ohm,
            self.shunt_input,
            self.voltage_divider,
        )

    def _check_loads_and_ports(self) -> None:
        loads, ports = set(), {self.vedirect}
        for index, each in enumerate(self.channel):
            if each.load in loads:
                raise BadValueError(f"channel{entry(index)}.load", f'"{each.load}" has one already')
            if each.vedirect and each.vedirect in ports:
                raise BadValueError(f"channel{entry(index)}.vedirect", "is another sensor's port")
            loads.add(each.load)
            ports.add(each.vedirect)

    def _check_inputs(self) -> None:
        chips: dict[int, str] = {}
        taken = set()
        for place, (chip, address, _, number, *_) in self.shunts.items():
            if number > CHIPS[chip].inputs:
                raise BadValueError(f"{place}shunt_input", f"an {chip} has only one input")
            if chips.setdefault(address, chip) != chip:
                raise BadValueError(
                    f"{place}i2c_address", f"{address:#04x} is the address of an {chips[address]}"
                )
            if (address, number) in taken:
                key = "shunt_input" if CHIPS[chip].inputs > 1 else "i2c_address"
                raise BadValueError(
                    place + key, f"another shunt is on input {number} of the chip at {address:#04x}"
                )
            taken.add((address, number))
