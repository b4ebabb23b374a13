"""A one-sided running comparison of counted with allowed charge, in constant time and memory.

With n pulses between two instants, more than (n - 1) q has flowed. So at most one pulse's worth of
unused allowance can be carried forward: that is the slack. When it runs out, some interval held
more charge than was allowed. The lower bound is the same with all signs turned.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from amplease.bms_node.detection.envelope import MonitoredLoad
from amplease.bms_node.settings import DetectorSettings

GLITCH_MEMORY_S = 295.0  # So that glitches five minutes apart are separate.
_LONGEST_UNSEEN_S = 180.0  # A glitch at rest shows only once current flows, or not at all.
DELIVERY_S = 0.08  # A pulse may be on its way from the interrupt for this long.


class Mark(NamedTuple):
    t_s: float
    counted_c: float
    allowed_c: float
    at_rest_c: float  # Counted while no load was on.


@dataclass(frozen=True)
class Violation:
    """An interval whose count is wrong by up to one pulse."""

    start: Mark
    end: Mark
    loads: frozenset[MonitoredLoad]


class ChargeBalance:
    def __init__(
        self,
        step_c: float,
        settings: DetectorSettings,
        on_since: Callable[[float], frozenset[MonitoredLoad]],
        now: float,
    ) -> None:
        self._step_c = step_c
        self._tolerated = settings.tolerate_glitches
        self._jitter_s = 2 * settings.timestamp_s
        self._on_since = on_since
        self.at_rest_c = 0.0
        self._counted_c = self._allowed_c = self._fastest_a = 0.0
        self.violations: list[Violation] = []
        self._fill(now)

    @property
    def breached(self) -> bool:
        """Whether the count is wrong whichever pulses are put down to glitches."""
        return len(self.violations) > self._tolerated

    def restart(self, now: float) -> None:
        self.violations = []
        self._fill(now)

    def flow(self, rate_a: float, elapsed_s: float, now: float) -> None:
        """Time passes, during which `rate_a` is allowed. A negative rate is a promise to draw."""
        self._allowed_c += rate_a * elapsed_s
        self._slack_c += rate_a * elapsed_s
        if self._slack_c >= self._step_c:
            self._fill(now)
        self._fastest_a = max(self._fastest_a, abs(rate_a))
        while rate_a < 0 and self._short_c() > -rate_a * DELIVERY_S and not self.breached:
            self._violate(now)

    def count(self, charge_c: float, rate_a: float, age_s: float, now: float) -> None:
        """A pulse, which came `age_s` before the time that the balance has reached."""
        if rate_a < 0 and self._short_c() > -rate_a * age_s and not self.breached:
            self._violate(now)
        self._counted_c += charge_c
        self._slack_c += max(0.0, rate_a) * age_s - charge_c
        if self._slack_c >= self._step_c:
            self._fill(now)
        elif charge_c > 0 and self._short_c() > 0 and not self.breached:
            self._violate(now)

    def forgive(self, charge_c: float, since_s: float, now: float) -> None:
        """A promise to draw `charge_c` since `since_s` turns out to have been void."""
        self._allowed_c += charge_c
        self._slack_c += charge_c
        if self.violations and self.violations[-1].end.t_s > since_s:
            self.violations = [
                violation for violation in self.violations if violation.end.t_s <= since_s
            ]
            self._fill(now)
        elif self._slack_c >= self._step_c:
            self._fill(now)

    def silent_for_s(self, rate_a: float) -> float:
        """How much longer it can wait for a pulse."""
        if rate_a >= 0 or self.breached:
            return math.inf
        return max(0.0, self._short_c() / rate_a + DELIVERY_S) + 1e-3

    def _short_c(self) -> float:
        return -self._slack_c - self._jitter_s * self._fastest_a

    def _fill(self, now: float) -> None:
        self._slack_c = self._step_c
        self._fastest_a = 0.0
        self._mark = (now, self._counted_c, self._allowed_c, self.at_rest_c)

    def _violate(self, now: float) -> None:
        self.violations = [
            violation
            for violation in self.violations
            if now - max(violation.start.t_s, violation.end.t_s - _LONGEST_UNSEEN_S)
            < GLITCH_MEMORY_S
        ]
        start, end = Mark(*self._mark), Mark(now, self._counted_c, self._allowed_c, self.at_rest_c)
        self.violations.append(Violation(start, end, self._on_since(start.t_s)))
        self._slack_c += self._step_c
