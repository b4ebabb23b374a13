"""The cell file: one cell's figures, limits and circuit. Plain Python, since the BMS reads it."""

import re
import textwrap
from dataclasses import dataclass, field, replace
from itertools import pairwise
from pathlib import Path
from typing import Annotated, Literal, TypeVar

import tomli_w

from amplease.base import toml_file
from amplease.base.errors import InputError
from amplease.base.files import write_text
from amplease.base.ranges import MAX_AMPS, Range
from amplease.base.schema import BadValueError, Fraction, Limits, unstructure
from amplease.cell.limits.ratings import ChargeByTemperature, FullCharge, Pulse
from amplease.cell.limits.tested import TestedRange
from amplease.cell.table_checks import check_columns, check_rising

CELL_VERSION = 2
MAX_KNOTS = 2000
MAX_PAIRS = 64
BUILTIN = "builtin:"

_SINCE_2 = toml_file.since(2)
_BUILTIN_FOLDER = Path(__file__).parent / "presets"
_NUMBER_LIST = re.compile(r"\[\n((?:    [-+.\de]+,\n)+)\]")

T = TypeVar("T")
Curve = Annotated[tuple[T, ...], Limits(1, MAX_KNOTS)]  # One value, or one for each soc.
Amps = Annotated[float, Limits(0, MAX_AMPS, above=True)]
Volts = Annotated[float, Limits(0, 1e4, above=True)]
Temperatures = Annotated[Range, Limits(-273, 1000)]
Count = Annotated[int, Limits(1, 1000)]
CellCelsius = Annotated[float, Limits(-100, 300)]
PerDegree = Annotated[float, Limits(-0.5, 0.5)]
Factor = Annotated[float, Limits(0.01, 100)]
Spread = Annotated[float, Limits(0, 100)]
Line = Annotated[str, Limits(0, 4096)]


@dataclass(frozen=True)
class OcvTable:
    """The rested voltage at rising states of charge."""

    soc: Annotated[tuple[Fraction, ...], Limits(2, MAX_KNOTS)]
    voltage_v: Annotated[tuple[Volts, ...], Limits(2, MAX_KNOTS)]

    def __post_init__(self) -> None:
        if len(self.soc) != len(self.voltage_v):
            raise BadValueError("voltage_v", f"needs {len(self.soc)} values, one for each soc")
        check_rising("soc", self.soc)
        if any(a > b for a, b in pairwise(self.voltage_v)):
            raise BadValueError("voltage_v", "must not fall as soc rises")


@dataclass(frozen=True)
class Ocv(OcvTable):
    v_per_c: Curve[PerDegree] = (0.0,)
    hysteresis_v: Curve[Annotated[float, Limits(0, 1e3)]] = (0.0,)  # Half the gap.
    hysteresis_rate: Annotated[float, Limits(0, 1e4)] = 50.0  # Per unit of soc moved.
    # With this, the state moves in step with the charge until it is about so near ±1. A brief
    # reversal is then undone by as much charge again, as in LFP.
    hysteresis_taper: Factor | None = field(default=None, metadata=_SINCE_2)
    # Read at the surface's soc, so that capacity falls with current.
    at_surface: bool = field(default=False, metadata=_SINCE_2)

    def __post_init__(self) -> None:
        super().__post_init__()
        _check_curves(self, len(self.soc), "v_per_c", "hysteresis_v")


@dataclass(frozen=True, kw_only=True)
class Resistor:
    soc: Curve[Fraction] = (0.5,)
    ohm: Curve[Annotated[float, Limits(1e-9, 1e6)]]
    ohm_sd: Curve[Spread] = (0.0,)  # Of the logarithm: 0.05 is about 5 %.
    per_c: Curve[PerDegree] = (0.0,)  # The logarithm's slope with temperature.
    bend_v: Volts | None = None  # Butler-Volmer: the drop is bend_v × asinh(R × i / bend_v).
    charge_factor: Factor = 1.0

    def __post_init__(self) -> None:
        check_rising("soc", self.soc)
        _check_curves(self, len(self.soc), "ohm", "ohm_sd", "per_c")


@dataclass(frozen=True, kw_only=True)
class Pair(Resistor):
    """A resistor with a capacitor across it."""

    tau_s: Curve[Annotated[float, Limits(1e-6, 1e9)]]
    tau_sd: Spread = 0.0
    tau_per_c: PerDegree = 0.0
    # For diffusion: this × the pair's voltage moves the soc at which every resistance is read.
    soc_per_v: Annotated[float, Limits(0, 1e4)] = 0.0
    # For gassing: a discharge drops nothing across it.
    charge_only: bool = field(default=False, metadata=_SINCE_2)

    def __post_init__(self) -> None:
        super().__post_init__()
        _check_curves(self, len(self.soc), "tau_s")


@dataclass(frozen=True)
class Charging:
    """How much of a charging current is stored."""

    efficiency: Annotated[float, Limits(0.1, 1)] = 1.0
    # About so near full, the efficiency falls towards nothing, as on float.
    taper_soc: Annotated[float, Limits(1e-3, 1)] | None = None


@dataclass(frozen=True)
class CapacityByTemperature:
    temperature_c: Curve[CellCelsius]
    factor: Curve[Factor]

    def __post_init__(self) -> None:
        check_columns(self, "temperature_c", "factor")


@dataclass(frozen=True)
class Thermal:
    heat_capacity_j_per_k: Annotated[float, Limits(1e-3, 1e12)]
    cooling_w_per_k: Annotated[float, Limits(0, 1e12)]
    heat: Literal["all", "r0"] = "all"  # Which losses warm the cell.


@dataclass(frozen=True)
class CellLimits:
    """What the maker allows. The two plain currents are continuous."""

    voltage_v: Annotated[Range, Limits(0, 1e4)]
    max_current_a: Amps
    max_charge_current_a: Annotated[float, Limits(0, MAX_AMPS)]
    temperature_c: Temperatures = Range(-20.0, 60.0)
    charge_temperature_c: Temperatures = Range(0.0, 45.0)
    pulse: Pulse | None = field(default=None, metadata=_SINCE_2)
    charge_pulse: Pulse | None = field(default=None, metadata=_SINCE_2)
    charge_by_temperature: ChargeByTemperature | None = field(default=None, metadata=_SINCE_2)

    def __post_init__(self) -> None:
        for key, continuous in ("pulse", "max_current_a"), ("charge_pulse", "max_charge_current_a"):
            if (pulse := getattr(self, key)) and pulse.current_a < getattr(self, continuous):
                raise BadValueError(f"{key}.current_a", f"is below {continuous}")

    def wired(self, series: int, parallel: float) -> "CellLimits":
        by_temperature = self.charge_by_temperature
        return replace(
            self,
            voltage_v=Range(*_times(self.voltage_v, series)),
            max_current_a=self.max_current_a * parallel,
            max_charge_current_a=self.max_charge_current_a * parallel,
            pulse=self.pulse and self.pulse.wired(parallel),
            charge_pulse=self.charge_pulse and self.charge_pulse.wired(parallel),
            charge_by_temperature=by_temperature and by_temperature.wired(parallel),
        )


@dataclass(frozen=True)
class Uncertainty:
    """Standard deviations of factors near 1, each of which scales a whole table."""

    r0_scale: Spread = 0.0
    rc_scale: Spread = 0.0
    capacity_scale: Spread = 0.0
    cooling_scale: Spread = 0.0


@dataclass(frozen=True)
class Source:
    """Where the figures came from, and what the data behind a fit covered."""

    note: Line = ""
    files: Annotated[tuple[Line, ...], Limits(0, 10_000)] = ()
    rmse_v: Annotated[float, Limits()] | None = None
    soc: Range | None = None
    current_a: Annotated[Range, Limits(-1e9, 1e9)] | None = None
    temperature_c: Temperatures | None = None
    warnings: Annotated[tuple[Line, ...], Limits(0, 10_000)] = ()


@dataclass(frozen=True, kw_only=True)
class Cell:
    """Every figure is for one cell. `pack` gives those of `series` × `parallel` cells."""

    name: Line = ""
    voltage_v: Volts  # Nominal.
    capacity_ah: Annotated[float, Limits(1e-9, 1e6)]
    series: Count = 1
    parallel: Count = 1
    reference_c: CellCelsius = 25.0
    temperature_law: Literal["arrhenius", "exponential"] = "arrhenius"
    source: Source = Source()
    limits: CellLimits
    full_charge: FullCharge | None = field(default=None, metadata=_SINCE_2)
    tested: TestedRange | None = field(default=None, metadata=_SINCE_2)
    uncertainty: Uncertainty = Uncertainty()
    thermal: Thermal | None = None
    capacity: CapacityByTemperature | None = None
    charging: Charging | None = field(default=None, metadata=_SINCE_2)
    r0: Resistor
    rc: Annotated[tuple[Pair, ...], Limits(0, MAX_PAIRS)] = ()
    ocv: Ocv

    def __post_init__(self) -> None:
        low_v, high_v = self.limits.voltage_v
        if not low_v <= self.voltage_v <= high_v:
            raise BadValueError("voltage_v", f"lies outside the limits, {low_v:g} to {high_v:g} V")
        if self.ocv.voltage_v[-1] < low_v or self.ocv.voltage_v[0] > high_v:
            raise BadValueError("ocv.voltage_v", "lies wholly outside limits.voltage_v")

    @property
    def pack(self) -> "Cell":
        """The one large cell that behaves as the whole pack does."""
        if self.series == self.parallel == 1:
            return self
        return self.wired(self.series, self.parallel)

    def wired(self, series: int, parallel: float) -> "Cell":
        """The same for any pack of this cell. A fractional `parallel` makes a smaller cell."""
        thermal = self.thermal
        return replace(
            self,
            series=1,
            parallel=1,
            voltage_v=self.voltage_v * series,
            capacity_ah=self.capacity_ah * parallel,
            limits=self.limits.wired(series, parallel),
            full_charge=self.full_charge and self.full_charge.wired(series, parallel),
            tested=self.tested and self.tested.wired(series, parallel),
            thermal=thermal
            and replace(
                thermal,
                heat_capacity_j_per_k=thermal.heat_capacity_j_per_k * series * parallel,
                cooling_w_per_k=thermal.cooling_w_per_k * series * parallel,
            ),
            r0=_wired(self.r0, series, parallel),
            rc=tuple(
                replace(_wired(pair, series, parallel), soc_per_v=pair.soc_per_v / series)
                for pair in self.rc
            ),
            ocv=replace(
                self.ocv,
                voltage_v=_times(self.ocv.voltage_v, series),
                v_per_c=_times(self.ocv.v_per_c, series),
                hysteresis_v=_times(self.ocv.hysteresis_v, series),
            ),
        )


def builtin_names() -> list[str]:
    return sorted(BUILTIN + path.stem for path in _BUILTIN_FOLDER.glob("*.toml"))


def cell_path(name: str | Path) -> Path:
    """The file behind a name. Only the last part counts, so a folder may precede `builtin:`."""
    last = Path(name).name.strip().lower()
    if BUILTIN + last in builtin_names() and not Path(name).exists():
        raise InputError(f"{name}: does not exist; did you mean {BUILTIN}{last}?")
    if not last.startswith(BUILTIN):
        return Path(name)
    if last not in builtin_names():
        raise InputError(f"{last}: is no built-in cell; known: {', '.join(builtin_names())}")
    return _BUILTIN_FOLDER / f"{last.removeprefix(BUILTIN)}.toml"


def load_cell(name: str | Path) -> Cell:
    """Read a cell file, or a built-in cell such as `builtin:lg-m50`."""
    path = cell_path(name)
    return toml_file.load(Cell, path, toml_file.read_toml(path, CELL_VERSION))


def save_cell(path: str | Path, cell: Cell) -> None:
    path = Path(path)
    text = tomli_w.dumps({"version": toml_file.version_needed(cell), **unstructure(cell)})
    write_text(path, _NUMBER_LIST.sub(_side_by_side, text))


def _side_by_side(numbers: re.Match[str]) -> str:
    """The TOML writer gives each number a line, which makes a table hard to read."""
    row = " ".join(numbers[1].split())
    if len(row) <= 72:
        return f"[{row[:-1]}]"
    return "[\n" + textwrap.indent(textwrap.fill(row, 96, break_on_hyphens=False), "    ") + "\n]"


R = TypeVar("R", bound=Resistor)


def _wired(part: R, series: int, parallel: float) -> R:
    bend_v = part.bend_v and part.bend_v * series
    return replace(part, ohm=_times(part.ohm, series / parallel), bend_v=bend_v)


def _times(values: tuple[float, ...], factor: float) -> tuple[float, ...]:
    return tuple(value * factor for value in values)


def _check_curves(table: object, knots: int, *keys: str) -> None:
    for key in keys:
        if (count := len(getattr(table, key))) not in (1, knots):
            raise BadValueError(
                key, f"has {count} values and soc has {knots}; give that many, or 1"
            )
