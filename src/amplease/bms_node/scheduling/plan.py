"""When a granted load is on, and what it draws then."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import islice, pairwise
from typing import NamedTuple

from amplease.base.ranges import Range
from amplease.protocol.messages import Request

# Planned times are whole ticks, so their sums are exact and loads can touch without overlapping.
TICK_S = 1 / 1024
MAX_DETAIL = 64  # A plan with more pieces is reserved at its peak throughout.


def snap(time_s: float) -> float:
    return round(time_s / TICK_S) * TICK_S


def snap_down(length_s: float) -> float:
    return math.floor(length_s / TICK_S) * TICK_S


class Piece(NamedTuple):
    """A range of current that holds for a while."""

    from_s: float
    to_s: float
    low_a: float
    high_a: float


@dataclass(frozen=True, slots=True)
class Plan:
    start_s: float
    end_s: float
    voltage_v: float
    period_s: float = 0.0  # Zero: on throughout.
    on_s: float = 0.0
    pauses: tuple[Range, ...] = ()

    def moved_to(self, start_s: float) -> "Plan":
        return replace(self, start_s=start_s, end_s=start_s + self.end_s - self.start_s)

    def stretches(self) -> Iterator[Range]:
        """The time from start to end, less the pauses."""
        from_s = self.start_s
        for pause in (*self.pauses, Range(self.end_s, self.end_s)):
            if min(pause.low, self.end_s) > from_s:
                yield Range(from_s, min(pause.low, self.end_s))
            from_s = max(from_s, pause.high)

    def spans(self, after_s: float = -math.inf) -> Iterator[Range]:
        """Each whole period of being on that ends after `after_s`."""
        for from_s, to_s in self.stretches():
            if to_s <= after_s:
                continue
            if not self.period_s:
                yield Range(from_s, to_s)
                continue
            cycles = (max(from_s, after_s) - self.start_s) // self.period_s
            on_s = self.start_s + cycles * self.period_s
            while on_s < to_s:
                span = Range(max(on_s, from_s), min(on_s + self.on_s, to_s))
                if span.high > max(span.low, after_s):
                    yield span
                on_s += self.period_s

    def on_time_s(self, after_s: float = -math.inf) -> float:
        if not (self.period_s or self.pauses):
            return max(0.0, self.end_s - max(self.start_s, after_s))
        stretches = (Range(max(low, after_s), high) for low, high in self.stretches())
        return sum(
            self._on_before(high) - self._on_before(low) for low, high in stretches if high > low
        )

    def _on_before(self, time_s: float) -> float:
        if not self.period_s:
            return time_s - self.start_s
        cycles, rest_s = divmod(time_s - self.start_s, self.period_s)
        return cycles * self.on_s + min(rest_s, self.on_s)


def pieces(request: Request, span: Range) -> list[Piece]:
    """The load's shape over one span, if it is switched on punctually."""
    found = []
    from_s = span.low
    elapsed_s = 0.0
    for step in request.steps:
        elapsed_s += step.duration_s
        to_s = min(span.low + snap(elapsed_s), span.high)
        if to_s > from_s:
            found.append(Piece(from_s, to_s, *step.current_a))
            from_s = to_s
    if span.high > from_s:
        found.append(Piece(from_s, span.high, *request.current_a))
    return found


def blur(shape: Iterable[Piece], early_s: float, late_s: float) -> list[Piece]:
    """The range that holds at each moment, if the shape may come so much early or late."""
    return hull([Piece(p.from_s - early_s, p.to_s + late_s, p.low_a, p.high_a) for p in shape])


def hull(overlapping: list[Piece]) -> list[Piece]:
    """Disjoint pieces that cover the range of all those that hold at each moment."""
    if len(overlapping) < 2:
        return overlapping
    waiting = sorted(overlapping, reverse=True)
    holding: list[Piece] = []
    merged: list[Piece] = []
    for from_s, to_s in pairwise(sorted({time_s for piece in waiting for time_s in piece[:2]})):
        while waiting and waiting[-1].from_s <= from_s:
            holding.append(waiting.pop())
        holding = [piece for piece in holding if piece.to_s > from_s]
        if not holding:
            continue
        low_a, high_a = min([p.low_a for p in holding]), max([p.high_a for p in holding])
        if merged and merged[-1][1:] == (from_s, low_a, high_a):
            from_s = merged.pop().from_s
        merged.append(Piece(from_s, to_s, low_a, high_a))
    return merged


def lateness_s(request: Request) -> float:
    """How late a shaped load may be switched on. Its reservation allows for that much."""
    return snap(min(0.1 + 2 * request.spread_s, 5.0)) if request.steps else 0.0


def extent(request: Request) -> Range:
    """The least and the most that the load ever draws."""
    if not request.steps:
        return request.current_a
    shape = pieces(request, Range(0.0, request.on_s if request.period_s else request.duration_s))
    return Range(min(piece.low_a for piece in shape), max(piece.high_a for piece in shape))


def reserved(request: Request, spans: Iterable[Range]) -> list[Piece]:
    """What must be kept free for the load to be on during these spans."""
    late_s = lateness_s(request)
    return [
        piece if piece.to_s <= span.high else piece._replace(to_s=span.high)
        for span in spans
        for piece in blur(pieces(request, span), 0.0, late_s)
        if piece.from_s < span.high
    ]


def reservation(request: Request, plan: Plan) -> list[Piece]:
    most_spans = max(1, MAX_DETAIL // (2 * len(request.steps) + 1))
    spans = list(islice(plan.spans(), most_spans + 1))
    if len(spans) <= most_spans:
        return reserved(request, spans)
    return [Piece(*stretch, *extent(request)) for stretch in plan.stretches()]


def charge_c(request: Request, plan: Plan, after_s: float) -> Range:
    """The least and the most charge that the rest of the plan takes out of the battery.

    Charging makes no room for later draw: the most is the deepest point on the way.
    """
    if not request.steps:
        on_s = plan.on_time_s(after_s)
        return Range(request.current_a.low * on_s, max(0.0, request.current_a.high) * on_s)
    spans = list(islice(plan.spans(after_s), MAX_DETAIL // len(request.steps) + 1))
    low_c = high_c = deepest_c = on_s = 0.0
    for span in spans:
        for piece in pieces(request, span):
            length_s = max(0.0, piece.to_s - max(piece.from_s, after_s))
            low_c += piece.low_a * length_s
            high_c += piece.high_a * length_s
            deepest_c = max(deepest_c, high_c)
            on_s += length_s
    repeats = plan.on_time_s(after_s) / on_s if on_s else 0.0  # Later spans are like these.
    return Range(low_c * repeats, deepest_c * repeats)
