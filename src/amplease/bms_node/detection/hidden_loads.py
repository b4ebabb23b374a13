"""Signs of a parasite in the slack of a wide grant. They are statistics, never proof."""

from collections.abc import Hashable
from statistics import median

from amplease.bms_node.detection.findings import Finding
from amplease.bms_node.detection.intervals import SteadyInterval
from amplease.protocol.messages import Reason

SMALLEST_A = 0.02
SMALLEST_SHARE = 0.05  # Of the current that was flowing.
_RECENT = 6
_REMEMBERED_LOADS = 1024


class HiddenLoads:
    def __init__(self) -> None:
        self._highest_a: dict[Hashable, float] = {}  # Each load's steady draw when alone.

    def check(self, interval: SteadyInterval, now: float) -> Finding | None:
        if len(interval.samples) < _RECENT or not interval.on:
            return None
        if not all(
            load.steady and load.switched_on and load.caught_at_a is None for load in interval.on
        ):
            return None
        samples_a = [current_a for _, current_a in interval.samples]
        recent_a = samples_a[-_RECENT:]
        if interval.sampled > _RECENT and recent_a[-1] - min(samples_a) <= SMALLEST_A:
            return None
        # All but one sample must agree: a glitch spoils two upwards, or one downwards.
        sure_a = sorted(recent_a)[1]
        earlier_a = samples_a[: -_RECENT - 1]
        if len(earlier_a) >= 3:
            usual_a = median(earlier_a)
            scatter_a = median([abs(each - usual_a) for each in earlier_a])
            if sure_a - usual_a > max(SMALLEST_A, SMALLEST_SHARE * abs(usual_a), 6 * scatter_a):
                interval.samples.clear()
                interval.samples.extend((now, each) for each in recent_a[1:])
                return _finding(
                    interval,
                    now,
                    median(recent_a) - usual_a,
                    (
                        f"the current rose from {usual_a:.3f} A to {median(recent_a):.3f} A "
                        "with no switch to explain it"
                    ),
                )
        if interval.sampled == _RECENT and len(interval.on) == 1:
            ((load, range_a),) = interval.on.items()
            interval.opening_a = median(recent_a)
            highest_a = self._highest_a.get((load.identity, range_a))
            if highest_a is not None and sure_a - highest_a > SMALLEST_A + 0.1 * abs(highest_a):
                return _finding(
                    interval,
                    now,
                    median(recent_a) - highest_a,
                    (
                        f"{median(recent_a):.3f} A flows, and {load.name} alone never drew "
                        f"more than {highest_a:.3f} A"
                    ),
                )
        return None

    def learn(self, interval: SteadyInterval) -> None:
        if len(interval.on) != 1 or interval.reported or interval.opening_a is None:
            return
        ((load, range_a),) = interval.on.items()
        # By its end, the load may have been off for a while with no word of it.
        level_a, key = max(interval.opening_a, interval.level_a() or 0.0), (load.identity, range_a)
        if load.identity is not None and load.caught_at_a is None:
            highest_a = max(level_a, self._highest_a.pop(key, level_a))
            self._highest_a[key] = highest_a
            if len(self._highest_a) > _REMEMBERED_LOADS:
                del self._highest_a[next(iter(self._highest_a))]


def _finding(interval: SteadyInterval, now: float, extra_a: float, symptom: str) -> Finding:
    interval.reported = True
    evidence = f"{symptom}: a hidden load of about {extra_a:.3f} A"
    return Finding(now, Reason.LOAD_MISMATCH, (), evidence, extra_a)
