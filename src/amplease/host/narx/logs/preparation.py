"""From logs to the paper's seven regressors, which never reach across a gap or between logs."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from amplease.base.errors import InputError
from amplease.cell.compiling import Floats
from amplease.host.data import Recording
from amplease.host.fit.prepared_test import Experiment
from amplease.host.narx.logs.memory import MEMORY_S, carried, remembered
from amplease.host.narx.logs.resampling import resample, step_times
from amplease.host.narx.logs.timeline import (
    Indices,
    bridged,
    find_gaps,
    pauses,
    state_of_charge,
    usual_interval_s,
)
from amplease.host.narx.options import PAPER_RATE_HZ, NarxOptions

REGRESSORS = (
    *("current_a", "current_1_a", "current_2_a"),
    *("temperature_1_c", "soc_1", "voltage_1_v", "voltage_2_v"),
)
CURRENT, TEMPERATURE, SOC, VOLTAGE = 0, 3, 4, 5
MEMORY = slice(len(REGRESSORS), len(REGRESSORS) + len(MEMORY_S))
MAX_STEPS = 30_000_000
ROOM_C = 25.0
_SOC_SLACK = 0.1
_LEAST_MOVED, _LIKELY_MAH = 0.002, 300


@dataclass(frozen=True)
class Steps:
    features: Floats  # A row for each step: `REGRESSORS`, and then the slow currents.
    voltage_v: Floats  # What follows them.
    fresh: NDArray[np.bool_]  # The first step of each unbroken stretch.
    rate_hz: float
    assumptions: tuple[str, ...]
    warnings: tuple[str, ...]

    @property
    def regressors(self) -> Floats:
        return self.features[:, : len(REGRESSORS)]


def prepare_steps(logs: Sequence[Recording], options: NarxOptions) -> Steps:
    """Filter and resample the logs, and lay out the regressors."""
    logs = [replace(log, source=log.source or f"log {n + 1}") for n, log in enumerate(logs)]
    for log in logs:
        _check(log)
    if not logs:
        raise InputError("there are no logs to learn from")
    rate_hz, notes = _rate(logs, options.rate_hz)
    gaps = [find_gaps(log, rate_hz, options.max_gap_s) for log in logs]
    room = _most_steps(logs, gaps, rate_hz)
    table, fresh, used = np.empty((room, MEMORY.stop + 1)), np.zeros(room, bool), 0
    warnings: list[str] = []
    for log, its_gaps, soc0 in zip(logs, gaps, options.start_of_each(len(logs)), strict=True):
        rests = pauses(log, its_gaps)
        experiment = bridged(log, rests, options.capacity_ah, options.between)
        soc = state_of_charge(experiment, options.capacity_ah, soc0, its_gaps)
        notes += [*_assumptions(log, soc0, its_gaps, rests, options), *experiment.notes]
        warnings += _doubts(experiment, soc, options.capacity_ah)
        for rows in _stretches(experiment, soc, its_gaps, rate_hz, options):
            table[used : used + len(rows)], fresh[used] = rows, True
            used += len(rows)
    if not used:
        raise InputError(
            f"{logs[0].source}: no stretch between gaps lasts three steps at {rate_hz:g} Hz; "
            "see --rate-hz and --max-gap-s"
        )
    notes = list(dict.fromkeys(notes))
    return Steps(
        table[:used, :-1], table[:used, -1], fresh[:used], rate_hz, tuple(notes), tuple(warnings)
    )


def temperature_of(log: Recording, ambient_c: float | None, otherwise_c: float) -> Floats:
    if log.temperature_c is not None:
        return log.temperature_c
    if ambient_c is None and log.ambient_c is not None:
        return log.ambient_c
    return np.full(len(log.time_s), otherwise_c if ambient_c is None else ambient_c)


def check_rows(log: Recording) -> None:
    """A reader's recordings always pass. One made from arrays may not."""
    given = (log.time_s, log.current_a, log.voltage_v, log.temperature_c, log.ambient_c)
    columns = [column for column in given if column is not None]
    name = log.source or "the log"
    if {np.shape(column) for column in columns} != {(len(log.time_s),)} or not len(log.time_s):
        raise InputError(f"{name}: its columns must be vectors of one length")
    if not all(np.isfinite(column).all() for column in columns):
        raise InputError(f"{name}: has values that are not finite")
    if (np.diff(log.time_s) < 0).any():
        raise InputError(f"{name}: its time runs backwards")


def _check(log: Recording) -> None:
    check_rows(log)
    if log.voltage_v is None:
        raise InputError(
            f"{log.source}: has no voltage, so there is nothing to learn; "
            "a BMS records one only with a shunt"
        )


def _rate(logs: Sequence[Recording], chosen_hz: float | None) -> tuple[float, list[str]]:
    """Steps between the rows of a slow log would teach the net straight lines."""
    intervals_s = [usual_interval_s(log.time_s) for log in logs]
    weights = [len(log.time_s) for log in logs]
    interval_s = float(np.quantile(intervals_s, 0.5, weights=weights, method="inverted_cdf"))
    if not np.isfinite(interval_s):
        raise InputError(f"{logs[0].source}: no time passes in it")
    if chosen_hz is not None or interval_s * PAPER_RATE_HZ < 1.25:
        return chosen_hz or PAPER_RATE_HZ, []
    interval_s = float(f"{interval_s:.2g}")
    return 1 / interval_s, [f"Took steps of {interval_s:g} s, as the logs do (--rate-hz X)."]


def _most_steps(logs: Sequence[Recording], gaps: Sequence[Indices], rate_hz: float) -> int:
    logged_s = sum(
        float(np.delete(np.diff(log.time_s), its_gaps).sum())
        for log, its_gaps in zip(logs, gaps, strict=True)
    )
    if logged_s * rate_hz > MAX_STEPS:
        raise InputError(
            f"{logged_s / 3600:,.0f} h at {rate_hz:g} Hz is over the limit of {MAX_STEPS:,} "
            "steps; lower --rate-hz"
        )
    return int(logged_s * rate_hz) + 1


def _stretches(
    experiment: Experiment, soc: Floats, gaps: Indices, rate_hz: float, options: NarxOptions
) -> Iterator[Floats]:
    """Each unbroken stretch as a table: the features, then the voltage."""
    log, charge_ah = experiment.recording, experiment.charge_ah()[experiment.rows]
    memory_a, known = np.zeros(len(MEMORY_S)), 0
    assert log.voltage_v is not None
    temperature_c = temperature_of(log, options.ambient_c, ROOM_C)
    for first, last in zip(np.r_[0, gaps + 1], np.r_[gaps, len(soc) - 1], strict=True):
        rows = slice(first, last + 1)
        time_s = log.time_s[rows]
        steps_s = step_times(time_s[0], time_s[-1], rate_hz)
        if len(steps_s) < 3:
            continue
        amperes = resample(time_s, log.current_a[rows], steps_s, rate_hz, options.between)
        volts = resample(time_s, log.voltage_v[rows], steps_s, rate_hz, options.between)
        celsius = resample(time_s, temperature_c[rows], steps_s, rate_hz)
        full = np.interp(steps_s, time_s, soc[rows])
        missed = (time_s[0] - log.time_s[known], charge_ah[first] - charge_ah[known])
        slow_a = remembered(amperes, rate_hz, carried(memory_a, *missed))
        memory_a, known = slow_a[-1], last
        now, before, earlier = slice(2, None), slice(1, -1), slice(-2)
        lagged = (amperes[now], amperes[before], amperes[earlier], celsius[before], full[before])
        yield np.column_stack([*lagged, volts[before], volts[earlier], slow_a[before], volts[now]])


def _doubts(experiment: Experiment, soc: Floats, capacity_ah: float) -> Iterator[str]:
    source, charge_ah = experiment.recording.source, experiment.charge_ah()[experiment.rows]
    if soc.min() < -_SOC_SLACK or soc.max() > 1 + _SOC_SLACK:
        yield (
            f"{source}: the state of charge runs from {soc.min():.2f} to {soc.max():.2f}; "
            "check --capacity-ah and --soc0"
        )
    moved = np.ptp(charge_ah) / capacity_ah
    # A gauge's span may be a little wider or narrower than the count's, but not so much.
    if np.ptp(soc) > _SOC_SLACK and not 0.5 < moved / np.ptp(soc) < 2:
        yield (
            f"{source}: its soc column spans {np.ptp(soc):.0%}, and its current moves {moved:.2%} "
            f"of {capacity_ah:g} Ah; check --capacity-ah"
        )
    elif moved < _LEAST_MOVED and capacity_ah >= _LIKELY_MAH:
        yield f"{source}: moves only {moved:.2%} of {capacity_ah:g} Ah; is --capacity-ah in mAh?"


def _assumptions(
    log: Recording, soc0: float | None, gaps: Indices, rests: Indices, options: NarxOptions
) -> Iterator[str]:
    gauged = soc0 is None and log.soc is not None
    if gauged:
        yield f"{log.source}: the state of charge follows its own soc column (--soc0 X)."
    elif soc0 is None:
        yield "Took each log without a soc column to start full (--soc0 X)."
    if len(gaps):
        longest_s = (log.time_s[gaps + 1] - log.time_s[gaps]).max()
        rested = (
            f"; took the {len(rests):,} long ones as rests" if len(rests) and not gauged else ""
        )
        yield (
            f"{log.source}: cut at {len(gaps):,} gap{'s' * (len(gaps) > 1)} of up to "
            f"{longest_s:.4g} s{rested} (--max-gap-s X)."
        )
    if log.temperature_c is None and options.ambient_c is None:
        taken = f"{ROOM_C:g} °C" if log.ambient_c is None else "the ambient one"
        yield f"{log.source}: has no cell temperature; took {taken} (--ambient-c X)."
