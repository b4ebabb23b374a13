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

Priority = Annotated[int, Limits(-32768, 32767)]

# Left to the cell file or to a default. Equal to no real value, so each is always written out.
_UNSAID = math.nan
_UNSAID_RANGE = Range(_UNSAID, _UNSAID)
_WITHOUT_A_CELL = {"temperature_c": Range(-20.0, 60.0), "charge_temperature_c": Range(0.0, 45.0)}


@dataclass(frozen=True)
class Mode:
    """One way to connect the cells. Its pins are high while it is chosen."""

    voltage_v: Volts
    max_current_a: Amps
    pins: Annotated[tuple[Pin, ...], Limits(1, 8)]


@dataclass(frozen=True)
class Battery:
    """A `cell` supplies every figure that is not given."""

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

    def __post_init__(self) -> None:
        self._fill_in(self._cell_figures() if self.cell else _WITHOUT_A_CELL)
        if len({mode.voltage_v for mode in self.mode}) < len(self.mode):
            raise BadValueError("mode", "two modes have the same voltage_v")
        if len({frozenset(mode.pins) for mode in self.mode}) < len(self.mode):
            raise BadValueError("mode", "two modes have the same pins")

    @cached_property
    def pack(self) -> Cell | None:
        """The cell file's whole pack, before this table's figures override it."""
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

    @property
    def mode_pins(self) -> list[int]:
        return sorted({pin for mode in self.mode for pin in mode.pins})

    def _cell_figures(self) -> dict[str, Any]:
        try:
            object.__setattr__(self, "cell", cell_path(self.cell or ""))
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
        figures = {
            "voltage_v": pack.voltage_v,
            "capacity_mah": pack.capacity_ah * 1000,
            "max_current_a": limits.max_current_a,
            "max_charge_current_a": limits.max_charge_current_a,
            "voltage_limits_v": limits.voltage_v,
            "temperature_c": limits.temperature_c,
            "charge_temperature_c": limits.charge_temperature_c,
            "ocv": OcvTable(pack.ocv.soc, pack.ocv.voltage_v),
        }
        try:  # Many cells together can pass the bounds that each of them keeps.
            structure(Battery, unstructure(figures))
        except BadValueError as error:
            raise BadValueError("cell", f"makes too large a pack: {error}") from None
        return figures

    def _fill_in(self, figures: dict[str, Any]) -> None:
        for key, figure in figures.items():
            if any(getattr(self, key) is unsaid for unsaid in (None, _UNSAID, _UNSAID_RANGE)):
                object.__setattr__(self, key, figure)
        for key in ("voltage_v", "capacity_mah", "max_current_a"):
            if getattr(self, key) is _UNSAID:
                raise BadValueError(key, "is required, unless cell names a cell file")
        for key in ("series", "parallel"):
            if getattr(self, key) and not self.cell:
                raise BadValueError(key, "goes with cell, and no cell is named")
