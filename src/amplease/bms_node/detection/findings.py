"""Evidence that current left its envelope, and what the detector concludes from it."""

from collections.abc import Iterable
from dataclasses import dataclass

from amplease.bms_node.detection.charge_balance import Mark, Violation
from amplease.bms_node.detection.envelope import MonitoredLoad, bound_a
from amplease.protocol.events import Anomaly
from amplease.protocol.messages import Reason


@dataclass(frozen=True)
class Breach:
    """Currents are counted in `direction`."""

    direction: int
    t_s: float
    began_s: float
    current_a: float  # At least this much flowed in that direction.
    loads: frozenset[MonitoredLoad]  # Those on when it last showed,
    earlier_loads: frozenset[MonitoredLoad]  # and when it first did.
    evidence: str
    by_shunt: bool = False


@dataclass(frozen=True)
class Finding:
    t_s: float
    kind: Reason
    suspects: tuple[MonitoredLoad, ...]
    evidence: str
    current_a: float | None = None
    guilty: MonitoredLoad | None = None  # Set only when the evidence singles out one load.
    stuck: bool = False
    total_a: float | None = None  # The battery's current, where `current_a` is the load's own.

    def anomaly(self, now: float) -> Anomaly:
        names = [load.name for load in self.suspects]
        return Anomaly.of(now, str(self.kind), names, self.evidence, self.current_a)


def in_order(loads: Iterable[MonitoredLoad]) -> tuple[MonitoredLoad, ...]:
    return tuple(sorted(loads, key=lambda load: load.name))


def kind_of(loads: Iterable[MonitoredLoad], direction: int) -> Reason:
    """For a charger, over and under are of the charging current."""
    exceeds = sum(bound_a(load.declared_a, direction) for load in loads) > 0
    return Reason.OVER_CURRENT if exceeds else Reason.UNDER_CURRENT


def counted_breach(direction: int, violations: list[Violation], step_c: float) -> Breach:
    first, last = violations[0], violations[-1]
    least_c, allowed_c, length_s = _interval(first.start, last.end, step_c)
    again = ""
    if least_c <= allowed_c:  # Slack in between hides the two in their sum.
        again = f"; the count was also wrong {last.end.t_s - first.end.t_s:.1f} s before"
        least_c, allowed_c, length_s = _interval(last.start, last.end, step_c)
    took = f"{length_s:.1f}" if length_s >= 1 else f"{length_s:.2g}"
    if allowed_c >= 0:
        verb = "flowed" if direction > 0 else "was charged"
        evidence = f"{least_c:.2f} C {verb} in {took} s, and at most {allowed_c:.2f} C was granted"
    else:
        verb = "flowed" if direction < 0 else "was charged"
        evidence = (
            f"at most {max(0.0, -least_c):.2f} C {verb} in {took} s, "
            f"and at least {-allowed_c:.2f} C was declared"
        )
    latest_c, _, latest_s = _interval(last.start, last.end, step_c)
    current_a = latest_c / max(latest_s, 1e-3)
    return Breach(
        direction,
        last.end.t_s,
        first.start.t_s,
        current_a,
        last.loads,
        first.loads,
        evidence + again,
    )


def shunt_evidence(current_a: float, allowed_a: float, direction: int, *, clipped: bool) -> str:
    verb = "" if (direction > 0) == (allowed_a >= 0) else " of charging"
    limit = (
        f"at most {allowed_a:.3f} A was granted"
        if allowed_a >= 0
        else f"at least {-allowed_a:.3f} A was declared"
    )
    shown_a = current_a if allowed_a >= 0 else -current_a
    end = ", the end of its range" if clipped else ""
    return f"the shunt read {shown_a:.3f} A{verb}{end}, and {limit}"


def _interval(start: Mark, end: Mark, step_c: float) -> tuple[float, float, float]:
    least_c = end.counted_c - start.counted_c - step_c
    return least_c, end.allowed_c - start.allowed_c, end.t_s - start.t_s
