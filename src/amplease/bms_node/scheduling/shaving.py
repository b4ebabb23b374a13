"""Lowers the peak by lifting a few loads out and putting them back, a short slice at a time.

Each new or returned grant pays for a limited number of rounds in its own part of the schedule, so
the work grows in proportion to the loads.
"""

import random
from collections.abc import Generator
from dataclasses import dataclass

from amplease.base.ranges import Range
from amplease.bms_node.scheduling.ledger import DRAW
from amplease.bms_node.scheduling.placement import place
from amplease.bms_node.scheduling.plan import Plan
from amplease.bms_node.scheduling.schedule import NOTICE_S, Booking, Schedule

_MOST_LIFTED = 7
_PATIENCE = 1000  # Rounds without a gain, shared by the changes that wait.
_ROUNDS_PER_SCHEDULE = 12_000  # A change gets one grant's share: others try the same loads again.
_FEWEST_ROUNDS = 60  # Neither share is smaller.
_SLICE_STEPS = 100  # Work is counted in timeline steps and not timed, so that runs repeat.
_FIXED_STEPS = 8  # What any piece of work costs besides.

Moves = dict[Booking, Plan]


@dataclass
class _ChangedSpan:
    span: Range
    rounds: int = 0  # Done so far,
    gained_in: int = 0  # and the last of them that moved a load.


class PeakShaver:
    def __init__(self, schedule: Schedule, rng: random.Random) -> None:
        self._schedule = schedule
        self._rng = rng
        self._known: dict[Booking, None] = {}
        self._changes: list[_ChangedSpan] = []  # The most urgent last.
        self._round: Generator[int, None, Moves] | None = None
        self._version = -1

    @property
    def busy(self) -> bool:
        return bool(self._changes)

    def reconsider(self, now: float) -> None:
        """Take note of the grants that have come and gone. One that ran its time frees nothing."""
        known, self._known = self._known, self._schedule.bookings.copy()
        spans = [_window(booking) for booking in self._known if booking not in known]
        spans += [
            Range(booking.plan.start_s, booking.plan.end_s)
            for booking in known
            if booking not in self._known and booking.plan.end_s > now + NOTICE_S
        ]
        for span in spans:
            if self._crowded(near := self._movable(span, now)):
                self._changes.append(_ChangedSpan(_reach(near)))
        self._changes.sort(key=lambda change: -change.span.low)
        del self._changes[: -2 * len(self._known) - 1]  # Changes may come faster than rounds.

    def work(self, now: float) -> Moves:
        """Do one slice. The caller must apply the moves that it returns before the next."""
        if self._version != self._schedule.version:
            self._round, self._version = None, self._schedule.version
        steps = 0
        while self._changes and steps < _SLICE_STEPS:
            self._round = self._round or self._try_round(self._pick(now), now)
            try:
                steps += next(self._round)
            except StopIteration as end:
                moves: Moves = end.value
                self._round, steps = None, steps + _FIXED_STEPS
                if moves and not any(booking.leased for booking in moves):
                    self._changes[-1].gained_in = self._changes[-1].rounds
                    return moves
        return {}

    def _movable(self, span: Range, now: float) -> list[Booking]:
        from_s, to_s = span
        return [
            booking
            for booking in self._schedule.bookings
            if booking.request.release_s < to_s and booking.request.deadline_s > from_s
            if booking.movable(now)
        ]

    def _crowded(self, bookings: list[Booking]) -> bool:
        draw = self._schedule.ledger.timelines[DRAW]
        return any(
            claim.resource is DRAW and draw.peak(claim.from_s, claim.to_s) > claim.amount
            for booking in bookings
            for claim in booking.claims
        )

    def _allowance(self, change: _ChangedSpan, movable: int) -> int:
        patience = min(max(_FEWEST_ROUNDS, _PATIENCE // len(self._changes)), 1 + movable**3)
        most = max(_FEWEST_ROUNDS, _ROUNDS_PER_SCHEDULE // max(1, len(self._known)))
        return min(change.gained_in + patience, most)

    def _pick(self, now: float) -> list[Booking]:
        """A few loads near the most urgent change that compete for the same time, shuffled."""
        change = self._changes[-1]
        near = self._movable(change.span, now)
        change.rounds += 1
        if not near or change.rounds > self._allowance(change, len(near)):
            self._changes.pop()
            return []
        draw = self._schedule.ledger.timelines[DRAW]
        entrants = self._rng.choices(near, k=3)
        centre = max(entrants, key=lambda b: draw.peak(b.plan.start_s, b.plan.end_s))
        rivals = [each for each in self._movable(_window(centre), now) if each is not centre]
        count = min(len(rivals), self._rng.randrange(_MOST_LIFTED))
        lifted = [centre, *self._rng.sample(rivals, count)]
        self._rng.shuffle(lifted)
        return lifted

    def _try_round(self, lifted: list[Booking], now: float) -> Generator[int, None, Moves]:
        """Before each placement, it yields the steps that this will take."""
        if not lifted:
            return {}
        schedule = self._schedule
        ledger = schedule.ledger.copy()
        reach_s = [max(now, end_s) for end_s in _reach(lifted)]
        peak, squares = ledger.timelines[DRAW].roughness(*reach_s)
        for booking in lifted:
            ledger.remove(booking.claims)
        moves = {}
        for booking in lifted:
            first, last = ledger.timelines[DRAW].indices(*_window(booking))
            yield last - first + _FIXED_STEPS
            request, old = booking.request, booking.plan
            window = Range(min(booking.earliest_move_s(now), old.start_s), booking.latest_start_s)
            plan = place(request, schedule, ledger, window, old.end_s - old.start_s)
            if plan is None or plan.voltage_v > old.voltage_v:  # A higher voltage costs charge.
                return {}
            ledger.add(booking.claims if plan == old else schedule.claims(request, plan))
            if plan != old:
                moves[booking] = plan
        # A gain too small to matter is not worth the messages.
        smoother = moves and ledger.timelines[DRAW].roughness(*reach_s) < (peak, squares * 0.9999)
        return moves if smoother else {}


def _window(booking: Booking) -> Range:
    """All the time in which it may be on."""
    request, plan = booking.request, booking.plan
    return Range(min(request.release_s, plan.start_s), max(request.deadline_s, plan.end_s))


def _reach(bookings: list[Booking]) -> Range:
    windows = [_window(booking) for booking in bookings]
    return Range(min(each.low for each in windows), max(each.high for each in windows))
