"""The mean current of samples taken without a shunt.

The BMS's live estimate cannot know when the next pulse will come, so it lingers after a load
stops, and adds up to too much. Afterwards, each pulse can be spread over the gap before it.
"""

from bisect import bisect_right
from collections import deque
from collections.abc import Iterable, Iterator

from amplease.bms_node.history.layout import SampleRow

Knots = deque[tuple[float, float]]  # Times, and the charge counted by then.


def with_counted_current(samples: Iterable[SampleRow]) -> Iterator[SampleRow]:
    """Of one boot. A sample waits for the first pulse after its end."""
    knots: Knots = deque()
    waiting: deque[SampleRow] = deque()
    for sample in samples:
        if not knots:
            knots.append((sample.t_s - sample.span_s / 2, 0.0))
        waiting.append(sample)
        before_c = knots[-1][1]
        for t_s, charge_c in (
            (sample.first_pulse_s, sample.first_pulse_c),
            (sample.last_pulse_s, sample.counted_c),
        ):
            if t_s is not None:
                knots.append((max(t_s, knots[-1][0]), before_c + charge_c))
        while waiting and waiting[0].t_s + waiting[0].span_s / 2 <= knots[-1][0]:
            yield _settle(waiting.popleft(), knots)
    for sample in waiting:
        yield _settle(sample, knots)


def _settle(sample: SampleRow, knots: Knots) -> SampleRow:
    from_s = sample.t_s - sample.span_s / 2
    while len(knots) > 1 and knots[1][0] <= from_s:
        knots.popleft()
    by_means = sample.counted_c and sample.last_pulse_s is None
    if sample.voltage_v is not None or by_means:
        return sample
    mean_a = (_charge_c(knots, from_s + sample.span_s) - _charge_c(knots, from_s)) / sample.span_s
    return sample._replace(
        current_a=mean_a, min_a=min(sample.min_a, mean_a), max_a=max(sample.max_a, mean_a)
    )


def _charge_c(knots: Knots, t_s: float) -> float:
    after = bisect_right(knots, t_s, key=lambda knot: knot[0])
    if after in (0, len(knots)):
        return knots[max(0, after - 1)][1]
    (from_s, from_c), (to_s, to_c) = knots[after - 1], knots[after]
    return from_c + (to_c - from_c) * (t_s - from_s) / (to_s - from_s)
