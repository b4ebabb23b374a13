"""Trains the net one step ahead on a subset, as the paper does, and then on its own output."""

import math
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from amplease.base.errors import InputError
from amplease.cell.compiling import Floats
from amplease.host.data import Recording
from amplease.host.narx.logs.preparation import CURRENT, MEMORY, SOC, VOLTAGE, Steps, prepare_steps
from amplease.host.narx.logs.timeline import Indices
from amplease.host.narx.model import NarxModel, Neuron, Region
from amplease.host.narx.network import INPUTS, NEURONS, joined
from amplease.host.narx.options import NarxOptions
from amplease.host.narx.problem import Problem, free_running, one_step
from amplease.host.narx.region import find_region
from amplease.host.narx.scaling import Scaling, find_scaling
from amplease.host.numerics.marquardt import Descent, descend
from amplease.host.subset.selection import pick_rows

Progress = Callable[[float], None]

LEAST_STEPS = 200
_PAPER_FRACTION = 0.01
_LEAST_POINTS = 2000  # Ten for each weight.
_MOST_REFINED = 400_000  # Steps.
_WINDOW = 5000
_POOR_FIT = 0.015  # Of the nominal voltage.
# What a weight costs in a neuron, by its input. The open-circuit voltage needs sharp bends in the
# state of charge. Bends in the net's own voltage make it unstable where the logs never went.
_COSTS = np.array([30, 1, 1, 100, 3e-4, 1e6, 1000, 30, 100, 1e-4])
_DECAY = 1e-6 * joined(_COSTS[:, None], 30.0, 0.0)


@dataclass(frozen=True)
class TrainedNet:
    model: NarxModel
    rmse_v: float  # Running free over the logs.
    epochs: int
    stop: str  # "band" (the paper's rule), "minimum" or "epochs".
    seconds: float  # Of the processor, since the steps were prepared.
    history_v: Floats  # The root of the cost, epoch by epoch.


@dataclass(frozen=True)
class NarxFit:
    steps: Steps
    points: Indices  # The steps that were trained on one step ahead.
    one_step: TrainedNet
    refined: TrainedNet | None
    warnings: tuple[str, ...]

    @property
    def model(self) -> NarxModel:
        return (self.refined or self.one_step).model

    @property
    def rmse_v(self) -> float:
        return (self.refined or self.one_step).rmse_v


def train_narx(
    logs: Sequence[Recording], options: NarxOptions, progress: Progress = lambda share: None
) -> NarxFit:
    """The same logs, options and seed give the same net."""
    return train_on_steps(prepare_steps(logs, options), options, progress)


def train_on_steps(steps: Steps, options: NarxOptions, progress: Progress) -> NarxFit:
    _check(steps)
    scaling, region = find_scaling(steps.features), find_region(steps.regressors)
    for_weights, for_points = np.random.default_rng(options.seed).spawn(2)
    started_s = time.process_time()
    points = _points(steps, options, for_points)
    whole = _free_run(steps, scaling, points, for_points)
    first_work = options.epochs * len(points)
    split = first_work / (first_work + options.refine_epochs * whole.count)

    def stage(descent: Descent) -> TrainedNet:
        return TrainedNet(
            _model(scaling, descent.weights, steps, region, options),
            scaling.span_v * math.sqrt(whole.error(descent.weights)),
            descent.epochs,
            descent.stop,
            time.process_time() - started_s,
            scaling.span_v * np.sqrt(descent.costs),
        )

    rows = slice(None) if options.subset == "all" else points
    descent = descend(
        _papers_problem(steps, scaling, rows),
        _first_weights(for_weights),
        options.epochs,
        _DECAY,
        lambda share: progress(split * share),
    )
    first, refined = stage(descent), None
    if options.refine_epochs:
        descent = descend(
            whole,
            descent.weights,
            options.refine_epochs,
            _DECAY,
            lambda share: progress(split + (1 - split) * share),
        )
        refined = stage(descent)
    last, warnings = refined or first, steps.warnings
    if last.rmse_v > _POOR_FIT * last.model.nominal_v:
        advice = "check --capacity-ah and --soc0" if refined else "refinement usually mends that"
        warnings += (f"running free, the net fits even its own logs poorly; {advice}",)
    return NarxFit(steps, points, first, refined, warnings)


def _check(steps: Steps) -> None:
    if len(steps.voltage_v) < LEAST_STEPS:
        raise InputError(
            f"the logs make {len(steps.voltage_v)} steps at {steps.rate_hz:g} Hz, and the net "
            f"needs at least {LEAST_STEPS}"
        )
    for column, name in ((CURRENT, "current"), (VOLTAGE, "voltage")):
        values = steps.regressors[:, column]
        if np.ptp(values) <= 1e-6 * abs(values).max():
            raise InputError(f"the {name} never changes in the logs, so there is nothing to learn")
    if steps.voltage_v.mean() <= 0:
        raise InputError("the logs' voltage is not above 0; check --read voltage=COLUMN")


def _points(steps: Steps, options: NarxOptions, rng: np.random.Generator) -> Indices:
    total = len(steps.voltage_v)
    if options.subset == "all":
        return np.arange(total)
    count = max(1, round(total * (options.fraction or _PAPER_FRACTION)))
    count = count if options.fraction else max(count, _LEAST_POINTS)
    return pick_rows(steps.regressors, count, options.subset, rng)


def _papers_problem(steps: Steps, scaling: Scaling, rows: Indices | slice) -> Problem:
    inputs = scaling.inputs(steps.features[rows])
    inputs[:, MEMORY] = 0
    return one_step(inputs, scaling.targets(steps.voltage_v[rows]))


def _free_run(steps: Steps, scaling: Scaling, points: Indices, rng: np.random.Generator) -> Problem:
    """Of long logs, only some windows: the likelier, the more of the subset they hold."""
    rows, fresh = np.arange(len(steps.fresh)), steps.fresh
    if len(rows) > _MOST_REFINED:
        held = np.bincount(points // _WINDOW, minlength=rows[-1] // _WINDOW + 1) + 1e-3
        windows = rng.choice(len(held), _MOST_REFINED // _WINDOW, False, held / held.sum())
        rows = rows[np.isin(rows // _WINDOW, windows)]
        fresh = fresh[rows] | (np.diff(rows, prepend=-2) > 1)
    inputs, targets = scaling.inputs(steps.features[rows]), scaling.targets(steps.voltage_v[rows])
    return free_running(inputs, targets, fresh, scaling.feedback)


def _first_weights(rng: np.random.Generator) -> Floats:
    """Each neuron starts as a bend at some state of charge."""
    hidden = rng.normal(size=(INPUTS, NEURONS)) / np.sqrt(_COSTS.clip(1))[:, None]
    hidden[SOC] *= 2
    hidden[MEMORY] = 0
    hidden[-1] = hidden[SOC] * rng.uniform(-2, 2, NEURONS)
    return joined(hidden, rng.normal(0, 0.006, NEURONS), 0.0)


def _model(
    scaling: Scaling, weights: Floats, steps: Steps, region: Region, options: NarxOptions
) -> NarxModel:
    hidden, output, direct = (part.T.tolist() for part in scaling.in_units(weights))
    return NarxModel(
        "narx",
        float(steps.rate_hz),
        float(options.capacity_ah),
        float(options.nominal_v or f"{scaling.middle_v:.3g}"),
        tuple(direct),
        tuple(Neuron(tuple(row), volts) for row, volts in zip(hidden, output, strict=True)),
        region,
    )
