"""A planning problem, as its file gives it."""

from dataclasses import dataclass, field, replace
from itertools import groupby, pairwise
from pathlib import Path
from typing import Annotated, Any

from amplease.base import toml_file
from amplease.base.errors import InputError
from amplease.base.ranges import Range
from amplease.base.schema import BadValueError, Fraction, Limits, entry
from amplease.cell.file import Amps, Cell, CellCelsius, Count, Temperatures, load_cell
from amplease.host.numerics.chaos import Chaos, node_count
from amplease.host.plan.legs import (
    Course,
    Leg,
    as_tested,
    beyond_the_tests,
    cell_limits,
    derated,
    differences,
)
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
    beyond_tested: bool = False

    _parallel: int = field(init=False, repr=False)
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
        cell = self._load_cell()
        pack = cell.pack
        ambient_c = pack.reference_c if self.ambient_c is None else self.ambient_c
        uncertainty = read_uncertainty(self.uncertain, pack, ambient_c, self.risk)
        object.__setattr__(self, "_parallel", cell.parallel)
        object.__setattr__(self, "pack", pack)
        object.__setattr__(self, "uncertainty", uncertainty)
        object.__setattr__(self, "chaos", self._chaos())
        object.__setattr__(self, "legs", tuple(map(self._leg, range(len(self.phase)))))

    @property
    def risk(self) -> float:
        """The failure probability that is allowed."""
        return round(1 - self.reliability, 15)

    @property
    def usual_ambient_c(self) -> float:
        return self.uncertainty.ambient_range_c(0.5).low

    def cautions(self) -> list[str]:
        cautions = self.uncertainty.cautions(self.risk)
        if self.pack.thermal is None:
            cautions.append("The cell has no [thermal] table, so its heating is not planned for.")
        ambient_c, (coldest_c, hottest_c) = self.usual_ambient_c, self.legs[-1].temperature_c
        if not coldest_c <= ambient_c <= hottest_c:
            cautions.append(
                f"At {ambient_c:g} °C around it, the cell leaves its limits afterwards."
            )
        for index, leg in enumerate(self.legs):
            most_a, range_c, end_v = cell_limits(self.pack, leg.sign, self.usual_ambient_c)
            rated = replace(leg, max_current_a=most_a, temperature_c=range_c, voltage_v=end_v)
            if passed := differences(leg, rated):
                cautions.append(f"Phase {index + 1} may go beyond the cell file's {passed}.")
            if words := beyond_the_tests(leg, self.pack, self._parallel, self._course(index)):
                cautions.append(f"Phase {index + 1} {words}.")
        return cautions

    def assumptions(self) -> list[str]:
        """What holds the plan back beside its own keys, and what its probability covers."""
        said = []
        for index, leg in enumerate(self.legs):
            asked, course = self._asked(index), self._course(index)
            rated = derated(asked, self.pack, course)
            if leg.max_current_a == rated.max_current_a < asked.max_current_a:
                said.append(
                    f"Phase {index + 1} keeps to {leg.max_current_a:g} A, the cell's charge rating "
                    "at its temperature."
                )
            if held := differences(rated, leg):
                lift = f", where {rated.max_current_a:g} A is otherwise allowed"
                said.append(
                    f"Phase {index + 1} keeps to {held}, as far as the cell's tests speak for its "
                    f"{course.charge_ah:.3g} Ah{lift * (rated.max_current_a > leg.max_current_a)}. "
                    "Fit a harder test too, or set beyond_tested = true."
                )
        return [*said, self.uncertainty.of_the_fit(self.pack)]

    def _load_cell(self) -> Cell:
        try:
            cell = load_cell(self.cell)
        except InputError as error:
            raise BadValueError("cell", str(error)) from None
        if len(cell.rc) > MAX_PAIRS:
            raise BadValueError("cell", f"has {len(cell.rc)} pairs, and the limit is {MAX_PAIRS}")
        series, parallel = self.series or cell.series, self.parallel or cell.parallel
        return replace(cell, series=series, parallel=parallel)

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
        leg, course, tested = self._asked(index), self._course(index), self.pack.tested
        try:
            leg = derated(leg, self.pack, course)
            return as_tested(leg, tested, course) if tested and not self.beyond_tested else leg
        except BadValueError as error:
            raise error.inside(f"phase{entry(index)}") from None

    def _asked(self, index: int) -> Leg:
        phase, limits, place = self.phase[index], self.limits, f"phase{entry(index)}"
        from_soc = self._socs[index]
        if abs(phase.to_soc - from_soc) < _LEAST_SOC_MOVED:
            raise BadValueError(f"{place}.to_soc", f"is {from_soc:g}, where the cell already is")
        sign = 1 if phase.to_soc > from_soc else -1
        most_a, temperature_c, voltage_v = cell_limits(self.pack, sign, self.usual_ambient_c)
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

    @property
    def _socs(self) -> list[float]:
        return [self.start.soc, *(phase.to_soc for phase in self.phase)]

    def _course(self, index: int) -> Course:
        moves = [after - before for before, after in pairwise(self._socs)]
        runs = [list(run) for _, run in groupby(range(len(moves)), lambda n: moves[n] > 0)]
        moved = abs(sum(moves[n] for n in next(run for run in runs if index in run)))
        celsius = [*self.uncertainty.ambient_range_c(self.risk / 10)]
        if (start_c := self.start.temperature_c) is not None:
            celsius = [start_c, *celsius] if self.pack.thermal else [start_c]
        return Course(
            Range(*sorted(self._socs[index : index + 2])),
            moved * self.pack.capacity_ah,
            Range(min(celsius), max(celsius)),
        )


def load_problem(path: str | Path) -> Problem:
    return toml_file.load(Problem, Path(path))
