"""A load's current, from two runs and the rest between them.

Whatever else flows, the sensor's offset included, shows in the rest and is taken off. With the
rest in the middle, a single change in it at any moment leaves the truth between the two runs.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from statistics import fmean
from typing import Literal

from amplease.base.ranges import Range
from amplease.host.characterize.levels import Level

Limit = Literal["gain", "offset", "noise", "variation", "other_loads", "disagreement"]

_STEADY = 0.03


@dataclass(frozen=True)
class Estimate:
    current_a: float
    interval_a: Range
    readings_a: Range  # Where single readings of it lie.
    seen: bool  # It surely draws something.
    shares_a: dict[Limit, float]  # What each cause adds to the interval's half-width.

    @property
    def precision(self) -> float:
        """The interval's half-width, as a share of its middle."""
        low_a, high_a = self.interval_a
        return (high_a - low_a) / (high_a + low_a) if high_a > 0 else 1.0

    @property
    def steady(self) -> bool:
        return self.shares_a["variation"] <= _STEADY * self.current_a

    def limit(self, wanted: float, gain_error: float) -> Limit:
        """What most stands in the way of the wanted precision."""
        causes = [cause for cause in self.shares_a if cause != "gain" or wanted <= gain_error]
        return max(causes, key=self.shares_a.__getitem__)


def estimate(runs: Sequence[Level], rest: Level, gain_error: float, others_a: float) -> Estimate:
    """`others_a` is how much the other leased loads may have changed meanwhile."""
    low_a, high_a = min(run.low_a for run in runs), max(run.high_a for run in runs)
    least_a = max(0.0, low_a - rest.high_a - others_a) / (1 + gain_error)
    most_a = max(0.0, high_a - rest.low_a + others_a) / (1 - gain_error)
    current_a = min(max(fmean(run.mean_a for run in runs) - rest.mean_a, least_a), most_a)
    scatter_a = max(run.scatter_a for run in runs)
    noise_a = max(run.half_width_a - run.moved_a for run in runs)
    surely_a = max(run.mean_a - run.half_width_a + run.moved_a for run in runs)
    apart_a = max(0.0, max(run.low_a for run in runs) - min(run.high_a for run in runs))
    moved_a = max(run.moved_a for run in runs) + apart_a / 2
    return Estimate(
        current_a,
        Range(least_a, most_a),
        Range(max(0.0, least_a - scatter_a), most_a + scatter_a),
        surely_a > rest.high_a + others_a,
        {
            "gain": gain_error * current_a,
            "offset": rest.half_width_a - rest.moved_a,
            "noise": noise_a,
            "variation": moved_a + rest.moved_a,
            "other_loads": others_a,
        },
    )


def combined(counted: Estimate, read: Estimate) -> Estimate:
    """The counter misses nothing between the shunt's readings, and the shunt is quicker."""
    best = min(read, counted, key=lambda each: each.interval_a.high - each.interval_a.low)
    lows, highs = zip(counted.interval_a, read.interval_a, strict=True)
    best = replace(best, readings_a=read.readings_a, seen=counted.seen or read.seen)
    if max(lows) > min(highs):
        shares_a = {**best.shares_a, "disagreement": (max(highs) - min(lows)) / 2}
        return replace(best, interval_a=Range(min(lows), max(highs)), shares_a=shares_a)
    if not read.steady:  # The counter's long gaps hide the levels that it moved between.
        return replace(read, seen=best.seen)
    current_a = min(max(best.current_a, max(lows)), min(highs))
    return replace(best, current_a=current_a, interval_a=Range(max(lows), min(highs)))
