"""What has been promised of each thing that can run short, over time."""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from amplease.base.ranges import Range
from amplease.bms_node.battery import Battery
from amplease.bms_node.scheduling.plan import Piece, snap
from amplease.bms_node.scheduling.timeline import Timeline
from amplease.protocol.messages import Reason, Request

MICRO = 1_000_000


class Resource(NamedTuple):
    name: str
    shortage: Reason


DRAW = Resource("current", Reason.OVER_CURRENT)
CHARGING = Resource("charging current", Reason.OVER_CURRENT)
POWER = Resource("power", Reason.OVER_POWER)


class Claim(NamedTuple):
    """An amount of a resource for a while. It fits if the total stays within `ceiling`."""

    resource: Resource
    from_s: float
    to_s: float
    amount: int
    ceiling: float


def claims_for(
    request: Request, shape: Sequence[Piece], voltage_v: float, battery: Battery
) -> list[Claim]:
    claims = []
    for from_s, to_s, low_a, high_a in shape:
        if high_a > 0:
            claims.append(_claim(DRAW, from_s, to_s, high_a, battery.supplies[voltage_v]))
        if low_a < 0:
            claims.append(_claim(CHARGING, from_s, to_s, -low_a, battery.charge_limit_a))
        if high_a > 0 and battery.max_power_w:
            watts = min(request.power_w.high, high_a * voltage_v)
            claims.append(_claim(POWER, from_s, to_s, watts, battery.max_power_w))
    if battery.mode and shape:
        # A load needs its own voltage unclaimed, and claims all the others.
        from_s, to_s, dead_s = shape[0].from_s, shape[-1].to_s, snap(battery.dead_time_s)
        for other_v in battery.supplies:
            resource = Resource(f"{other_v:g} V", Reason.VOLTAGE_CONFLICT)
            if other_v == voltage_v:
                claims.append(Claim(resource, from_s, to_s, 0, 0))
            else:
                claims.append(Claim(resource, from_s - dead_s, to_s + dead_s, 1, math.inf))
    return claims


def _claim(resource: Resource, from_s: float, to_s: float, amount: float, limit: float) -> Claim:
    return Claim(resource, from_s, to_s, round(amount * MICRO), round(limit * MICRO))


class Ledger:
    def __init__(self) -> None:
        self.timelines: dict[Resource, Timeline] = defaultdict(Timeline)

    def copy(self) -> "Ledger":
        twin = Ledger()
        twin.timelines.update(
            {resource: timeline.copy() for resource, timeline in self.timelines.items()}
        )
        return twin

    def add(self, claims: Iterable[Claim]) -> None:
        for resource, from_s, to_s, amount, _ in claims:
            self.timelines[resource].add(from_s, to_s, amount)

    def remove(self, claims: Iterable[Claim]) -> None:
        for resource, from_s, to_s, amount, _ in claims:
            self.timelines[resource].add(from_s, to_s, -amount)

    def misfit(self, claims: Iterable[Claim], now: float) -> Claim | None:
        """The first claim that does not fit, looking only ahead."""
        for claim in claims:
            resource, from_s, to_s, amount, ceiling = claim
            if (
                to_s > now
                and self.timelines[resource].peak(max(from_s, now), to_s) + amount > ceiling
            ):
                return claim
        return None

    def clashes(self, claims: Iterable[Claim], now: float) -> list[Range]:
        """When the claims do not fit."""
        return _union(
            (max(low, from_s, now), min(high, to_s))
            for resource, from_s, to_s, amount, ceiling in claims
            if to_s > now
            for low, high in self.timelines[resource].above(
                ceiling - amount, max(from_s, now), to_s
            )
        )

    def free_delays(self, claims: Iterable[Claim], slack_s: float) -> list[Range]:
        """The delays, from none up to `slack_s`, with which all the claims fit."""
        blocked = _union(
            (low - to_s, high - from_s)
            for resource, from_s, to_s, amount, ceiling in claims
            for low, high in self.timelines[resource].above(
                ceiling - amount, from_s, to_s + slack_s
            )
        )
        free = []
        from_s = 0.0
        for low, high in blocked:  # Open intervals: a load may start just as another ends.
            if low >= from_s:
                free.append(Range(from_s, min(low, slack_s)))
            from_s = max(from_s, high)
        return [*free, Range(from_s, slack_s)] if from_s <= slack_s else free


def _union(intervals: Iterable[tuple[float, float]]) -> list[Range]:
    merged: list[list[float]] = []
    for low, high in sorted(intervals):
        if merged and low < merged[-1][1]:
            merged[-1][1] = max(merged[-1][1], high)
        else:
            merged.append([low, high])
    return [Range(low, high) for low, high in merged]
