"""Lowers the peak by lifting a few loads out and putting them back, a short slice at a time."""

import random
from collections.abc import Generator

from amplease.base.ranges import Range
from amplease.bms_node.scheduling.ledger import DRAW
from amplease.bms_node.scheduling.placement import place
from amplease.bms_node.scheduling.plan import Plan
from amplease.bms_node.scheduling.schedule import Booking, Schedule

_MOST_LIFTED = 7
_SLICE_STEPS = 120  # Work is counted in timeline steps and not timed, so that runs repeat.

Moves = dict[Booking, Plan]


class PeakShaver:
    def __init__(self, schedule: Schedule, rng: random.Random) -> None:
        self._schedule = schedule
        self._rng = rng
        self._patience = 0  # Rounds left before the schedule counts as good enough.
        self._round: Generator[None, None, Moves] | None = None
        self._version = -1

    @property
    def busy(self) -> bool:
        return self._patience > 0

    def reconsider(self, now: float) -> None:
        movable = [booking for booking in self._schedule.bookings if booking.movable(now)]
        crowded = any(self._shares_its_time(booking) for booking in movable)
        self._patience = min(600, 1 + len(movable) ** 3 // 2) if crowded else 0

    def work(self, now: float) -> Moves:
        """Do one slice. The caller must apply the moves that it returns before the next."""
        if self._version != self._schedule.version:
            self._round, self._version = None, self._schedule.version
        cost = len(self._schedule.ledger.timelines[DRAW].times) + 8
        for _ in range(max(1, _SLICE_STEPS // cost)):
            self._round = self._round or self._try_round(now)
            try:
                next(self._round)
            except StopIteration as end:
                moves: Moves = end.value
                self._round = None
                if moves and not any(booking.leased for booking in moves):
                    self.reconsider(now)
                    return moves
                self._patience -= 1
                if not self.busy:
                    break
        return {}

    def _shares_its_time(self, booking: Booking) -> bool:
        draw = self._schedule.ledger.timelines[DRAW]
        return any(
            c.resource is DRAW and draw.peak(c.from_s, c.to_s) > c.amount for c in booking.claims
        )

    def _try_round(self, now: float) -> Generator[None, None, Moves]:
        schedule = self._schedule
        lifted = self._pick(now)
        ledger = schedule.ledger.copy()
        peak, squares = ledger.timelines[DRAW].roughness(now)
        for booking in lifted:
            ledger.remove(booking.claims)
        moves = {}
        for booking in lifted:
            yield
            request, old = booking.request, booking.plan
            window = Range(min(booking.earliest_move_s(now), old.start_s), booking.latest_start_s)
            plan = place(request, schedule, ledger, window, old.end_s - old.start_s)
            if plan is None or plan.voltage_v > old.voltage_v:  # A higher voltage costs charge.
                return {}
            ledger.add(schedule.claims(request, plan))
            if plan != old:
                moves[booking] = plan
        # A gain too small to matter is not worth the messages.
        return moves if ledger.timelines[DRAW].roughness(now) < (peak, squares * 0.9999) else {}

    def _pick(self, now: float) -> list[Booking]:
        """A few loads that compete for the same time, in random order."""
        movable = [booking for booking in self._schedule.bookings if booking.movable(now)]
        if not movable:
            self._patience = 0
            return []
        draw = self._schedule.ledger.timelines[DRAW]
        entrants = self._rng.choices(movable, k=3)
        centre = max(entrants, key=lambda b: draw.peak(b.plan.start_s, b.plan.end_s))
        rivals = [
            booking
            for booking in movable
            if booking is not centre
            and booking.request.release_s < centre.request.deadline_s
            and booking.request.deadline_s > centre.request.release_s
        ]
        count = min(len(rivals), self._rng.randrange(_MOST_LIFTED))
        lifted = [centre, *self._rng.sample(rivals, count)]
        self._rng.shuffle(lifted)
        return lifted
