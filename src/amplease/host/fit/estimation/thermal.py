"""The lumped thermal model, from the fitted circuit's heat and the measured warming."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize_scalar

from amplease.cell.compiling import Floats
from amplease.cell.equations import Equations
from amplease.cell.file import Cell, Thermal
from amplease.cell.model import ARRAYS
from amplease.host.fit.estimation.lag import lag, ramp_weights
from amplease.host.fit.estimation.solver import long_run_variance
from amplease.host.fit.estimation.trial import Trial
from amplease.sim.cell import Run

_TAU_RANGE_S = (10.0, 1e5)
_LEAST_WARMING_C = 0.3
_LEAST_EXPLAINED = 0.5  # Of the temperature's variance.


@dataclass(frozen=True)
class ThermalFit:
    thermal: Thermal
    heat_capacity_sd: float  # Of the logarithm, as is the next.
    cooling_sd: float
    rmse_c: float


def fit_thermal(cell: Cell, trials: Sequence[Trial], runs: Sequence[Run]) -> ThermalFit | None:
    """None if no test measured a warming that its heat explains."""
    heated = [
        (trial, _heat_w(cell, trial, run))
        for trial, run in zip(trials, runs, strict=True)
        if trial.experiment.recording.temperature_c is not None
        and np.ptp(trial.temperature_c) >= _LEAST_WARMING_C
    ]
    if not heated:
        return None

    def columns_at(log_tau: float) -> Floats:
        return np.vstack([_columns(trial, heat_w, math.exp(log_tau)) for trial, heat_w in heated])

    def errors_at(log_tau: float, k_per_w: float | None = None) -> tuple[Floats, float]:
        response, warming_c = columns_at(log_tau).T
        if k_per_w is None:
            k_per_w = float(response @ warming_c / (response @ response or 1.0))
        return k_per_w * response - warming_c, k_per_w

    log_tau = minimize_scalar(
        lambda log_tau: np.linalg.norm(errors_at(log_tau)[0]),
        bounds=np.log(_TAU_RANGE_S),
        options={"xatol": 0.003},
    ).x
    errors_c, k_per_w = errors_at(log_tau)
    response, warming_c = columns_at(log_tau).T
    if k_per_w <= 0 or errors_c @ errors_c > (1 - _LEAST_EXPLAINED) * (warming_c @ warming_c):
        return None
    by_tau = (errors_at(log_tau + 0.01, k_per_w)[0] - errors_c) / 0.01
    slopes = np.column_stack([by_tau, -by_tau - k_per_w * response])  # By log C, and by log h.
    precision = slopes.T @ slopes / long_run_variance(errors_c) + np.eye(2) / 3**2
    heat_capacity_sd, cooling_sd = np.sqrt(np.diag(np.linalg.inv(precision))).tolist()
    thermal = Thermal(max(1e-3, math.exp(log_tau) / k_per_w), 1 / k_per_w)
    return ThermalFit(thermal, heat_capacity_sd, cooling_sd, float(np.sqrt(np.mean(errors_c**2))))


def _heat_w(cell: Cell, trial: Trial, run: Run) -> Floats:
    """Over each interval. Any hysteresis counts as loss here, which errs on the warm side."""
    open_v = Equations(cell, ARRAYS).ocv_v(run.soc, run.temperature_c)
    heat_w: Floats = run.current_a * (run.voltage_v - open_v)
    return heat_w[:-1] if trial.experiment.between == "hold" else (heat_w[:-1] + heat_w[1:]) / 2


def _columns(trial: Trial, heat_w: Floats, tau_s: float) -> Floats:
    """The response to the heat and the warming, each less what the surroundings can explain.

    A chamber's reading is seldom the air's at the cell, so each test has an unknown offset.
    """
    experiment, rows = trial.experiment, trial.rows
    kept = ramp_weights(np.diff(experiment.time_s) / tau_s)[0]
    warming_c = trial.temperature_c[rows]
    if experiment.recording.ambient_c is not None:
        ambient_c = experiment.spread(experiment.recording.ambient_c)
        warming_c = warming_c - lag(kept, (1 - kept) * ambient_c[:-1], ambient_c[0])[rows]
    columns = np.column_stack([lag(kept, (1 - kept) * heat_w, 0.0)[rows], warming_c])
    fading = np.exp(-np.minimum(50, (experiment.time_s[rows] - experiment.time_s[0]) / tau_s))
    surroundings = np.linalg.qr(np.column_stack([np.ones(len(rows)), fading]))[0]
    left: Floats = columns - surroundings @ (surroundings.T @ columns)
    return left
