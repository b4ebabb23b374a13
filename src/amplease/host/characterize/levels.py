"""Bounds on the current that a sensor showed over one stretch of time."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from statistics import fmean, median_high

_RHYTHM_PULSES = 5
_IN_RHYTHM = 0.02  # Of a gap. A real fan's gaps differ by about 0.5 %.
_FASTEST_GLITCHES_S = 5.0
_GAPS_PER_REPAIR = 10
_UNSEEN_PULSES = 2  # One that is nearly due, and one that was missed.
_LEAST_READINGS = 8
_BLOCK = 4
_SIGMAS = 4.0  # Generous, as the noise is itself estimated, and looked at again and again.


@dataclass(frozen=True)
class Level:
    """If the current moved, `low_a` to `high_a` covers every level that it held."""

    mean_a: float
    low_a: float
    high_a: float
    resolution_a: float  # The part of the half-width that more time would shrink.
    scatter_a: float = 0.0  # How far single readings stray beyond those levels.
    moved_a: float = 0.0  # The part of the half-width that is due to moving.

    @property
    def half_width_a(self) -> float:
        return (self.high_a - self.low_a) / 2


def counted_level(
    pulses: Sequence[tuple[float, float]],
    from_s: float,
    to_s: float,
    pulse_c: float,
    timestamp_s: float,
    *,
    resting: bool = False,
) -> Level:
    """From a counter's pulses, each a time and a charge.

    Only pulses that keep a rhythm are timed. Until then, any of them may be a glitch.
    """
    out, back = ([t_s for t_s, q in pulses if q * direction > 0] for direction in (1, -1))
    unit_a = pulse_c / max(to_s - from_s, 1e-3)
    low_a, high_a = -(len(back) + _UNSEEN_PULSES) * unit_a, (len(out) + _UNSEEN_PULSES) * unit_a
    loose = Level((len(out) - len(back)) * unit_a, low_a, high_a, (high_a - low_a) / 2)
    times, against = (out, back) if len(out) >= len(back) else (back, out)
    if len(times) < _RHYTHM_PULSES:
        return loose
    unsettled = replace(loose, resolution_a=_UNSEEN_PULSES * unit_a)
    if len(against) > 1 + len(times) // _GAPS_PER_REPAIR:
        return replace(unsettled, moved_a=loose.half_width_a - unsettled.resolution_a)
    timed = _timed_level(times, from_s, to_s, pulse_c, 2 * timestamp_s)
    slow = median_high(b - a for a, b in pairwise(times)) > _FASTEST_GLITCHES_S
    if resting and slow and timed.half_width_a > _IN_RHYTHM / 2 * timed.mean_a:
        return unsettled
    if times is back:
        return replace(timed, mean_a=-timed.mean_a, low_a=-timed.high_a, high_a=-timed.low_a)
    return timed


def read_level(readings_a: Sequence[float], step_a: float) -> Level | None:
    """From a shunt's evenly spaced readings, or None if they are too few."""
    count = len(readings_a)
    if count < _LEAST_READINGS:
        return None
    mean_a = fmean(readings_a)
    # From neighbours' differences, so that a change of level is not taken for noise.
    noise_a = math.sqrt(fmean((b - a) ** 2 for a, b in pairwise(readings_a)) / 2)
    resolution_a = _SIGMAS * noise_a / math.sqrt(count)
    slack_a = _SIGMAS * noise_a / math.sqrt(_BLOCK) + step_a / 2
    starts = {*range(0, count - _BLOCK, _BLOCK), count - _BLOCK}
    blocks_a = [fmean(readings_a[first : first + _BLOCK]) for first in starts]
    reach_a = resolution_a + step_a / 2
    level = _covering(
        Level(mean_a, mean_a - reach_a, mean_a + reach_a, resolution_a),
        [(block_a - slack_a, block_a + slack_a) for block_a in blocks_a],
    )
    beyond_a = max(max(readings_a) - level.high_a, level.low_a - min(readings_a))
    return replace(level, scatter_a=max(_SIGMAS * noise_a, beyond_a))


def _timed_level(
    times: list[float], from_s: float, to_s: float, pulse_c: float, slack_s: float
) -> Level:
    def bounds(count: int, span_s: float) -> tuple[float, float]:
        charge_c = count * pulse_c
        return charge_c / (span_s + slack_s), charge_c / max(span_s - slack_s, span_s / 2, 1e-6)

    gap_s = median_high(b - a for a, b in pairwise(times))
    silence_s = max(times[0] - from_s, to_s - times[-1])
    times = _without_glitches(times, gap_s, _IN_RHYTHM * gap_s + 2 * slack_s)
    count, span_s = len(times) - 1, max(times[-1] - times[0], 1e-6)
    low_a, high_a = bounds(count, span_s)
    level = Level(count * pulse_c / span_s, low_a, high_a, (high_a - low_a) / 2)
    windows = [bounds(1, b - a) for a, b in pairwise(times)]
    if silence_s > (_UNSEEN_PULSES + 0.1) * gap_s + 0.5:  # It had not begun, or has stopped.
        windows.append((0.0, 0.0))
        level = replace(level, mean_a=len(times) * pulse_c / (to_s - from_s))
    return _covering(level, windows)


def _without_glitches(times: list[float], gap_s: float, tolerance_s: float) -> list[float]:
    """Take out pulses that split a gap and put in those that are missing, if they are few."""
    mended, repairs = [times[0]], 0
    for t_s, next_s in zip(times[1:], [*times[2:], None], strict=True):
        since_s = t_s - mended[-1]
        if since_s < gap_s - tolerance_s:
            if next_s is None or abs(next_s - mended[-1] - gap_s) <= tolerance_s:
                repairs += 1
                continue
            if len(mended) == 1:  # The very first was the extra one.
                repairs += 1
                mended.clear()
        elif abs(since_s - 2 * gap_s) <= 2 * tolerance_s:
            repairs += 1
            mended.append(t_s - since_s / 2)
        mended.append(t_s)
    return mended if repairs <= 1 + len(times) // _GAPS_PER_REPAIR else times


def _covering(level: Level, windows: list[tuple[float, float]]) -> Level:
    """Widen a level to take in each window of time that cannot have had its mean."""
    apart = [(low_a, high_a) for low_a, high_a in windows if not low_a <= level.mean_a <= high_a]
    low_a = min([level.low_a, *(low_a for low_a, _ in apart)])
    high_a = max([level.high_a, *(high_a for _, high_a in apart)])
    moved_a = (high_a - low_a) / 2 - level.half_width_a
    return replace(level, low_a=low_a, high_a=high_a, moved_a=moved_a)
