"""The paper's table 2 on the user's logs, with the circuit model beside it."""

import time
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, get_args

import numpy as np
from scipy.optimize import isotonic_regression

from amplease.base.errors import InputError
from amplease.cell.compiling import Floats
from amplease.host import fit as circuit
from amplease.host.data import Recording
from amplease.host.narx.logs.preparation import CURRENT, MEMORY, SOC, Steps, prepare_steps
from amplease.host.narx.options import NarxOptions, Training
from amplease.host.narx.prediction import NarxPrediction, predict_narx
from amplease.host.narx.training import Progress, TrainedNet, train_on_steps

MAX_SEEDS = 100
_OCV_POINTS = 21
_OCV_STEPS = 100_000


@dataclass(frozen=True)
class Entry:
    """One row of the table."""

    model: str  # A subset's name, or "circuit".
    refined: bool
    points: int
    nrmse_percent: Floats  # A row for each seed, and a column for each validation log.
    seconds: Floats  # Of the processor, for each seed.
    voltage_v: tuple[Floats, ...]  # For each validation log, from the first seed.


@dataclass(frozen=True)
class Comparison:
    validation: tuple[Recording, ...]
    entries: tuple[Entry, ...]
    nominal_v: float
    assumptions: tuple[str, ...]
    warnings: tuple[str, ...]

    def to_json(self) -> dict[str, Any]:
        models = [
            {
                "model": entry.model,
                "refined": entry.refined,
                "points": entry.points,
                "nrmse_percent": entry.nrmse_percent.tolist(),
                "training_s": entry.seconds.tolist(),
            }
            for entry in self.entries
        ]
        files = [log.source for log in self.validation]
        return {"validation": files, "nominal_v": self.nominal_v, "models": models}


def compare_subsets(
    logs: Sequence[Recording],
    validation: Sequence[Recording],
    options: NarxOptions,
    *,
    seeds: int = 3,
    subsets: Sequence[Training] = get_args(Training),
    ocv: circuit.OcvCurve | None = None,
    progress: Progress = lambda share: None,
) -> Comparison:
    """One `soc0` for each log lists those of `logs` and then those of `validation`."""
    if not 1 <= seeds <= MAX_SEEDS:
        raise InputError(f"--seeds: must be from 1 to {MAX_SEEDS}, not {seeds}")
    if not subsets or not validation:
        raise InputError("a comparison needs a subset, and a log to score on")
    for log in validation:
        if log.voltage_v is None:
            raise InputError(f"{log.source}: has no voltage to score a model against")
    starts = options.start_of_each(len(logs) + len(validation))[len(logs) :]
    options = replace(options, soc0=options.starts[: len(logs)] or None)
    steps = prepare_steps(logs, options)
    entries, notes, warnings = [], list(steps.assumptions), list(steps.warnings)
    runs, done = len(subsets) * seeds + 1, 0

    def advance(share: float) -> None:
        progress((done + share) / runs)

    for subset in subsets:
        fits = []
        for seed in range(options.seed, options.seed + seeds):
            fit = train_on_steps(steps, replace(options, subset=subset, seed=seed), advance)
            fits.append([stage for stage in (fit.one_step, fit.refined) if stage])
            done += 1
        for refined, stages in enumerate(zip(*fits, strict=True)):
            found = [_validate(stage, validation, starts, options) for stage in stages]
            errors = np.array([[each.nrmse_percent for each in row] for row in found])
            seconds = np.array([stage.seconds for stage in stages])
            shown = tuple(each.voltage_v for each in found[0])
            entries.append(Entry(subset, bool(refined), len(fit.points), errors, seconds, shown))
    for each in found[0]:
        notes += [f"{each.recording.source}: {note}" for note in each.assumptions]
        warnings += [f"{each.recording.source}: {warning}" for warning in each.warnings]
    if ocv is None:
        notes.append("The circuit's OCV started from the logs themselves (--ocv FILE).")
    nominal_v = fit.model.nominal_v
    try:
        ocv = ocv or _ocv_from(steps)
        entries.append(_circuit(logs, found[0], ocv, options, nominal_v, advance))
    except InputError as error:
        warnings.append(f"no circuit model could be fitted: {error}")
    return Comparison(tuple(validation), tuple(entries), nominal_v, tuple(notes), tuple(warnings))


def _validate(
    stage: TrainedNet,
    logs: Sequence[Recording],
    starts: Iterable[float | None],
    options: NarxOptions,
) -> list[NarxPrediction]:
    return [
        predict_narx(
            stage.model,
            log,
            soc0,
            ambient_c=options.ambient_c,
            between=options.between,
            max_gap_s=options.max_gap_s,
        )
        for log, soc0 in zip(logs, starts, strict=True)
    ]


def _circuit(
    logs: Sequence[Recording],
    by_the_net: Sequence[NarxPrediction],
    ocv: circuit.OcvCurve,
    options: NarxOptions,
    nominal_v: float,
    progress: Progress,
) -> Entry:
    """Each validation log starts as full as it did for the net."""
    soc0 = options.starts[0] if len(set(options.starts)) == 1 else None
    if not options.starts and all(log.soc is None for log in logs):
        soc0 = 1.0
    settings = circuit.FitOptions(options.capacity_ah, soc0, between=options.between)
    if options.ambient_c is not None:
        settings = replace(settings, ambient_c=options.ambient_c)
    started_s = time.process_time()
    cell = circuit.fit_cell(logs, ocv, settings, progress).cell
    seconds = np.array([time.process_time() - started_s])
    found = [
        circuit.predict(
            cell,
            each.recording,
            float(each.soc[0].clip(0, 1)),
            ambient_c=options.ambient_c,
            between=options.between,
        )
        for each in by_the_net
    ]
    errors = np.array([[100 * (each.rmse_v or 0.0) / nominal_v for each in found]])
    rows = sum(len(log.time_s) for log in logs)
    return Entry("circuit", False, rows, errors, seconds, tuple(each.voltage_v for each in found))


def _ocv_from(steps: Steps) -> circuit.OcvCurve:
    """The voltage less a quick and a slow drop, by state of charge. The fit corrects it."""
    rows = slice(None, None, len(steps.voltage_v) // _OCV_STEPS + 1)
    soc, current_a = steps.regressors[rows, SOC].clip(0, 1), steps.regressors[rows, CURRENT]
    knots = np.unique(np.quantile(soc, np.linspace(0, 1, _OCV_POINTS)))
    shares = [np.interp(soc, knots, unit) for unit in np.eye(len(knots))]
    terms = np.column_stack([*shares, current_a, steps.features[rows, MEMORY][:, 0]])
    volts = np.linalg.lstsq(terms, steps.voltage_v[rows])[0][: len(knots)]
    return circuit.ocv_from_table(knots, isotonic_regression(volts).x, "the logs' OCV")
