"""A log's gaps, and its state of charge on either side of them."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import median_filter

from amplease.cell.compiling import Floats
from amplease.cell.model import Between
from amplease.host.data import Recording
from amplease.host.fit.prepared_test import Experiment, prepare

Indices = NDArray[np.intp]

_MISSED_ROWS = 10
_NEIGHBOURS = 9
_DROPOUT_S = 20.0  # Across a shorter gap, the load has most likely carried on.


def usual_interval_s(time_s: Floats) -> float:
    """Infinite if no time passes."""
    spans_s = np.diff(time_s)
    return float(np.median(spans_s[spans_s > 0])) if spans_s.any() else np.inf


def find_gaps(log: Recording, rate_hz: float, max_gap_s: float | None) -> Indices:
    """The rows that come before a gap. Each is judged by its neighbours, as rates may change."""
    spans_s = np.diff(log.time_s)
    rows = np.flatnonzero(spans_s > 0)
    if max_gap_s is None:
        nearby_s = median_filter(spans_s[rows], _NEIGHBOURS, mode="mirror") if len(rows) else 0.0
        rows = rows[spans_s[rows] > np.maximum(_MISSED_ROWS * nearby_s, 2 / rate_hz)]
    else:
        rows = rows[spans_s[rows] > max_gap_s]
    return np.union1d(rows, np.array(log.restarts, np.intp) - 1)


def pauses(log: Recording, gaps: Indices) -> Indices:
    """The long gaps about which no charge counter tells anything."""
    if log.net_ah is not None:
        return gaps[:0]
    return gaps[log.time_s[gaps + 1] - log.time_s[gaps] > _DROPOUT_S]


def bridged(log: Recording, rests: Indices, capacity_ah: float, between: Between) -> Experiment:
    """The current at every moment: none after the rows in `rests`, and by a counter elsewhere."""
    if log.net_ah is not None or not len(rests):
        return prepare(log, capacity_ah, between)
    places = np.repeat(rests + 1, 2)
    ends_s = np.column_stack([log.time_s[rests], log.time_s[rests + 1]]).ravel()
    rows = np.arange(len(log.time_s))
    return replace(
        prepare(log, capacity_ah, between),
        time_s=np.insert(log.time_s, places, ends_s),
        current_a=np.insert(log.current_a, places, 0.0),
        rows=rows + 2 * np.searchsorted(rests, rows),
    )


def state_of_charge(
    experiment: Experiment, capacity_ah: float, soc0: float | None, breaks: Indices
) -> Floats:
    """At the log's rows, counted from `soc0`, or else held to the log's own gauge.

    A gauge moves in steps, and counting drifts. So the count gives the detail, and the gauge
    corrects it over ten minutes at a time, afresh after each of the rows in `breaks`.
    """
    log = experiment.recording
    counted = experiment.charge_ah()[experiment.rows] / capacity_ah
    if soc0 is not None or log.soc is None:
        return (1.0 if soc0 is None else soc0) + counted
    known = ~np.isnan(log.soc)
    offsets = np.interp(log.time_s, log.time_s[known], (log.soc - counted)[known])
    for rows in np.split(np.arange(len(offsets)), breaks + 1):
        time_s = log.time_s[rows]
        _, group, sizes = np.unique(
            (time_s - time_s[0]) // 600, return_inverse=True, return_counts=True
        )
        middles_s, means = (np.bincount(group, each) / sizes for each in (time_s, offsets[rows]))
        offsets[rows] = np.interp(time_s, middles_s, means)
    soc: Floats = counted + offsets
    return soc
