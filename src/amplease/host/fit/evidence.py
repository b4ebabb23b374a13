"""What the tests say before any fitting: overcharge, the charge delivered, and the slow cycle."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from amplease.base.errors import InputError
from amplease.cell.compiling import Floats
from amplease.host.fit.estimation.trial import Trial, trial_of
from amplease.host.fit.ocv import OcvCurve
from amplease.host.fit.prepared_test import prepare
from amplease.host.fit.swings import falls, moved_ah

_ABOVE_FULL = 1.03  # Of the OCV of a full cell.
_GENTLE_RATE = 0.2  # Capacities an hour. A faster charge lifts any cell above its OCV.
_OVERCHARGE_SOC = 0.05
_NEAR_END = 0.03  # Of the voltage.
_WORN = 0.85  # Of what the cell should deliver at that current.
_PEUKERT_EXCESS = 0.1  # Peukert's exponent less one, at its highest for a lithium cell.
_GASSING_PEUKERT_EXCESS = 0.25
_USUAL_SLOW_RATE = 0.05
_COLDER_C = 10.0
_NEAR_SOC = 0.05
_MANY_CYCLES = 3
_MOST_WEIGHT = 10.0
_MOST_CYCLES = 500
_LEAST_ROWS = 10
_SLOW_ROWS = 3000
_SLOW_SHARE = 0.2  # Of the weight of all the other tests.
_STEEP = 1.0  # An OCV's slope, over its voltage, at which a miscount matters as much as the model.


@dataclass(frozen=True)
class Wear:
    """What the tests' complete discharges delivered, where that is far below the capacity."""

    delivered_ah: tuple[float, ...]
    expected_ah: float

    @property
    def capacity_ah(self) -> float:
        return float(np.median(self.delivered_ah))


def gasses(trials: Sequence[Trial], ocv: OcvCurve, capacity_ah: float) -> bool:
    """Whether a gentle current goes on flowing well above the voltage of a full cell."""
    like_gasses = ocv.like and ocv.like.charging and ocv.like.charging.taper_soc
    for experiment in (trial.experiment for trial in trials):
        charged_ah = experiment.charged_ah()
        if like_gasses and charged_ah.sum() > _OVERCHARGE_SOC * capacity_ah:
            return True
        assert experiment.recording.voltage_v is not None
        above = experiment.spread(experiment.recording.voltage_v) > _ABOVE_FULL * ocv.voltage_v[-1]
        counts = above & (experiment.current_a < _GENTLE_RATE * capacity_ah)
        if charged_ah[counts[1:] & counts[:-1]].sum() > _OVERCHARGE_SOC * capacity_ah:
            return True
    return False


def without_overcharge(trial: Trial, room_ah: float) -> Trial:
    """For first guesses, which know nothing of gassing: no count past full, no charging rows."""
    excess_ah = np.maximum.accumulate(trial.charge_ah - room_ah).clip(0)
    stored = replace(trial, charge_ah=trial.charge_ah - excess_ah)
    calm = trial.experiment.current_a[trial.rows] <= 0
    return stored.comparing(calm) if calm.mean() > 0.1 else stored


def complete_discharges(trial: Trial, ocv: OcvCurve) -> list[slice]:
    """Those from a full cell's voltage down to an empty one's, as rows of the experiment."""
    assert trial.experiment.recording.voltage_v is not None
    volts = trial.experiment.spread(trial.experiment.recording.voltage_v)
    low_v = (ocv.voltage_range_v or ocv.voltage_v)[0]
    full_v = min(ocv.voltage_v[-1] * (1 - _NEAR_END / 2), np.interp(0.97, ocv.soc, ocv.voltage_v))
    return [
        fall
        for fall in falls(trial.charge_ah, trial.experiment.recording.source)
        if volts[max(0, fall.start - 1) : fall.start + 1].max() >= full_v
        and volts[fall].min() <= low_v * (1 + _NEAR_END)
    ]


def wear(trials: Sequence[Trial], ocv: OcvCurve, capacity_ah: float, gassing: bool) -> Wear | None:
    """None if any complete discharge is as deep as its current allows, or all were in the cold."""
    slow_a = ocv.slow.current_a if ocv.slow else _USUAL_SLOW_RATE * capacity_ah
    slow_c = None if ocv.slow is None else ocv.slow.recording.temperature_c
    least_c = (25.0 if slow_c is None else float(np.median(slow_c))) - _COLDER_C
    excess, delivered_ah = _GASSING_PEUKERT_EXCESS if gassing else _PEUKERT_EXCESS, []
    for trial in trials:
        for fall in complete_discharges(trial, ocv):
            depth_ah = -moved_ah(trial.charge_ah, fall)
            ratio = slow_a / max(slow_a, -trial.experiment.current_a[fall].min())
            if depth_ah >= _WORN * ratio**excess * capacity_ah:
                return None
            if trial.temperature_c[fall].mean() >= least_c:
                delivered_ah.append(depth_ah)
    return Wear(tuple(delivered_ah), capacity_ah) if delivered_ah else None


def evenly_weighted(tests: Sequence[Trial]) -> tuple[Trial, ...]:
    """A short test at a high current has few rows, and says as much as a long one."""
    rows = np.array([len(test.rows) for test in tests])
    squares = (rows.max() / rows.clip(1)).clip(max=_MOST_WEIGHT)
    weights = np.sqrt(squares / np.average(squares, weights=rows))
    return tuple(replace(t, weight=t.weight * w) for t, w in zip(tests, weights, strict=True))


def by_cycle(
    tests: Sequence[Trial], soc0: Sequence[float], ocv: OcvCurve
) -> tuple[tuple[Trial, ...], tuple[float, ...]]:
    """A log of many cycles starts anew at each full charge, since its count drifts."""
    pieces: list[tuple[Trial, float]] = []
    for test, start in zip(tests, soc0, strict=True):
        full = [fall.start for fall in complete_discharges(test, ocv)]
        firsts = [0]
        for row in np.searchsorted(test.experiment.rows, full) if len(full) >= _MANY_CYCLES else ():
            if row - firsts[-1] >= _LEAST_ROWS:
                firsts.append(int(row))
        spans = pairwise([*firsts, len(test.experiment.rows)])
        pieces += [(test.excerpt(*span), 1.0 if span[0] else start) for span in spans]
    if len(pieces) > _MOST_CYCLES:
        raise InputError(
            f"a fit takes at most {_MOST_CYCLES} cycles, and these tests hold {len(pieces):,}; "
            "choose some, as with --read cycles=1-20"
        )
    return tuple(piece for piece, _ in pieces), tuple(start for _, start in pieces)


def slow_trial(
    ocv: OcvCurve, tests: Sequence[Trial], covered_soc: tuple[float, float], ambient_c: float
) -> Trial | None:
    """The slow cycle as one more test, unless it is among them already.

    It is compared only where they went, since alone it cannot tell resistance from hysteresis.
    """
    if ocv.slow is None or ocv.capacity_ah is None:
        return None
    recording = ocv.slow.recording
    if any(_holds(test, recording.time_s, recording.voltage_v) for test in tests):
        return None
    trial = trial_of(
        prepare(recording, ocv.capacity_ah), ambient_c, _SLOW_ROWS / len(recording.time_s)
    )
    soc = ocv.slow.soc0 + trial.charge_ah[trial.rows] / ocv.capacity_ah
    slope = np.interp(soc, ocv.soc, np.gradient(ocv.voltage_v, ocv.soc)) / np.median(ocv.voltage_v)
    spans_s = np.gradient(trial.experiment.time_s[trial.rows])
    flowing = abs(trial.experiment.current_a[trial.rows]) > 0.05 * ocv.slow.current_a
    # Each hour counts alike however densely it was logged, but a day's rest counts for no more.
    spans_s = np.where(flowing, spans_s, spans_s.clip(max=spans_s[flowing].mean()))
    squares = _SLOW_SHARE * sum(len(test.rows) for test in tests) * spans_s / spans_s.sum()
    weight = np.sqrt(squares / (1 + (slope / _STEEP) ** 2))
    near = (soc > covered_soc[0] - _NEAR_SOC) & (soc < covered_soc[1] + _NEAR_SOC)
    return replace(trial, weight=weight, slow_ah=ocv.capacity_ah).comparing(near)


def _holds(test: Trial, time_s: Floats, voltage_v: Floats | None) -> bool:
    recording = test.experiment.recording
    assert recording.voltage_v is not None
    assert voltage_v is not None
    within = (recording.time_s > time_s[0]) & (recording.time_s < time_s[-1])
    inner = (time_s > time_s[0]) & (time_s < time_s[-1])
    return np.array_equal(recording.voltage_v[within], voltage_v[inner])
