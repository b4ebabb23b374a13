"""Tells a load that a thermostat or a timer switches from one that follows people's habits."""

from dataclasses import dataclass

import numpy as np

from amplease.host.characterize.from_log.load_log import Floats, LoadLog

_IDLE_QUANTILE = 0.05
_THRESHOLD = 0.4  # Of the way from the idle current to the running current.
_BLIP = 0.1  # A run or a rest shorter than this share of the usual one does not count.
_FEWEST_CYCLES = 8
_ALIKE = 2.5  # The ratio to the usual period within which a cycle is an ordinary one.
_REGULAR_SHARE = 0.65  # Of the log, in ordinary cycles. Starts at random fill about half.
_LONGEST_PERIOD_S = 6 * 3600.0  # A longer one may be a household's night.


@dataclass(frozen=True)
class Cycles:
    running_a: float  # The median while it runs,
    low_running_a: float  # and the lower quartile.
    starts: int
    period_s: float  # The median. Zero with fewer than two starts.
    regular: bool  # It starts again and again throughout the log, at a steady pace.


def find_cycles(log: LoadLog) -> Cycles:
    current_a, held_s = log.current_a, log.held_s
    idle_a = _quantile(current_a, held_s, _IDLE_QUANTILE)
    # Weighted by charge, neither a brief surge nor a long standby passes for the running current.
    level_a = _quantile(current_a, held_s * np.maximum(current_a - idle_a, 0.0), 0.5)
    if level_a <= 2 * idle_a:
        usual_a = _quantile(current_a, held_s, 0.5)
        return Cycles(usual_a, _quantile(current_a, held_s, 0.25), 0, 0.0, regular=False)
    on = current_a > idle_a + _THRESHOLD * (level_a - idle_a)
    running_a, low_a = (_quantile(current_a[on], held_s[on], share) for share in (0.5, 0.25))
    starts_s = _starts_s(log, on)
    periods_s = np.diff(starts_s)
    period_s = float(np.median(periods_s)) if len(periods_s) else 0.0
    longest_s = min(period_s * _ALIKE, _LONGEST_PERIOD_S)
    ordinary_s = periods_s[(periods_s > period_s / _ALIKE) & (periods_s < longest_s)]
    regular = (
        len(ordinary_s) >= _FEWEST_CYCLES
        and float(ordinary_s.sum()) >= _REGULAR_SHARE * log.duration_s
    )
    return Cycles(running_a, low_a, len(starts_s), period_s, regular)


def _starts_s(log: LoadLog, on: np.ndarray) -> Floats:
    edges_s = np.append(log.time_s, log.duration_s)[np.diff(on, prepend=False, append=False)]
    starts_s, stops_s = edges_s[::2], edges_s[1::2]
    if len(starts_s) > 1:
        rests = _lasting(starts_s[1:] - stops_s[:-1])
        starts_s, stops_s = starts_s[np.append(True, rests)], stops_s[np.append(rests, True)]
    return np.asarray(starts_s[_lasting(stops_s - starts_s)])


def _lasting(lengths_s: Floats) -> np.ndarray:
    return lengths_s >= _BLIP * _quantile(lengths_s, lengths_s, 0.5)


def _quantile(values: Floats, weights: Floats, share: float) -> float:
    order = np.argsort(values)
    totals = np.cumsum(weights[order])
    return float(values[order[np.searchsorted(totals, share * totals[-1])]])
