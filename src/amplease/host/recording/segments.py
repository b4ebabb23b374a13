"""Cuts a run into segments, each of which one `[[load]]` table can state."""

import math
from dataclasses import dataclass, replace
from itertools import pairwise
from statistics import median

from amplease.base.ranges import Range
from amplease.host.recording.runs import Run
from amplease.protocol.messages import MIN_DURATION_S, MIN_PERIOD_S

_AFTERMATH_S = 0.02


@dataclass(frozen=True)
class Segment:
    from_s: float
    to_s: float
    elapsed_s: float = 0.0  # It had been on this long when the recording began.
    cycle: tuple[float, float] | None = None  # A period, and the time on in each.
    unconfirmed: bool = False


def segments_of(run: Run, window: Range, switching_s: float) -> list[Segment]:
    """The run's part of `window`, on the BMS's clock."""
    # An LMS reports the earliest instant that its clock allows, so this is the middle.
    late_s = run.request.spread_s / 2
    # Replay stops expecting current `switching_s` before a load ends.
    last_s = window.high + switching_s + _AFTERMATH_S
    doubt = run.unconfirmed if run.convicted_s is None else None
    sure_s = min(last_s, doubt.low if doubt else math.inf)
    segments = [
        Segment(
            max(low + late_s, window.low), min(high + late_s, sure_s), window.low - low - late_s
        )
        for low, high in run.spans
    ]
    segments = _joined([_begun(s) for s in segments if _lasts(s)], run, switching_s / 2)
    if (
        segments
        and run.convicted_s is not None
        and segments[-1].to_s > run.convicted_s - switching_s
    ):
        segments[-1] = replace(segments[-1], to_s=_end_of_cheat_s(run, segments[-1], switching_s))
    if doubt:
        from_s = max(doubt.low, window.low, run.spans[0].low)
        segments.append(Segment(from_s, min(doubt.high, last_s), unconfirmed=True))
    return [segment for segment in segments if _lasts(segment) and segment.from_s < window.high]


def _end_of_cheat_s(run: Run, last: Segment, switching_s: float) -> float:
    assert run.convicted_s is not None
    if run.overspent and last.to_s < run.convicted_s + switching_s:
        return run.convicted_s  # Replay weighs a run's energy at its end, so at the same instant.
    # It went off a moment after its alarm, and replay would take it as already switching by then.
    return max(last.to_s, run.convicted_s + switching_s + _AFTERMATH_S)


def _lasts(segment: Segment) -> bool:
    return segment.to_s - segment.from_s >= MIN_DURATION_S


def _begun(segment: Segment) -> Segment:
    return replace(segment, elapsed_s=max(0.0, segment.elapsed_s))


def _joined(segments: list[Segment], run: Run, slack_s: float) -> list[Segment]:
    """Spans that keep a rhythm are one segment, so that its energy is judged as a whole."""
    cycle = _cycle(run)
    if cycle is None:
        return segments
    period_s, on_s = cycle
    punctual = run.grant.duty >= 1  # Then a missing span is a lost report, and not a pause.

    def on_beat(since_s: float) -> bool:
        return abs(math.remainder(since_s, period_s)) <= slack_s

    joined: list[Segment] = []
    for segment in segments:
        last = joined[-1] if joined else None
        if (
            last
            and not last.elapsed_s
            and on_beat(last.to_s - last.from_s - on_s)
            and on_beat(segment.from_s - last.from_s)
            and (punctual or segment.from_s - last.to_s < period_s)
        ):
            joined[-1] = replace(last, to_s=segment.to_s, cycle=cycle)
        elif punctual and segment.to_s - segment.from_s > period_s and not segment.elapsed_s:
            joined.append(replace(segment, cycle=cycle))
        else:
            joined.append(segment)
    return joined


def _cycle(run: Run) -> tuple[float, float] | None:
    request = run.request
    if run.grant.duty >= 1:
        return (request.period_s, request.on_s) if request.period_s else None
    # The BMS chose a rhythm of its own, which shows only in the switching.
    whole = [span for span in run.spans if span.high < math.inf]
    if len(whole) < 2:
        return None
    period_s = median(later.low - earlier.low for earlier, later in pairwise(whole))
    lengths_s = [high - low for low, high in whole]
    on_s = median(lengths_s)
    fits = period_s >= MIN_PERIOD_S and on_s >= MIN_DURATION_S and max(lengths_s) < on_s + 0.02
    return (period_s, on_s) if fits and on_s < period_s - 1e-3 else None
