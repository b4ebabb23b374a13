"""The `[battery]` table: what the battery can give and take."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any

from amplease.base.errors import InputError
from amplease.base.ranges import MAX_AMPS, Range
from amplease.base.schema import (
    BadValueError,
    Fraction,
    Limits,
    Pin,
    Positive,
    Seconds,
    structure,
    unstructure,
)
from amplease.cell.chemistry import Chemistry, scaled_preset
from amplease.cell.file import (
    Amps,
    Cell,
    Count,
    OcvTable,
    Temperatures,
    Volts,
    cell_path,
    load_cell,
)
from amplease.cell.limits import allowed
from amplease.cell.limits.ratings import Pulse
from amplease.cell.limits.tested import TestedRange

Priority = Annotated[int, Limits(-32768, 32767)]

# Left to the cell file or to a default. Equal to no real value, so each is always written out.
_UNSAID = math.nan
_UNSAID_RANGE = Range(_UNSAID, _UNSAID)
_WITHOUT_A_CELL = {"temperature_c": Range(-20.0, 60.0), "charge_temperature_c": Range(0.0, 45.0)}
_NOMINAL = ("voltage_v", "capacity_mah", "max_current_a")
_NEARLY_FULL = 0.99  # Of the charging voltage, since charger and meter never quite agree.
_TAIL_RATE = 0.05  # Capacities an hour.


@dataclass(frozen=True)
class Mode:
    """One way to connect the cells. Its pins are high while it is chosen."""

    voltage_v: Volts
    max_current_a: Amps
    pins: Annotated[tuple[Pin, ...], Limits(1, 8)]


@dataclass(frozen=True)
class Battery:
    """A `cell` supplies every figure that is not given. A `chemistry` needs the first three."""

    voltage_v: Volts = _UNSAID
    capacity_mah: Positive = _UNSAID
    max_current_a: Amps = _UNSAID
    soc: Fraction = 1.0  # At the first start.
    max_charge_current_a: Annotated[float, Limits(0, MAX_AMPS)] | None = None
    max_power_w: Positive | None = None
    reserve_soc: Fraction = 0.0
    reserve_priority: Priority = 1
    voltage_limits_v: Annotated[Range, Limits()] | None = None
    temperature_c: Temperatures = _UNSAID_RANGE
    charge_temperature_c: Temperatures = _UNSAID_RANGE
    full_voltage_v: Volts | None = None
    ocv: OcvTable | None = None
    rest_s: Seconds = 1800.0
    mode: Annotated[tuple[Mode, ...], Limits(0, 8)] = ()
    dead_time_s: Annotated[float, Limits(0.1, 60)] = 1.0
    cell: Path | None = None
    series: Count | None = None
    parallel: Count | None = None
    chemistry: Chemistry | None = None
    beyond_tested: bool = False

    def __post_init__(self) -> None:
        self._check_keys()
        self._fill_in(self._cell_figures() if self.cell or self.chemistry else _WITHOUT_A_CELL)
        if len({mode.voltage_v for mode in self.mode}) < len(self.mode):
            raise BadValueError("mode", "two modes have the same voltage_v")
        if len({frozenset(mode.pins) for mode in self.mode}) < len(self.mode):
            raise BadValueError("mode", "two modes have the same pins")

    @cached_property
    def pack(self) -> Cell | None:
        """The cell file's or the preset's whole pack, before this table's figures override it."""
        if self.chemistry:
            capacity_ah = self.capacity_mah / 1000
            return scaled_preset(self.chemistry, self.voltage_v, capacity_ah, self.series)
        if self.cell is None:
            return None
        cell = load_cell(self.cell)
        series, parallel = self.series or cell.series, self.parallel or cell.parallel
        return replace(cell, series=series, parallel=parallel).pack

    @cached_property
    def supplies(self) -> dict[float, float]:
        """The most current at each voltage on offer."""
        offered = {mode.voltage_v: mode.max_current_a for mode in self.mode}
        return offered or {self.voltage_v: self.max_current_a}

    @property
    def capacity_c(self) -> float:
        return self.capacity_mah * 3.6

    @property
    def charge_limit_a(self) -> float:
        limit_a = self.max_charge_current_a
        return self.max_current_a if limit_a is None else limit_a

    def charge_limit_at(self, temperature_c: float) -> float:
        """Less where the maker, or the cell's tests, allow less than at other temperatures."""
        limit_a, tested = self.charge_limit_a, self._tested
        if self.pack is None:
            return limit_a
        # Outside this range, the faults of temperature stop a charge, and say why.
        at_c = allowed.overlap(self.charge_temperature_c, Range(temperature_c, temperature_c))
        if table := self.pack.limits.charge_by_temperature:
            limit_a = table.within(limit_a, at_c)[0]
        if tested and (held_a := allowed.continuous_a(tested, True, at_c.low)):
            return min(limit_a, held_a) if held_a < tested.continuous_a(True) else limit_a
        return limit_a

    def pulse(self, charging: bool) -> Pulse | None:
        """The cell's rating, as far as it was tested. None if this table sets the limit lower."""
        if self.pack is None or self.mode:
            return None
        limits, own_a = self.pack.limits, self.charge_limit_a if charging else self.max_current_a
        pulse = limits.charge_pulse if charging else limits.pulse
        if pulse is None or own_a < self._continuous_a(self.pack, charging):
            return None
        if self._tested is None:
            return pulse
        held = allowed.held_at(self._tested, charging, -math.inf)
        held_a = max((each.held_for(pulse.duration_s) for each in held), default=0.0)
        return replace(pulse, current_a=min(pulse.current_a, held_a))

    @property
    def tail_current_a(self) -> float:
        """A charge is over once it has tapered to this."""
        full = self.pack and self.pack.full_charge
        return full.tail_current_a if full else _TAIL_RATE * self.capacity_mah / 1000

    @property
    def mode_pins(self) -> list[int]:
        return sorted({pin for mode in self.mode for pin in mode.pins})

    @property
    def _tested(self) -> TestedRange | None:
        return None if self.beyond_tested or self.pack is None else self.pack.tested

    def _continuous_a(self, pack: Cell, charging: bool) -> float:
        rated_a = pack.limits.max_charge_current_a if charging else pack.limits.max_current_a
        return min(rated_a, self._tested.continuous_a(charging)) if self._tested else rated_a

    def _check_keys(self) -> None:
        if self.cell and self.chemistry:
            raise BadValueError("chemistry", "stands in for a cell file; give it or cell, not both")
        if self.cell:
            return
        for key in _NOMINAL:
            if getattr(self, key) is _UNSAID:
                raise BadValueError(key, "is required, unless cell names a cell file")
        if self.parallel or (self.series and not self.chemistry):
            key = "parallel" if self.parallel else "series"
            raise BadValueError(key, "goes with cell, and no cell is named")

    def _cell_figures(self) -> dict[str, Any]:
        try:
            object.__setattr__(self, "cell", self.cell and cell_path(self.cell))
            pack = self.pack
        except InputError as error:
            raise BadValueError("cell", str(error)) from None
        assert pack is not None
        limits = pack.limits
        low_v, high_v = limits.voltage_v
        if self.voltage_v < low_v or self.voltage_v > high_v:
            raise BadValueError(
                "voltage_v",
                f"is {self.voltage_v:g}, and the cell works from {low_v:g} to {high_v:g} V; "
                "for several cells, set series",
            )
        figures: dict[str, Any] = {
            "voltage_v": pack.voltage_v,
            "capacity_mah": pack.capacity_ah * 1000,
            "max_current_a": self._continuous_a(pack, False),
            "max_charge_current_a": self._continuous_a(pack, True),
            "voltage_limits_v": limits.voltage_v,
            "temperature_c": limits.temperature_c,
            "charge_temperature_c": limits.charge_temperature_c,
            "ocv": OcvTable(pack.ocv.soc, pack.ocv.voltage_v),
        }
        if pack.full_charge:
            figures["full_voltage_v"] = _NEARLY_FULL * pack.full_charge.voltage_v
        if self.chemistry:
            figures["max_current_a"] = self.max_current_a
            figures["max_charge_current_a"] = min(self.max_current_a, limits.max_charge_current_a)
        if tested := self._tested:
            for key, covered in (
                ("voltage_limits_v", allowed.tested_voltages(tested)),
                ("temperature_c", allowed.tested_temperatures(tested, False)),
                ("charge_temperature_c", allowed.tested_temperatures(tested, True)),
            ):
                figures[key] = allowed.overlap(figures[key], covered)
            if not figures["max_current_a"] and self.max_current_a is _UNSAID:
                raise BadValueError(
                    "cell", "no test discharged it; give max_current_a, or beyond_tested = true"
                )
            figures["max_current_a"] = figures["max_current_a"] or self.max_current_a
        try:  # Many cells together can pass the bounds that each of them keeps.
            structure(Battery, unstructure(figures))
        except BadValueError as error:
            raise BadValueError(
                "cell" if self.cell else "chemistry", f"makes too large a pack: {error}"
            ) from None
        return figures

    def _fill_in(self, figures: dict[str, Any]) -> None:
        for key, figure in figures.items():
            if any(getattr(self, key) is unsaid for unsaid in (None, _UNSAID, _UNSAID_RANGE)):
                object.__setattr__(self, key, figure)
