"""Starting values from the data alone."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import nnls

from amplease.base.errors import InputError
from amplease.cell.compiling import Floats
from amplease.host.fit.estimation.lag import lag, ramp_weights
from amplease.host.fit.estimation.steps import row_spacing_s, step_ohm
from amplease.host.fit.estimation.trial import Trial
from amplease.host.fit.ocv import OcvCurve

_NEARLY_FULL = 0.965
_START_ROWS = 200
_SLOWEST_S = 3000.0
_LEAST_OHMIC = 0.1  # Of what a step of current shows by the next row or two.


@dataclass(frozen=True)
class Circuit:
    ohms: Floats  # R0, then each pair.
    taus_s: Floats
    tau_range_s: tuple[float, float]
    least_r0_ohm: float


def starting_soc(trial: Trial, ocv: OcvCurve) -> float:
    """From the first voltage, less the drop of any current that already flows."""
    recording = trial.experiment.recording
    assert recording.voltage_v is not None
    current_a, volts = recording.current_a, recording.voltage_v
    ohm = max(0.0, step_ohm(recording))
    resting = int(np.append(abs(current_a[:_START_ROWS]) > 1e-3 * abs(current_a).max(), 1).argmax())
    rested_v = np.median(volts[:resting]) if resting else volts[0] - ohm * current_a[0]
    soc = float(np.interp(rested_v, ocv.voltage_v, ocv.soc))
    return 1.0 if soc >= _NEARLY_FULL else soc


def linear_circuit(
    trials: Sequence[Trial], soc0: Sequence[float], ocv: OcvCurve, capacity_ah: float, pairs: int
) -> Circuit:
    """With time constants spread over what the tests can show, the resistances are linear."""
    spacing_s = row_spacing_s(trials)
    longest_s = max(float(np.ptp(trial.experiment.time_s)) for trial in trials)
    slowest_s = max(4 * spacing_s, min(_SLOWEST_S, longest_s / 2))
    taus_s = np.geomspace(spacing_s / 2, slowest_s, 2 * pairs + 1)[1::2]
    columns = np.vstack([_responses(trial, taus_s) for trial in trials])
    excess_v = _excess_v(trials, soc0, ocv, capacity_ah)
    # An offset of either sign stands for the OCV's error.
    ohms = nnls(columns - columns.mean(axis=0), excess_v - excess_v.mean())[0]
    least_ohm = 1e-5 * ocv.voltage_v[-1] / (np.ptp(columns[:, 0]) or 1.0)
    steps_ohm = [step_ohm(trial.experiment.recording) for trial in trials]
    stepped_ohm = max(steps_ohm)
    if stepped_ohm < least_ohm:
        raise InputError(
            f"{trials[0].experiment.recording.source}: the voltage does not rise with a charging "
            "current and fall with a discharging one; check the columns, and --read positive="
        )
    # Under a steady current, an error in the OCV can hide all that the few steps show.
    ohms[0] += max(0.0, stepped_ohm - ohms.sum())
    least_r0_ohm = _LEAST_OHMIC * min(ohm for ohm in steps_ohm if ohm >= least_ohm)
    ohms = np.maximum(ohms, 0.05 * ohms.sum())
    return Circuit(ohms, taus_s, (spacing_s / 3, slowest_s), least_r0_ohm)


def likely_capacities_ah(
    trials: Sequence[Trial], soc0: Sequence[float], ocv: OcvCurve
) -> tuple[float, float]:
    """Those with which the OCV and a linear circuit explain the voltage best, by two circuits."""
    moved_ah = max(float(np.ptp(trial.charge_ah)) for trial in trials)
    taus_s = np.append(np.geomspace(row_spacing_s(trials), _SLOWEST_S / 10, 3), _SLOWEST_S)
    responses = np.vstack([_responses(trial, taus_s) for trial in trials])

    def best_of(capacities_ah: Floats, columns: Floats) -> float:
        basis = np.linalg.qr(columns)[0]

        def misfit(capacity_ah: float) -> float:
            excess_v = _excess_v(trials, soc0, ocv, capacity_ah)
            return float(np.linalg.norm(excess_v - basis @ (basis.T @ excess_v)))

        return float(min(capacities_ah, key=misfit))

    capacities_ah = np.geomspace(moved_ah, 20 * moved_ah, 150) if moved_ah else np.zeros(1)
    best_ah = best_of(capacities_ah, responses[:, :-1]) if moved_ah else 0.0
    if best_ah == capacities_ah[-1]:
        raise InputError(
            f"{ocv.source}: a table does not tell the capacity, and the tests move too little "
            "charge to show it; give --capacity-ah"
        )
    # Resistance that climbs near empty passes for a few per cent less capacity, and from there the
    # fit would not find its way across the OCV's bumps. In the second circuit each part varies with
    # the charge, which mends that, but is misled by a test whose current varies little.
    soc = _socs(trials, soc0, best_ah)
    shapes = np.column_stack([np.ones(len(soc)), soc, *(np.exp(-soc / x) for x in (0.04, 0.12))])
    varying = (responses[:, :, None] * shapes[:, None, :]).reshape(len(soc), -1)
    nearby_ah = np.geomspace(max(moved_ah, 0.94 * best_ah), 1.06 * best_ah, 60)
    return best_ah, best_of(nearby_ah, np.column_stack([varying, np.ones(len(soc))]))


def _responses(trial: Trial, taus_s: Floats) -> Floats:
    """At the compared rows: the current, and its lag by each time constant."""
    current_a, spans_s = trial.experiment.current_a, np.diff(trial.experiment.time_s)
    end_a = current_a[:-1] if trial.experiment.between == "hold" else current_a[1:]
    columns = [current_a]
    for tau_s in taus_s:
        kept, early, late = ramp_weights(spans_s / tau_s)
        columns.append(lag(kept, early * current_a[:-1] + late * end_a, 0.0))
    return np.column_stack([column[trial.rows] for column in columns])


def _excess_v(
    trials: Sequence[Trial], soc0: Sequence[float], ocv: OcvCurve, capacity_ah: float
) -> Floats:
    rested_v = np.interp(_socs(trials, soc0, capacity_ah), ocv.soc, ocv.voltage_v)
    excess_v: Floats = np.concatenate([trial.voltage_v for trial in trials]) - rested_v
    return excess_v


def _socs(trials: Sequence[Trial], soc0: Sequence[float], capacity_ah: float) -> Floats:
    pairs = zip(trials, soc0, strict=True)
    return np.concatenate([z + trial.charge_ah[trial.rows] / capacity_ah for trial, z in pairs])
