"""A net's voltage for a profile, running on its own output, a row for each row given."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit

from amplease.base.errors import InputError
from amplease.cell.compiling import Floats, compiled
from amplease.cell.model import Between
from amplease.host.data import Recording
from amplease.host.narx.logs.memory import MEMORY_S, remembered
from amplease.host.narx.logs.preparation import CURRENT, MAX_STEPS, check_rows, temperature_of
from amplease.host.narx.logs.resampling import resample, step_times
from amplease.host.narx.logs.timeline import Indices, bridged, find_gaps, pauses, state_of_charge
from amplease.host.narx.model import NarxModel
from amplease.host.narx.network import Layers
from amplease.host.narx.options import check_range
from amplease.host.narx.region import departures

_HEADROOM = 0.25  # In spans of the logs' voltage. The output is held within this of them.
_BEYOND_C = 0.25  # In spans of the logs' temperature.
_BEYOND_SOC = 0.05
_DOUBTFUL_SOC = 0.01


@dataclass(frozen=True)
class NarxPrediction:
    recording: Recording
    voltage_v: Floats
    soc: Floats
    outside: NDArray[np.bool_]  # The rows beyond the region that the net was trained on.
    rmse_v: float | None  # If the profile has a measured voltage.
    nrmse_percent: float | None
    assumptions: tuple[str, ...]
    warnings: tuple[str, ...]


def predict_narx(
    model: NarxModel,
    profile: Recording,
    soc0: float | None = None,
    *,
    ambient_c: float | None = None,
    between: Between = "linear",
    max_gap_s: float | None = None,
) -> NarxPrediction:
    """The cell starts rested. A measured voltage serves only to score the result."""
    check_range("--soc0", soc0, 0, 1)
    check_range("--ambient-c", ambient_c, -100, 300)
    check_range("--max-gap-s", max_gap_s, 1e-6, 1e9)
    check_rows(profile)
    time_s, rate_hz = profile.time_s, model.rate_hz
    if (time_s[-1] - time_s[0]) * rate_hz > MAX_STEPS:
        raise InputError(
            f"{profile.source}: lasts {(time_s[-1] - time_s[0]) / 3600:,.0f} h, which at the "
            f"model's {rate_hz:g} Hz is over the limit of {MAX_STEPS:,} steps"
        )
    gaps = find_gaps(profile, rate_hz, max_gap_s)
    # A profile may be a few corners far apart, so only the user or a restart makes one a rest.
    rests = pauses(profile, find_gaps(profile, rate_hz, max_gap_s or math.inf))
    experiment = bridged(profile, rests, model.capacity_ah, between)
    soc = state_of_charge(experiment, model.capacity_ah, soc0, gaps)
    temperature_c = temperature_of(profile, ambient_c, model.region.usual_c)

    steps_s = step_times(time_s[0], time_s[-1] + 1 / rate_hz, rate_hz)
    amperes = resample(experiment.time_s, experiment.current_a, steps_s, rate_hz, between)
    celsius = resample(time_s, temperature_c, steps_s, rate_hz)
    counted = experiment.charge_ah() / model.capacity_ah
    offsets = experiment.spread(soc - counted[experiment.rows])
    full = np.interp(steps_s, experiment.time_s, counted + offsets)
    volts, ohms = run_free(model, amperes, celsius, full)

    # A row between two steps has a current of its own, and so an ohmic drop of its own.
    beyond_a = profile.current_a - np.interp(time_s, steps_s, amperes)
    voltage_v = np.interp(time_s, steps_s, volts) + np.interp(time_s, steps_s, ohms) * beyond_a
    signals = (profile.current_a, temperature_c, soc, voltage_v)
    outside, warnings = departures(model.region, time_s, signals)
    if soc0 is not None or profile.soc is None:
        warnings += _doubts(profile, np.setdiff1d(pauses(profile, gaps), rests), soc)
    notes = (*_assumptions(model, profile, soc0, ambient_c), *experiment.notes)
    found = NarxPrediction(profile, voltage_v, soc, outside, None, None, notes, tuple(warnings))
    if profile.voltage_v is None:
        return found
    rmse_v = float(np.sqrt(np.mean((voltage_v - profile.voltage_v) ** 2)))
    return replace(found, rmse_v=rmse_v, nrmse_percent=100 * rmse_v / model.nominal_v)


def run_free(
    model: NarxModel, current_a: Floats, temperature_c: Floats, soc: Floats
) -> tuple[Floats, Floats]:
    """From rest, the voltage at each even step, and its slope by that step's current."""
    region = model.region
    # The net's trend holds a little way beyond its logs. Further out it means nothing.
    low_c, high_c = region.temperature_c
    beyond_c = _BEYOND_C * (high_c - low_c)
    temperature_c = temperature_c.clip(low_c - beyond_c, high_c + beyond_c)
    soc = soc.clip(region.soc.low - _BEYOND_SOC, region.soc.high + _BEYOND_SOC)
    headroom_v = _HEADROOM * (region.voltage_v.high - region.voltage_v.low)
    bounds_v = (region.voltage_v.low - headroom_v, region.voltage_v.high + headroom_v)
    rest_v = _rest_v(model, temperature_c[0], soc[0], bounds_v)
    volts, ohms = np.empty(len(soc)), np.empty(len(soc))
    slow_a = remembered(np.r_[0.0, current_a[:-1]], model.rate_hz, np.zeros(len(MEMORY_S)))
    _run(model.layers, (current_a, temperature_c, soc, slow_a), rest_v, bounds_v, volts, ohms)
    return volts, ohms


def _rest_v(model: NarxModel, celsius: float, soc: float, bounds_v: tuple[float, float]) -> float:
    """The voltage that the net keeps with no current. Of several, the one it holds to hardest."""
    hidden, output, direct = model.layers
    volts = np.linspace(*bounds_v, 2000)
    inputs = np.column_stack(np.broadcast_arrays(0, 0, 0, celsius, soc, volts, volts, 0, 0, 1))
    drift_v = expit(inputs @ hidden) @ output + inputs @ direct - volts
    at = int(np.cumsum(drift_v).argmax())
    if drift_v[at] < 0 or at == len(volts) - 1:  # An unstable net has no such voltage.
        return float(volts[abs(drift_v).argmin()])
    return float(np.interp(0.0, drift_v[[at + 1, at]], volts[[at + 1, at]]))


@compiled
def _run(
    net: Layers,
    signals: tuple[Floats, Floats, Floats, Floats],
    rest_v: float,
    bounds_v: tuple[float, float],
    volts: Floats,
    ohms: Floats,
) -> None:
    (hidden, output, direct), (amperes, celsius, soc, slow_a) = net, signals
    last_a, earlier_a, last_v, earlier_v = 0.0, 0.0, rest_v, rest_v
    for k in range(len(volts)):
        before = max(k - 1, 0)
        papers = (amperes[k], last_a, earlier_a, celsius[before], soc[before], last_v, earlier_v)
        x = papers + (slow_a[k, 0], slow_a[k, 1], 1.0)  # noqa: RUF005
        voltage_v, ohm = 0.0, direct[CURRENT]
        for i in range(len(x)):
            voltage_v += direct[i] * x[i]
        for h in range(len(output)):
            total = 0.0
            for i in range(len(x)):
                total += hidden[i, h] * x[i]
            active = 1 / (1 + math.exp(-total))
            voltage_v += output[h] * active
            ohm += output[h] * active * (1 - active) * hidden[CURRENT, h]
        volts[k], ohms[k] = min(max(voltage_v, bounds_v[0]), bounds_v[1]), ohm
        last_a, earlier_a, last_v, earlier_v = amperes[k], last_a, volts[k], last_v


def _doubts(profile: Recording, gaps: Indices, soc: Floats) -> Iterator[str]:
    gaps = gaps[abs(soc[gaps + 1] - soc[gaps]) > _DOUBTFUL_SOC]
    if len(gaps):
        from_s, to_s = profile.time_s[gaps[0] : gaps[0] + 2]
        yield (
            f"there are no rows from {from_s:.6g} to {to_s:.6g} s, and the current was taken to "
            "go on; if the cell rested, give --max-gap-s"
        )


def _assumptions(
    model: NarxModel, profile: Recording, soc0: float | None, ambient_c: float | None
) -> Iterator[str]:
    if soc0 is None and profile.soc is not None:
        yield "The state of charge follows the profile's own soc column (--soc0 X)."
    low_c, high_c = model.region.temperature_c
    if profile.temperature_c is None and ambient_c is None and high_c > low_c:
        usual = f"the logs' usual {model.region.usual_c:.1f} °C"
        taken = usual if profile.ambient_c is None else "the ambient one"
        yield f"The profile has no cell temperature: took {taken} (--ambient-c X)."
