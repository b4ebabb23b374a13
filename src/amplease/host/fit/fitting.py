"""From recordings to a cell."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from amplease.base.errors import InputError
from amplease.base.ranges import Range
from amplease.base.schema import BadValueError, structure, unstructure
from amplease.cell.file import Cell, Source
from amplease.host.data import Recording
from amplease.host.fit.confidence import Estimate, Posterior
from amplease.host.fit.estimation.effects import warms
from amplease.host.fit.estimation.solver import Solution, solve
from amplease.host.fit.estimation.thermal import fit_thermal
from amplease.host.fit.ocv import OcvCurve
from amplease.host.fit.prediction import Prediction, at_rows
from amplease.host.fit.prepared_test import doubtful_gap
from amplease.host.fit.problem import FitOptions, Problem, pose
from amplease.sim.cell import CellModel

_POOR_FIT = 0.015  # Of the nominal voltage.
_DIGITS = 6
_CLEARLY_BETTER = 0.85  # A smaller gain may only make up for what the circuit lacks.
_USUAL = FitOptions()


@dataclass(frozen=True)
class Fit:
    cell: Cell
    tests: tuple[Prediction, ...]
    estimates: dict[str, Estimate]
    rmse_v: float
    assumptions: tuple[str, ...]

    @property
    def warnings(self) -> tuple[str, ...]:
        return self.cell.source.warnings


def fit_cell(
    recordings: Sequence[Recording],
    ocv: OcvCurve,
    options: FitOptions = _USUAL,
    progress: Callable[[float], None] = lambda share: None,
) -> Fit:
    """Fit one cell to all the tests. Each must start from rest."""
    try:
        return fit_problem(pose(recordings, ocv, options), ocv, options, progress)
    except BadValueError as error:
        raise InputError(f"the data make no valid cell; check their units. {error}") from None


def fit_problem(
    problem: Problem, ocv: OcvCurve, options: FitOptions, progress: Callable[[float], None]
) -> Fit:
    trials = problem.trials
    problem, solution = _best_solution(problem.starts(), progress)
    cell = problem.unknowns.cell(solution.vector)
    model = CellModel(cell)
    runs = [trial.run(model, problem.soc0(solution.vector, n)) for n, trial in enumerate(trials)]
    tests = tuple(at_rows(t.experiment, run) for t, run in zip(trials, runs, strict=True))
    thermal = fit_thermal(cell, trials, runs)
    low, high = np.clip(_span([run.soc for run in runs]), 0, 1).tolist()
    posterior = Posterior(problem, solution, (low, high))
    squares = [(test.rmse_v or 0.0) ** 2 for test in tests]
    rmse_v = math.sqrt(np.average(squares, weights=[len(test.soc) for test in tests]))

    warnings = [*ocv.warnings, *_data_warnings(problem, options), *posterior.warnings()]
    if thermal is None:
        warnings.append("no test shows the cell warming, so the cell file has no thermal model")
    if rmse_v > _POOR_FIT * cell.voltage_v:
        warnings.append("the fit is poor; check --soc0, --capacity-ah and the OCV")
    source = Source(
        note="Fitted by amplease cell fit. The limits are as far as the tests went.",
        files=(*(_name(test.recording.source) for test in tests), _name(ocv.source)),
        rmse_v=rmse_v,
        soc=Range(low, high),
        current_a=_span([test.recording.current_a for test in tests]),
        temperature_c=_span([trial.temperature_c for trial in trials]),
        warnings=tuple(warning[-1000:] for warning in warnings),
    )
    cell = posterior.with_uncertainty(cell, thermal)
    cell = replace(cell, source=source, thermal=thermal.thermal if thermal else None)
    assumptions = tuple(_assumptions(problem, options))
    return Fit(cell, tests, posterior.estimates(thermal), rmse_v, assumptions)


def _best_solution(
    starts: Sequence[Problem], progress: Callable[[float], None]
) -> tuple[Problem, Solution]:
    solved: list[tuple[Problem, Solution]] = []

    def tell(share: float) -> None:
        progress((len(solved) + share) / len(starts))

    for start in starts:
        solved.append((start, solve(start.unknowns, start.errors_v, start.normal_equations, tell)))
    if len(solved) == 1:
        return solved[0]
    first, second = (np.linalg.norm(start.errors_v(found.vector)) for start, found in solved)
    return solved[bool(second < _CLEARLY_BETTER * first)]


def rounded(cell: Cell) -> Cell:
    """With no more digits than are worth reading, and checked as a file would be."""
    table = unstructure(cell)
    kept = {"ocv": {**_shortened(table["ocv"]), "soc": table["ocv"]["soc"]}}
    try:
        return structure(Cell, _shortened(table) | kept)
    except BadValueError as error:
        raise InputError(f"the data make no valid cell; check their units. {error}") from None


def _shortened(value: Any, digits: int = _DIGITS) -> Any:
    if isinstance(value, dict):
        coarse = {key: 2 if key.endswith(("_sd", "_scale")) else digits for key in value}
        return {key: _shortened(item, coarse[key]) for key, item in value.items()}
    if isinstance(value, list):
        return [_shortened(item, digits) for item in value]
    return float(f"{value:.{digits}g}") if isinstance(value, float) else value


def _data_warnings(problem: Problem, options: FitOptions) -> Iterator[str]:
    base = problem.unknowns.base
    most_a = max(abs(trial.experiment.current_a).max() for trial in problem.trials)
    for trial in problem.trials:
        if doubt := doubtful_gap(trial.experiment, base.capacity_ah):
            yield doubt
        if abs(trial.experiment.current_a).max() < 1e-3 * most_a:
            yield f"{trial.experiment.recording.source}: no current flows in it"
    if problem.ohmic:
        yield (
            "the logger gives a step's voltage a row after its current, so R0 is kept at or above "
            f"the {1e3 * problem.ohmic.least_ohm:.3g} mΩ that the steps show; the model answers "
            "each step a row before such a log does"
        )
    if not options.constant and not warms(problem.trials):
        yield "the tests are all at one temperature, so nothing in the cell follows temperature"


def _assumptions(problem: Problem, options: FitOptions) -> Iterator[str]:
    if options.soc0 is None:
        yield "How full each test starts was taken from its voltage (--soc0 X)."
    for trial in problem.trials:
        recording = trial.experiment.recording
        yield from trial.experiment.notes
        if recording.temperature_c is None and recording.ambient_c is None:
            yield f"{recording.source}: has no temperature; taken as {options.ambient_c:g} °C"


def _span(columns: Sequence[Any]) -> Range:
    return Range(float(min(c.min() for c in columns)), float(max(c.max() for c in columns)))


def _name(source: str) -> str:
    return Path(source).name.encode(errors="replace").decode()[:1000]
