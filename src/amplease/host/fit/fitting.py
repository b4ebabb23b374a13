"""From recordings to a cell."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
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
from amplease.host.fit.estimation.trial import Trial
from amplease.host.fit.limits import rated
from amplease.host.fit.ocv import OcvCurve
from amplease.host.fit.posing import pose
from amplease.host.fit.prediction import Prediction, at_rows
from amplease.host.fit.prepared_test import doubtful_gap, file_name
from amplease.host.fit.problem import FitOptions, Problem
from amplease.host.fit.review.coverage import tested_range, untested
from amplease.host.fit.review.left_out import LeftOut, split
from amplease.host.fit.review.playback import unphysical
from amplease.sim.cell import Run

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
    left_out: LeftOut | None = None
    unphysical: tuple[str, ...] = ()  # These are among the warnings too.

    @property
    def untested(self) -> tuple[str, ...]:
        return tuple(untested(self.cell.tested)) if self.cell.tested else ()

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
    checks = not options.constant if options.check is None else options.check
    problem, solution, left_out = _solved(problem, checks, progress)
    trials, cell = problem.tests, problem.unknowns.cell(solution.vector)
    runs = [problem.run(solution.vector, test) for test in range(len(problem.trials))]
    socs, runs = [run.soc for run in runs], runs[: len(trials)]
    tests = _by_recording(trials, runs)
    thermal = fit_thermal(cell, trials, runs)
    low, high = np.clip(_span([run.soc for run in runs]), 0, 1).tolist()
    squares = [(test.rmse_v or 0.0) ** 2 for test in tests]
    rmse_v = math.sqrt(np.average(squares, weights=[len(test.soc) for test in tests]))
    posterior = Posterior(problem, solution, (low, high))
    missed = max(rmse_v, left_out.rmse_v if left_out else 0.0) / _usual_drop_v(cell, runs)
    cell = posterior.with_uncertainty(cell, thermal, missed, ocv)
    cell, limits_note = rated(cell, [test.recording for test in tests], ocv, options)

    findings = tuple(unphysical(cell)) if checks else ()
    warnings = [*findings, *ocv.warnings, *_data_warnings(problem, options), *posterior.warnings()]
    if thermal is None:
        warnings.append("no test shows the cell warming, so the cell file has no thermal model")
    if rmse_v > _POOR_FIT * cell.voltage_v:
        warnings.append("the fit is poor; check --soc0, --capacity-ah and the OCV")
    source = Source(
        note=f"Fitted by amplease cell fit. {limits_note}",
        files=(*(file_name(test.recording.source) for test in tests), ocv.name),
        rmse_v=rmse_v,
        soc=Range(low, high),
        current_a=_span([test.recording.current_a for test in tests]),
        temperature_c=_span([trial.temperature_c for trial in trials]),
        warnings=tuple(warning[-1000:] for warning in warnings),
    )
    cell = replace(
        cell,
        source=source,
        thermal=thermal.thermal if thermal else None,
        tested=tested_range(problem.trials, socs) if checks else None,
    )
    assumptions = (*_assumptions(problem, options), limits_note)
    return Fit(cell, tests, posterior.estimates(thermal), rmse_v, assumptions, left_out, findings)


def _solved(
    problem: Problem, checks: bool, progress: Callable[[float], None]
) -> tuple[Problem, Solution, LeftOut | None]:
    """To check it, the fit is first made without some of the data, and then goes on with all."""
    splits = [split(start) if checks else None for start in problem.starts()]
    starts = [each.rest for each in splits if each] or problem.starts()
    solved: list[Solution] = []

    def tell(share: float) -> None:
        progress((len(solved) + share) / (len(starts) + checks))

    for start in starts:
        solved.append(solve(start.unknowns, start.errors_v, start.normal_equations, tell))
    best = 0
    if len(starts) > 1:
        pairs = zip(starts, solved, strict=True)
        first, second = (np.linalg.norm(start.errors_v(found.vector)) for start, found in pairs)
        best = int(second < _CLEARLY_BETTER * first)
    if (chosen := splits[best]) is None:
        return starts[best], solved[best], None
    whole, vector = chosen.whole, solved[best].vector
    solution = solve(whole.unknowns, whole.errors_v, whole.normal_equations, tell, vector)
    return whole, solution, chosen.score(vector)


def _by_recording(trials: Sequence[Trial], runs: Sequence[Run]) -> tuple[Prediction, ...]:
    """With the cycles of each log joined up again."""
    logs: list[list[Prediction]] = []
    for trial, run in zip(trials, runs, strict=True):
        if not trial.first_row:
            logs.append([])
        logs[-1].append(at_rows(trial.experiment, run))
    firsts = (trial for trial in trials if not trial.first_row)
    return tuple(
        Prediction(
            first.whole,
            np.concatenate([cycle.voltage_v for cycle in cycles]),
            np.concatenate([cycle.soc for cycle in cycles]),
            np.concatenate([cycle.temperature_c for cycle in cycles]),
        )
        for first, cycles in zip(firsts, logs, strict=True)
    )


def _usual_drop_v(cell: Cell, runs: Sequence[Run]) -> float:
    table = cell.ocv.soc, cell.ocv.voltage_v
    drops_v = np.concatenate([run.voltage_v - np.interp(run.soc, *table) for run in runs])
    return float(np.sqrt(np.mean(drops_v**2)))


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
    if wear := problem.wear:
        yield (
            f"the tests' complete discharges deliver {min(wear.delivered_ah):.3g} to "
            f"{max(wear.delivered_ah):.3g} Ah, where the OCV suggests {wear.expected_ah:.3g} Ah, "
            "so the cell is taken to be worn and its capacity is their median; if it is not, give "
            "--capacity-ah"
        )
    most_a = max(abs(trial.experiment.current_a).max() for trial in problem.tests)
    for trial in problem.tests:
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
    if not options.constant and not warms(problem.tests):
        yield "the tests are all at one temperature, so nothing in the cell follows temperature"


def _assumptions(problem: Problem, options: FitOptions) -> Iterator[str]:
    if options.soc0 is None:
        yield "How full each test starts was taken from its voltage (--soc0 X)."
    if any(trial.first_row for trial in problem.tests):
        yield "In a log of many cycles, the count of charge starts anew at each full charge."
    for trial in (trial for trial in problem.trials if not trial.first_row):
        recording = trial.experiment.recording
        yield from trial.experiment.notes
        if recording.temperature_c is None and recording.ambient_c is None:
            yield f"{recording.source}: has no temperature; taken as {options.ambient_c:g} °C"


def _span(columns: Sequence[Any]) -> Range:
    return Range(float(min(c.min() for c in columns)), float(max(c.max() for c in columns)))
