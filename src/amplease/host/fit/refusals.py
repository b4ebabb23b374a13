"""Refuses tests that can give no cell, and says why."""

from collections.abc import Sequence

import numpy as np

from amplease.base.errors import InputError
from amplease.host.data import Recording
from amplease.host.fit.estimation.trial import Trial
from amplease.host.fit.ocv import OcvCurve

MAX_ROWS = 10_000_000
MAX_TESTS = 500
_LEAST_ROWS = 20
_LEAST_RATE = 1e-3  # Capacities an hour.
_SOC_SLACK = 0.15


def check_tests(recordings: Sequence[Recording], ocv: OcvCurve, capacity_ah: float | None) -> None:
    rows = sum(len(recording.time_s) for recording in recordings)
    if not 0 < len(recordings) <= MAX_TESTS or rows > MAX_ROWS:
        raise InputError(
            f"a fit takes 1 to {MAX_TESTS} tests with at most {MAX_ROWS:,} rows in all, and "
            f"these are {len(recordings):,} with {rows:,}"
        )
    names = ", ".join(recording.source for recording in recordings[:5])
    most_a = max(abs(recording.current_a).max(initial=0.0) for recording in recordings)
    if most_a <= _LEAST_RATE * (capacity_ah or 0.0):
        raise InputError(f"{names}: no current flows, so there is no excitation to fit a cell to")
    if max(np.ptp(recording.current_a) for recording in recordings) < 0.05 * most_a:
        raise InputError(
            f"{names}: the current never changes, so there is no excitation to tell resistance "
            "from OCV; add a test with pulses, rests or a drive cycle"
        )
    for recording in recordings:
        _check_one(recording, ocv)


def _check_one(recording: Recording, ocv: OcvCurve) -> None:
    source, volts = recording.source, recording.voltage_v
    if volts is None:
        raise InputError(f"{source}: has no voltage to fit to")
    if len(volts) < _LEAST_ROWS or not np.ptp(recording.time_s):
        raise InputError(f"{source}: is too short: a test needs {_LEAST_ROWS} rows, over some time")
    if not (np.isfinite(volts).all() and np.isfinite(recording.current_a).all()):
        raise InputError(f"{source}: has a voltage or current that is not a finite number")
    low_v, high_v, usual_v = ocv.voltage_v[0], ocv.voltage_v[-1], np.median(volts)
    if not 0.75 * low_v <= usual_v <= 1.2 * high_v:
        raise InputError(
            f"{source}: runs at about {usual_v:.3g} V, and {ocv.source} from {low_v:.3g} to "
            f"{high_v:.3g} V; they are not of the same battery"
        )
    celsius = recording.ambient_c if recording.temperature_c is None else recording.temperature_c
    if celsius is not None and not -100 <= celsius.min() <= celsius.max() <= 200:
        raise InputError(
            f"{source}: its temperature runs from {celsius.min():g} to {celsius.max():g} °C; "
            "give --read temperature_unit=, or --read temperature=none"
        )


def check_charge(
    trials: Sequence[Trial], soc0: Sequence[float], capacity_ah: float, soc0_given: bool
) -> None:
    for trial, start in zip(trials, soc0, strict=True):
        low, high = trial.charge_ah.min() / capacity_ah, trial.charge_ah.max() / capacity_ah
        if not soc0_given:  # A flat OCV tells the start badly, so only the span counts.
            start = min(max(start, -low), 1 - high)
        if start + low < -_SOC_SLACK or start + high > 1 + _SOC_SLACK:
            raise InputError(
                f"{trial.experiment.recording.source}: takes a cell of {capacity_ah:.4g} Ah from a "
                f"state of charge of {start + low:.2f} to {start + high:.2f}; check --capacity-ah, "
                "--soc0 and the current's unit"
            )
