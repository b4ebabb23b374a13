"""One edge of the envelope: too much discharge, or in the other direction, too little."""

import math
from dataclasses import replace

from amplease.bms_node.detection.blame import Blame
from amplease.bms_node.detection.charge_balance import ChargeBalance
from amplease.bms_node.detection.envelope import MonitoredLoad, bound_a
from amplease.bms_node.detection.findings import Breach, Finding, counted_breach, shunt_evidence
from amplease.protocol.messages import Reason

_SHUNT_PATIENCE_S = 0.06
_HANDOVER_S = 0.3
_LONGEST_DOUBT_S = 30.0


class BoundCheck:
    def __init__(self, direction: int, blame: Blame, counter_range_a: float, now: float) -> None:
        self.direction = direction
        self.background_a = 0.0  # Reported current that belongs to no lease.
        self.stray_a = 0.0  # The least of it, where `background_a` is the most.
        self._former_a = 0.0
        self.awaiting: Breach | None = None  # It stands once the switches are confirmed.
        self._blame = blame
        self._envelope = blame.envelope
        self._counter_range_a = counter_range_a
        # The fresh balance restarts whenever a load leaves, so it holds nothing of that load's.
        self._long, self._fresh = (
            ChargeBalance(blame.step_c, blame.settings, blame.envelope.on_since, now)
            for _ in range(2)
        )
        self._awaiting_is_fresh = False
        self._doubt: Breach | None = None
        self._reported: set[MonitoredLoad] | None = None
        self._outside_s = 0.0
        self._outside_since_s = now
        self.update_rate()

    def update_rate(self) -> None:
        granted_a = bound_a(self._envelope.total_a, self.direction) + self.background_a
        self._allowed_a = self._blame.settings.widen(granted_a)
        self._rate_a = self._blame.settings.widen(max(granted_a, -self._counter_range_a))

    def flow(self, elapsed_s: float, now: float) -> None:
        self._long.flow(self._rate_a, elapsed_s, now)
        self._fresh.flow(self._rate_a, elapsed_s, now)

    def count(self, charge_c: float, age_s: float, now: float) -> None:
        self._long.count(self.direction * charge_c, self._rate_a, age_s, now)
        self._fresh.count(self.direction * charge_c, self._rate_a, age_s, now)

    def read(self, current_a: float, elapsed_s: float, now: float, *, clipped: bool) -> None:
        """A shunt's reading. It must stay outside for a few readings, as one can be noise."""
        current_a *= self.direction
        if self._rate_a < 0 and not clipped:  # It sees a lack sooner, and a dead counter fakes one.
            self._long.restart(now)
            self._fresh.restart(now)
        if current_a > self._allowed_a and not (clipped and current_a < 0):
            self._outside_s += min(elapsed_s, _SHUNT_PATIENCE_S / 2)
        else:
            self._outside_s = max(0.0, self._outside_s - elapsed_s)
        if not self._outside_s:
            self._outside_since_s = now
        if self._outside_s > _SHUNT_PATIENCE_S and not self.awaiting:
            on = self._envelope.on_since(now)
            evidence = shunt_evidence(
                current_a, bound_a(self._envelope.total_a, self.direction), self.direction
            )
            self.awaiting = Breach(
                self.direction, now, self._outside_since_s, current_a, on, on, evidence, True
            )
            self._awaiting_is_fresh = True

    def silent_for_s(self) -> float:
        if self.awaiting or self._rate_a >= 0:
            return math.inf
        return min(self._long.silent_for_s(self._rate_a), self._fresh.silent_for_s(self._rate_a))

    def load_left(self, now: float) -> None:
        if not (self.awaiting or self._fresh.breached):
            self._fresh.restart(now)

    def restart(self, now: float) -> None:
        """Spend all evidence."""
        self._long.restart(now)
        self._fresh.restart(now)
        self.awaiting = None
        self._outside_s = 0.0

    def forgive(self, charge_c: float, since_s: float, now: float) -> None:
        self._long.forgive(charge_c, since_s, now)
        self._fresh.forgive(charge_c, since_s, now)
        if self.awaiting and self.awaiting.t_s > since_s:
            self.awaiting, self._outside_s = None, 0.0

    def conclude(self, now: float) -> Finding | None:
        if self.awaiting is None:
            if not (self._fresh.breached or self._long.breached):
                return self._settle_doubt(now) if self._doubt else None
            self._awaiting_is_fresh = self._fresh.breached
            balance = self._fresh if self._fresh.breached else self._long
            self.awaiting = counted_breach(self.direction, balance.violations, self._blame.step_c)
        if self.needs_confirming():
            return None
        breach, self.awaiting = self.awaiting, None
        if self._awaiting_is_fresh and self._during_handover(breach):
            self._fresh.restart(now)
        elif self._awaiting_is_fresh or not any(
            x.gone for x in breach.loads | breach.earlier_loads
        ):
            return self._judge(breach, self._blame.able(breach.loads, self.direction), now)
        return self._weigh_across_loads(breach, now)

    def needs_confirming(self) -> list[MonitoredLoad]:
        if self.awaiting is None:
            return []
        unconfirmed = self._envelope.unconfirmed(self.awaiting.t_s)
        return [x for x in unconfirmed if bound_a(x.declared_a, self.direction) < 0]

    def shrink_background(self, now: float) -> None:
        """Stop allowing for a stray current once it has plainly fallen."""
        present = self._blame.intervals.present
        quiet_s = now - (present.from_s if present.last_pulse_s is None else present.last_pulse_s)
        most_a = 2 * self._blame.step_c / max(quiet_s, 1e-6)
        if (level_a := present.level_a()) is not None:
            most_a = min(most_a, self.direction * level_a)
        stray_a = most_a + bound_a(self._envelope.total_a, -self.direction)
        if stray_a < self.background_a / 2:
            hidden_by_promise = most_a >= self.background_a / 2
            self._former_a = max(self._former_a, self.stray_a) if hidden_by_promise else 0.0
            self.stray_a = 0.0
            self.background_a = stray_a if stray_a > 2 * self._blame.settings.offset_a else 0.0
            self._reported = None
            self.update_rate()

    def _during_handover(self, breach: Breach) -> bool:
        """For a moment, the envelope holds both the load that ends and the one that follows."""
        brief = breach.t_s - self._blame.intervals.present.from_s < _HANDOVER_S
        several = len(breach.loads) > 1 and any(load.ending for load in breach.loads)
        return brief and several and not breach.by_shunt

    def _weigh_across_loads(self, breach: Breach, now: float) -> Finding | None:
        """The evidence reaches back into a finished load: let the next pulses settle it."""
        self._long.restart(now)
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
        self.restart(now)
        self._doubt = None
        if not self.background_a and (at_rest := self._blame.flowed_at_rest(breach)):
            stray_a, stuck = at_rest
            whole_a = stray_a + self.direction * sum(self._envelope.total_a) / 2
            return self._stray(
                replace(breach, current_a=max(breach.current_a, whole_a)), stuck, now
            )
        stuck, surely = self._blame.stuck(breach, suspects & self._envelope.on.keys())
        if stuck and self._is_former_stray(breach):
            return self._stray(breach, set(), now)
        if stuck and surely:
            return self._stray(breach, stuck, now)
        if stuck:
            return self._report(breach, suspects | stuck, now, revocable=False)
        if not suspects:
            return self._stray(breach, set(), now)
        if len(suspects) > 1:
            suspects = self._likeliest(breach, suspects)
        return self._report(breach, suspects, now, revocable=True)

    def _likeliest(self, breach: Breach, suspects: set[MonitoredLoad]) -> set[MonitoredLoad]:
        starved = self._blame.starved(breach, suspects, self._counter_range_a)
        if starved and not self.background_a:  # A stray charge would lower the total too.
            return {starved}
        return self._blame.narrowed(breach, suspects)

    def _is_former_stray(self, breach: Breach) -> bool:
        """A load that draws less than it promised makes a stray current seem to have gone."""
        return (
            not self._envelope.on and abs(breach.current_a - self._former_a) < 0.15 * self._former_a
        )

    def _stray(self, breach: Breach, stuck: set[MonitoredLoad], now: float) -> Finding | None:
        """Allow from now on for current that no lease covers, so that no load is blamed."""
        total_a = self._envelope.total_a
        most_a = breach.current_a + bound_a(total_a, -self.direction)
        stray_a = breach.current_a - self.direction * (total_a.low + total_a.high) / 2
        known = self.background_a > 0.85 * most_a or self._is_former_stray(breach)
        self.background_a, self._former_a = max(self.background_a, 1.05 * most_a), 0.0
        self.stray_a = max(0.0, breach.current_a - bound_a(total_a, self.direction))
        self._blame.intervals.begin(self._envelope.on, now)
        self.update_rate()
        if known and not stuck:
            return None
        cause = "still flows after the switch-off" if stuck else "flows outside any lease"
        evidence = f"{breach.evidence}: about {stray_a:.3f} A {cause}"
        suspects = _in_order(stuck)
        return Finding(
            now,
            Reason.LOAD_MISMATCH,
            suspects,
            evidence,
            self.direction * stray_a,
            stuck=bool(stuck),
        )

    def _report(
        self, breach: Breach, suspects: set[MonitoredLoad], now: float, *, revocable: bool
    ) -> Finding | None:
        guilty = next(iter(suspects)) if revocable and len(suspects) == 1 else None
        if guilty is None and self._reported is not None and suspects >= self._reported:
            return None  # The same excess, still unexplained.
        self._reported = None if guilty else suspects
        exceeds = sum(bound_a(load.declared_a, self.direction) for load in suspects) > 0
        kind = Reason.OVER_CURRENT if exceeds else Reason.UNDER_CURRENT
        current_a = self.direction * breach.current_a
        return Finding(now, kind, _in_order(suspects), breach.evidence, current_a, guilty)


def _in_order(loads: set[MonitoredLoad]) -> tuple[MonitoredLoad, ...]:
    return tuple(sorted(loads, key=lambda load: load.name))
