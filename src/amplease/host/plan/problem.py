"""A planning problem, as its file gives it."""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Annotated, Any

from amplease.base import toml_file
from amplease.base.errors import InputError
from amplease.base.ranges import Range
from amplease.base.schema import BadValueError, Fraction, Limits, entry
from amplease.cell.file import Amps, Cell, CellCelsius, Count, Temperatures, load_cell
from amplease.host.numerics.chaos import Chaos, node_count
from amplease.host.plan.uncertainty import Uncertainty, read_uncertainty

MAX_PHASES = 16
MAX_STEPS = 1000  # Of all phases together.
MAX_PAIRS = 16
MAX_NODES = 300
_MOST_RELIABLE = 1 - 1e-12
_LEAST_SOC_MOVED = 1e-4


@dataclass(frozen=True)
class Start:
    """The cell is at rest. With no temperature, it is at each outcome's ambient."""

    soc: Fraction
    temperature_c: CellCelsius | None = None


@dataclass(frozen=True)
class PlanLimits:
    """Each replaces the cell file's."""

    temperature_c: Temperatures | None = None
    voltage_v: Annotated[Range, Limits()] | None = None
    soc: Annotated[Range, Limits(0, 1)] = Range(0.0, 1.0)


@dataclass(frozen=True)
class Phase:
    to_soc: Fraction
    max_current_a: Amps | None = None


@dataclass(frozen=True)
class Leg:
    """A phase, with every limit filled in."""

    sign: int  # 1 charges.
    to_soc: float
    max_current_a: float
    temperature_c: Range
    voltage_v: float  # The limit that it moves towards, as is the next.
    soc: float


@dataclass(frozen=True, kw_only=True)
class Problem:
    cell: Path
    series: Count | None = None
    parallel: Count | None = None
    ambient_c: CellCelsius | None = None
    reliability: float
    start: Start
    limits: PlanLimits = PlanLimits()
    uncertain: dict[str, Any] = field(default_factory=dict)
    phase: Annotated[tuple[Phase, ...], Limits(1, MAX_PHASES)]
    steps: Annotated[int, Limits(10, MAX_STEPS)] = 125
    order: Annotated[int, Limits(1, 15)] | None = None

    pack: Cell = field(init=False, repr=False)
    uncertainty: Uncertainty = field(init=False, repr=False)
    chaos: Chaos = field(init=False, repr=False)
    legs: tuple[Leg, ...] = field(init=False, repr=False)

    def __post_init__(self) -> None:
        if not 0.5 <= self.reliability <= _MOST_RELIABLE:
            raise BadValueError(
                "reliability",
                f"is {self.reliability:.15g}; it is the probability that every limit is kept, "
                f"from 0.5 to {_MOST_RELIABLE:.12f}",
            )
        if self.steps * len(self.phase) > MAX_STEPS:
            raise BadValueError(
                "steps",
                f"{len(self.phase)} phases of {self.steps} steps are over the {MAX_STEPS} allowed "
                f"in all; set steps = {MAX_STEPS // len(self.phase)}",
            )
        pack = self._load_pack()
        ambient_c = pack.reference_c if self.ambient_c is None else self.ambient_c
        uncertainty = read_uncertainty(self.uncertain, pack, ambient_c, self.risk)
        object.__setattr__(self, "pack", pack)
        object.__setattr__(self, "uncertainty", uncertainty)
        object.__setattr__(self, "chaos", self._chaos())
        object.__setattr__(self, "legs", tuple(map(self._leg, range(len(self.phase)))))

    @property
    def risk(self) -> float:
        """The failure probability that is allowed."""
        return round(1 - self.reliability, 15)

    def cautions(self) -> list[str]:
        cautions = self.uncertainty.cautions(self.risk)
        if self.pack.thermal is None:
            cautions.append("The cell has no [thermal] table, so its heating is not planned for.")
        usual = self.uncertainty.conditions(self.uncertainty.values(self.uncertainty.median))
        ambient_c, (coldest_c, hottest_c) = usual["ambient_c"][0], self.legs[-1].temperature_c
        if not coldest_c <= ambient_c <= hottest_c:
            cautions.append(
                f"At {ambient_c:g} °C around it, the cell leaves its limits afterwards."
            )
        for index, leg in enumerate(self.legs):
            most_a, temperature_c, voltage_v = _cell_limits(self.pack, leg.sign)
            low_c, high_c = leg.temperature_c
            beyond = {
                f"{most_a:g} A": leg.max_current_a > most_a,
                f"{voltage_v:g} V": leg.sign * (leg.voltage_v - voltage_v) > 0,
                f"{temperature_c.low:g} °C": low_c < temperature_c.low,
                f"{temperature_c.high:g} °C": high_c > temperature_c.high,
            }
            if passed := " and ".join(words for words, is_so in beyond.items() if is_so):
                cautions.append(f"Phase {index + 1} may go beyond the cell file's {passed}.")
        return cautions

    def _load_pack(self) -> Cell:
        try:
            cell = load_cell(self.cell)
        except InputError as error:
            raise BadValueError("cell", str(error)) from None
        if len(cell.rc) > MAX_PAIRS:
            raise BadValueError("cell", f"has {len(cell.rc)} pairs, and the limit is {MAX_PAIRS}")
        series, parallel = self.series or cell.series, self.parallel or cell.parallel
        return replace(cell, series=series, parallel=parallel).pack

    def _chaos(self) -> Chaos:
        distributions = self.uncertainty.distributions
        # Capacity moves the cell along its tables, which a cubic follows poorly.
        orders = (3, 15, 4, 2) if "capacity_scale" in distributions else (3, 3, 3, 2)
        order = self.order or orders[min(len(distributions), 3)]
        if (nodes := node_count(len(distributions), order)) > MAX_NODES:
            raise BadValueError(
                "order",
                f"{order} needs {nodes:,} nodes for {len(distributions)} uncertain parameters, "
                f"and the limit is {MAX_NODES}",
            )
        return Chaos(list(distributions.values()), order)

    def _leg(self, index: int) -> Leg:
        phase, limits, place = self.phase[index], self.limits, f"phase{entry(index)}"
        from_soc = self.phase[index - 1].to_soc if index else self.start.soc
        if abs(phase.to_soc - from_soc) < _LEAST_SOC_MOVED:
            raise BadValueError(f"{place}.to_soc", f"is {from_soc:g}, where the cell already is")
        sign = 1 if phase.to_soc > from_soc else -1
        most_a, temperature_c, voltage_v = _cell_limits(self.pack, sign)
        if not (phase.max_current_a or most_a):
            raise BadValueError(f"{place}.max_current_a", "is required: the cell forbids charging")
        return Leg(
            sign,
            phase.to_soc,
            phase.max_current_a or most_a,
            limits.temperature_c or temperature_c,
            limits.voltage_v[sign > 0] if limits.voltage_v else voltage_v,
            limits.soc[sign > 0],
        )


def load_problem(path: str | Path) -> Problem:
    return toml_file.load(Problem, Path(path))


def _cell_limits(pack: Cell, sign: int) -> tuple[float, Range, float]:
    limits = pack.limits
    if sign < 0:
        return limits.max_current_a, limits.temperature_c, limits.voltage_v.low
    lows, highs = zip(limits.temperature_c, limits.charge_temperature_c, strict=True)
    return limits.max_charge_current_a, Range(max(lows), min(highs)), limits.voltage_v.high
