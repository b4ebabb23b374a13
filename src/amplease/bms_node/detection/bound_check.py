"""One edge of the envelope: too much discharge, or in the other direction, too little."""

import math
from collections import deque
from dataclasses import replace

from amplease.bms_node.detection.blame import Blame
from amplease.bms_node.detection.charge_balance import ChargeBalance
from amplease.bms_node.detection.envelope import MonitoredLoad, bound_a
from amplease.bms_node.detection.findings import (
    Breach,
    Finding,
    counted_breach,
    in_order,
    kind_of,
    shunt_evidence,
)
from amplease.bms_node.detection.probing.inquiry import Inquiry, Unsolved
from amplease.bms_node.detection.probing.levels import FULL_SCALE
from amplease.bms_node.detection.stray import Stray
from amplease.bms_node.sensor import Measurement

_SHUNT_PATIENCE_S = 0.06
_RIPPLE_S = 0.02  # Readings of a PWM load stray from its mean by less than this much of its charge.
_HANDOVER_S = 0.3
_STANDING_S = 15.0  # An alarm with several suspects stands this long after it was last seen.
_LONGEST_DOUBT_S = 30.0


class BoundCheck:
    def __init__(
        self, direction: int, blame: Blame, inquiry: Inquiry, counter_range_a: float, now: float
    ) -> None:
        self.direction = direction
        self.stray = Stray(direction, blame)
        self.awaiting: Breach | None = None  # It stands once the switches are confirmed.
        self.unsolved: Finding | None = None  # It has several suspects, and is still seen.
        self._unsolved_until_s = now
        self._blame = blame
        self._inquiry = inquiry
        self._envelope = blame.envelope
        self._counter_range_a = counter_range_a
        # The fresh balance restarts whenever a load comes or goes, so it is all the present loads'.
        self.long, self._fresh = (
            ChargeBalance(blame.step_c, blame.settings, blame.envelope.on_since, now)
            for _ in range(2)
        )
        self._awaiting_is_fresh = False
        self._doubt: Breach | None = None
        self._outside_s = self._excess_c = 0.0
        self._outside_since_s = now
        self.granted_a = self.allowed_a = 0.0
        self._formerly_allowed: deque[tuple[float, float]] = deque(
            maxlen=16
        )  # Until when, and what.
        self.update_rate(now)

    def update_rate(self, now: float) -> None:
        self.granted_a = bound_a(self._envelope.total_a, self.direction) + self.stray.most_a
        before_a, self.allowed_a = self.allowed_a, self._blame.settings.widen(self.granted_a)
        self._rate_a = self._blame.settings.widen(max(self.granted_a, -self._counter_range_a))
        if before_a > self.allowed_a:
            self._formerly_allowed.append((now, before_a))

    @property
    def alert(self) -> bool:
        return bool(self.awaiting or self._outside_s)

    def flow(self, elapsed_s: float, now: float, read_s: float) -> None:
        """A mean shows a lack sooner than a counter, which would fake one if it were dead."""
        if self._rate_a < 0 and read_s >= now - elapsed_s - 1e-9:
            elapsed_s = max(0.0, now - read_s)
            self.long.restart(now - elapsed_s)
            self._fresh.restart(now - elapsed_s)
        self.long.flow(self._rate_a, elapsed_s, now)
        self._fresh.flow(self._rate_a, elapsed_s, now)

    def count(self, charge_c: float, age_s: float, now: float) -> None:
        if not self._envelope.on:
            self.long.at_rest_c += abs(charge_c)
        self.long.count(self.direction * charge_c, self._rate_a, age_s, now)
        self._fresh.count(self.direction * charge_c, self._rate_a, age_s, now)

    def read(self, mean: Measurement, current_a: float, elapsed_s: float, now: float) -> None:
        """A mean must stay outside for a few readings, as one can be noise."""
        current_a *= self.direction
        outside = current_a > self.allowed_a and not (mean.clipped and current_a < 0)
        if outside:  # Or was it allowed at some time that the mean still holds?
            recent = self._formerly_allowed
            outside = all(
                current_a > amps for until_s, amps in recent if until_s > now - mean.lag_s
            )
        elif mean.clipped and not current_a < self._counter_range_a < math.inf:
            outside = 0 < self.granted_a <= current_a / FULL_SCALE
        excess_c = (current_a - self.allowed_a) * elapsed_s
        if outside:
            step_s = min(elapsed_s, _SHUNT_PATIENCE_S / 2)
            if not self._outside_s:
                self._outside_since_s, self._excess_c = now - step_s, 0.0
            self._outside_s = min(self._outside_s + step_s, 2 * _SHUNT_PATIENCE_S)
            self._excess_c += math.inf if mean.clipped else excess_c
        elif self._outside_s:
            self._outside_s = max(0.0, self._outside_s - elapsed_s)
            self._excess_c = max(0.0, self._excess_c + min(excess_c, 0.0))
        if self._outside_s > _SHUNT_PATIENCE_S and self._excess_c > _RIPPLE_S * abs(self.granted_a):
            granted_a = bound_a(self._envelope.total_a, self.direction)
            evidence = shunt_evidence(current_a, granted_a, self.direction, clipped=mean.clipped)
            self.breach(current_a, self._outside_since_s, evidence, now, by_shunt=True)

    def breach(
        self, current_a: float, began_s: float, evidence: str, now: float, *, by_shunt: bool
    ) -> None:
        """One that needs no balance, as it shows in the current itself."""
        if not self.awaiting:
            on = self._envelope.on_since(now)
            self.awaiting = Breach(
                self.direction, now, began_s, current_a, on, on, evidence, by_shunt
            )
            self._awaiting_is_fresh = True

    def silent_for_s(self) -> float:
        if self.awaiting or self._rate_a >= 0:
            return math.inf
        return min(self.long.silent_for_s(self._rate_a), self._fresh.silent_for_s(self._rate_a))

    def loads_changed(self, now: float) -> None:
        if not (self.awaiting or self._fresh.breached):
            self._fresh.restart(now)

    def restart(self, now: float) -> None:
        """Spend all evidence."""
        self.long.restart(now)
        self._fresh.restart(now)
        self.awaiting = None
        self._outside_s = 0.0

    def acquit(self, now: float) -> None:
        """The excess is explained, so no older doubt stands either."""
        self.restart(now)
        self._doubt = self.unsolved = None

    def forgive(self, charge_c: float, since_s: float, now: float) -> None:
        self.long.forgive(charge_c, since_s, now)
        self._fresh.forgive(charge_c, since_s, now)
        if self.awaiting and self.awaiting.t_s > since_s:
            self.awaiting, self._outside_s = None, 0.0

    def conclude(self, now: float) -> Finding | None:
        if self.awaiting is None:
            if not (self._fresh.breached or self.long.breached):
                return self._settle_doubt(now) if self._doubt else None
            self._awaiting_is_fresh = self._fresh.breached
            balance = self._fresh if self._fresh.breached else self.long
            self.awaiting = counted_breach(self.direction, balance.violations, self._blame.step_c)
        if self.needs_confirming():
            return None
        breach, self.awaiting = self.awaiting, None
        if self._during_handover(breach):
            if self._awaiting_is_fresh:
                self._fresh.restart(now)
        elif self._awaiting_is_fresh or not any(
            x.gone for x in breach.loads | breach.earlier_loads
        ):
            on = [
                x
                for x in breach.loads
                if x.switched_on or x.off_since_s > breach.began_s - _HANDOVER_S
            ]
            return self._judge(breach, self._blame.able(on or breach.loads, self.direction), now)
        return self._weigh_across_loads(breach, now)

    def needs_confirming(self) -> list[MonitoredLoad]:
        if self.awaiting is None:
            return []
        unconfirmed = self._envelope.unconfirmed(self.awaiting.t_s)
        promising = [x for x in unconfirmed if bound_a(x.declared_a, self.direction) < 0]
        if len(self.awaiting.loads) < 2:
            return promising
        # One that has not yet come on is no suspect, but only its LMS can say so.
        off = (x for x in self.awaiting.loads if not x.switched_on)
        return promising + [x for x in off if x.confirmed_s < self.awaiting.t_s]

    def review(self, now: float) -> None:
        if self.stray.most_a and self.stray.shrink(now):
            self.unsolved = None
            self.update_rate(now)
        if self.unsolved and now > self._unsolved_until_s:
            self.unsolved = None

    def settle(self, unsolved: Unsolved, now: float) -> Finding | None:
        """What is left to say after a probe that convicted no load by its own steps."""
        breach, suspects, eliminated = unsolved
        if (overdue := self._overdue(breach)) or not suspects:
            return self._stray(breach, overdue, now)
        suspects = self._blame.able(suspects, self.direction) or suspects
        return self._report(breach, suspects, now, revocable=eliminated)

    def _during_handover(self, breach: Breach) -> bool:
        """For a moment, the envelope holds both the load that ends and the one that follows."""
        brief = breach.t_s - self._blame.intervals.present.from_s < _HANDOVER_S
        several = len(breach.loads) > 1 and any(load.ending for load in breach.loads)
        return brief and several and not breach.by_shunt

    def _weigh_across_loads(self, breach: Breach, now: float) -> Finding | None:
        """The evidence reaches back into a finished load: let the next pulses settle it."""
        self.long.restart(now)
        common = breach.loads & breach.earlier_loads
        if doubt := self._doubt:
            both_times = self._unvouched(common & doubt.loads, doubt.t_s)
            if both_times:
                return self._judge(breach, both_times, now)
        if common:
            self._doubt = breach
        return None

    def _settle_doubt(self, now: float) -> Finding | None:
        doubt = self._doubt
        assert doubt is not None
        suspects = self._unvouched(doubt.loads, doubt.t_s)
        wait_s = 4 * self._blame.step_c / max(abs(doubt.current_a), 1e-6)
        if not all(load.gone for load in suspects):
            wait_s = math.inf
        if now - doubt.t_s < min(wait_s, _LONGEST_DOUBT_S):
            return None
        self._doubt = None
        # Alone, a load that is still on would have been caught by now.
        if not any(load.gone for load in suspects):
            return None
        if len(suspects) > 1:
            suspects -= {x for x in suspects if self._blame.vouched(x, self.direction, -math.inf)}
        finding = self._report(doubt, suspects, now, revocable=False) if suspects else None
        if finding and not self._blame.ran_together(suspects):
            names = " and ".join(load.name for load in finding.suspects)
            evidence = f"{finding.evidence}, across {names}, which were too brief to tell apart"
            return replace(finding, suspects=(), evidence=evidence)
        return finding

    def _unvouched(self, loads: frozenset[MonitoredLoad], since_s: float) -> set[MonitoredLoad]:
        able = self._blame.able(loads, self.direction)
        return {
            x
            for x in able
            if x.caught_at_a is None and not self._blame.vouched(x, self.direction, since_s)
        }

    def _judge(self, breach: Breach, suspects: set[MonitoredLoad], now: float) -> Finding | None:
        stale = not self._awaiting_is_fresh and len(suspects) == 1 and not self._doubt
        self.long.restart(now)
        if not self.stray.most_a and (at_rest := self._blame.flowed_at_rest(breach)):
            stray_a, stuck = at_rest
            whole_a = stray_a + self.direction * sum(self._envelope.total_a) / 2
            return self._stray(
                replace(breach, current_a=max(breach.current_a, whole_a)), stuck, now
            )
        if overdue := self._overdue(breach):
            self.restart(now)
            probing = self._inquiry.take_over(breach, now)
            return None if probing else self._stray(breach, overdue, now)
        stuck, surely = self._blame.stuck(breach, suspects & self._envelope.on.keys())
        if stuck and self.stray.was_known(breach):
            return self._stray(breach, set(), now)
        if stuck and surely:
            return self._stray(breach, stuck, now)
        if not suspects | stuck:
            return self._stray(breach, set(), now)
        if stale and not stuck:  # Part of it may be from before its run, so its own must tell.
            return None
        self.restart(now)
        self._doubt = None
        starved = self._blame.starved(breach, suspects, self._counter_range_a)
        if starved and not (
            stuck or self.stray.most_a
        ):  # A stray charge would lower the total too.
            return self._report(breach, {starved}, now, revocable=True)
        alone = len(suspects) == 1 and not (stuck or self.stray.most_a)
        if not alone and self._inquiry.take_over(breach, now):
            return None
        if len(suspects) > 1 and not (stuck or self._inquiry.could_probe):
            suspects = self._blame.narrowed(breach, suspects)
        return self._report(breach, suspects | stuck, now, revocable=not stuck)

    def _overdue(self, breach: Breach) -> set[MonitoredLoad]:
        """Loads past their lease and never reported off, if they can explain the excess."""
        overdue = {x for x in self._inquiry.steps.on if x.range_a is None} - breach.loads
        most_a = sum(bound_a(x.steady_a, self.direction) for x in overdue | breach.loads)
        explained = breach.current_a <= self._blame.settings.widen(most_a + self.stray.most_a)
        drawing = {x for x in overdue if bound_a(x.steady_a, self.direction) > 0}
        return drawing if explained else set()

    def _stray(self, breach: Breach, stuck: set[MonitoredLoad], now: float) -> Finding | None:
        self.acquit(now)
        finding = self.stray.allow(breach, stuck, now)
        self.update_rate(now)
        return finding

    def _report(
        self, breach: Breach, suspects: set[MonitoredLoad], now: float, *, revocable: bool
    ) -> Finding | None:
        guilty = next(iter(suspects)) if revocable and len(suspects) == 1 else None
        kind, current_a = kind_of(suspects, self.direction), self.direction * breach.current_a
        finding = Finding(now, kind, in_order(suspects), breach.evidence, current_a, guilty)
        known = not guilty and self.unsolved and suspects >= set(self.unsolved.suspects)
        self._unsolved_until_s = now + _STANDING_S + 3 * (breach.t_s - breach.began_s)
        if not known:
            self.unsolved = None if guilty else finding
        return None if known else finding
