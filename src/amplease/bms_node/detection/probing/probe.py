"""Chooses which loads to pause, one round after another, to find the one that is out of range.

Pausing half of the suspects at a time only finds whom to look at. The proof is that load's own
steps, which `load_steps.py` measures as it is switched off and on again.
"""

import math
from collections.abc import Callable, Generator, Iterable
from typing import NamedTuple

from amplease.base.ranges import Range
from amplease.bms_node.detection.envelope import MonitoredLoad, bound_a
from amplease.bms_node.detection.probing.levels import Level, Levels
from amplease.bms_node.detection.probing.load_steps import LoadSteps, beyond
from amplease.bms_node.sensor import CHARGE
from amplease.bms_node.settings import DetectorSettings

MOST_LOST_S = 24.0  # By one load, in one probe.
_LONGEST_ROUND_S = 12.0
_LONGEST_S = 90.0
_SWITCHING_S = 2.0  # An LMS that takes longer to obey is taken to be out of reach.
_UNCHANGED_A = 0.02

Loads = list[MonitoredLoad]
Rounds = Generator[None, None, None]


class _StartAgainError(Exception):
    """A load came or went by itself, so the levels so far cannot be compared with later ones."""


class _GiveUpError(Exception):
    """It has cost the loads as much as it may."""


class _StarvedError(Exception):
    """All the loads that are on draw less together than one of them declared."""


class Case(NamedTuple):
    """What a probe has to ask of whoever started it."""

    may_pause: Callable[[MonitoredLoad], bool]
    leased: Callable[[], Loads]  # All that may draw at present, whether reported on or not.
    starting: Callable[[float], bool]  # Loads are still being started apart.
    still_wrong: Callable[[Level, Loads], bool]
    confirmed: Callable[[Loads, float], bool]  # Their LMS vouches for their switches until then.


class _Group(NamedTuple):
    excess_a: float  # What it seems to draw beyond the expected, in the direction of the breach.
    loads: Loads


def total_range(loads: Iterable[MonitoredLoad]) -> Range:
    ranges = [x.steady_a if x.channel_a is None else Range(x.channel_a, x.channel_a) for x in loads]
    return Range(sum(each.low for each in ranges), sum(each.high for each in ranges))


def _expected_a(loads: Loads) -> float:
    return sum(sum(x.steady_a) / 2 if x.level_a is None else x.level_a for x in loads)


class Probe:
    """Call `advance` after each measurement, and keep the loads in `paused` off."""

    def __init__(
        self,
        steps: LoadSteps,
        levels: Levels,
        settings: DetectorSettings,
        case: Case,
        direction: int,
        now: float,
    ) -> None:
        self.paused: frozenset[MonitoredLoad] = frozenset()
        self.ordered_s = now  # When `paused` last changed.
        self.notes: list[str] = []
        self.reference: Level | None = None  # With no load paused.
        self.loads: Loads = []
        self.suspects: Loads | None = None  # At the end, those not cleared. None: it had passed.
        self.likeliest: Loads = []  # The first group whose pause took the excess away.
        self.eliminated = False  # The total is out of range with only the suspects on.
        self._steps, self._levels, self._settings = steps, levels, settings
        self._case, self._direction = case, direction
        self.cleared: set[MonitoredLoad] = set()
        self._unreachable: set[MonitoredLoad] = set()
        self._lost_s: dict[MonitoredLoad, float] = {}
        self._awaited: Loads = []
        self._disturbed = False
        self._began_s = self._now = now
        self._rounds = self._run()

    def advance(self, now: float) -> bool:
        """Whether it goes on."""
        for load in self.paused:
            self._lost_s[load] = self._lost_s.get(load, 0.0) + now - self._now
        self._now = now
        return next(self._rounds, False) is None

    def ordered(self, load: MonitoredLoad, on: bool) -> bool:
        """Take note of a switching, and say whether it was this probe's."""
        ours = load in self.loads and (on or load in self._lost_s or load in self.paused)
        self._disturbed |= not ours or (not on and load not in self.paused)
        return ours

    def drop(self, load: MonitoredLoad) -> None:
        self._disturbed |= load in self.loads or load in self._awaited

    def _run(self) -> Rounds:
        while True:
            try:
                yield from self._search()
                return
            except _StartAgainError:
                self.loads = [x for x in self.loads if not x.ending or x in self._steps.on]
                self.paused, waited_s = frozenset(), self._now + _SWITCHING_S
                while self._now < waited_s and any(
                    x not in self._steps.on for x in self._resumed()
                ):
                    yield
                yield
            except _StarvedError as error:
                self.suspects, self.eliminated = list(error.args), True
                return
            except _GiveUpError:
                self.suspects = [x for x in self.loads if x not in self.cleared]
                return

    def _resumed(self) -> Loads:
        return [x for x in self.loads if x in self._lost_s and not x.gone]

    def _search(self) -> Rounds:
        calm_s = self._now + _SWITCHING_S
        while self._now < calm_s and self._case.starting(self._now):
            yield
        leased, self._disturbed, self.reference = self._case.leased(), False, None
        self.loads = [x for x in self._steps.on if x in leased]
        if not self.loads:
            return
        free = [x for x in self.loads if x not in self._unreachable and self._case.may_pause(x)]
        for load in free:
            if load not in self.cleared and (load.cured_once or self._steps.evidence(load)):
                yield from self._toggle(load)
        reference = self.reference = yield from self._observe([], lambda level: False)
        if not self._case.still_wrong(reference, self.loads):
            return
        held: Loads = []
        # A load that varies by itself would blur every other step, so it goes first and stays off.
        for load in [x for x in free if x.varies]:
            held.append(load)
            reference = yield from self._observe(held, lambda level: False)
            yield from self._toggle(load)
        fixed = [x for x in self.loads if x not in free]
        if fixed and free:
            rest = yield from self._observe(free, lambda level: self._outside(level, fixed))
            self.notes.append(f"{rest} flowed with only {_names(fixed)} on")
            if self._outside(rest, fixed):
                yield from self._roll_call([x for x in self._case.leased() if x not in self.loads])
                self.suspects, self.eliminated = [x for x in fixed if x.channel_a is None], True
                return
            self.cleared.update(fixed if rest.sharp else ())
        # Those that have lost least go first, as the first half is paused most often.
        steady = sorted((x for x in free if not (x.varies or x in self.cleared)), key=_lost_s)
        yield from self._bisect(steady, held, reference)
        self.suspects = self.suspects or [x for x in self.loads if x not in self.cleared]

    def _bisect(self, loads: Loads, held: Loads, reference: Level) -> Rounds:
        running = [x for x in self.loads if x not in held]
        groups = [_Group(self._direction * (reference.mid_a - _expected_a(running)), loads)]
        while groups := sorted(
            (group for group in groups if group.loads), key=lambda g: g.excess_a
        ):
            excess_a, group = groups.pop()
            half, others = group[: max(1, len(group) // 2)], group[max(1, len(group) // 2) :]
            rest = [x for x in running if x not in half]

            def told(level: Level, half: Loads = half, rest: Loads = rest) -> bool:
                in_half = self._outside(reference.minus(level, 0.05 * abs(reference.mid_a)), half)
                return in_half or (len(half) > 1 and self._outside(level, rest))

            level = yield from self._observe(held + half, told)
            drawn = reference.minus(level)
            self.notes.append(f"{_names(half)} drew {drawn}")
            half_a = self._direction * (reference.mid_a - level.mid_a - _expected_a(half))
            if self._outside(drawn, half):
                half_a = max(half_a, excess_a)
                self.likeliest = self.likeliest or half
            elif self._outside(level, rest):
                half_a = min(half_a, 0.0)
            exact = drawn.sharp and math.isfinite(drawn.high_a - drawn.low_a)
            if len(half) > 1:
                groups += self._unless_unchanged(_Group(half_a, half), exact)
            elif beyond(drawn, half[0].steady_a, self._settings):
                yield from self._toggle(half[0])
                if half[0] in self.cleared:  # Then the excess must have gone by itself.
                    raise _StartAgainError
            elif exact:
                self.cleared.add(half[0])
            elif not self._outside(level, rest) and math.isinf(reference.high_a):
                self.suspects, self.eliminated = half, True  # Only with it is the sensor saturated.
                return
            groups += self._unless_unchanged(_Group(excess_a - half_a, others), exact)

    def _unless_unchanged(self, group: _Group, exact: bool) -> list[_Group]:
        known = all(load.level_a is not None for load in group.loads)
        if exact and known and abs(group.excess_a) < _UNCHANGED_A:
            self.cleared.update(group.loads)
            return []
        return [group]

    def _toggle(self, load: MonitoredLoad) -> Rounds:
        """Switch one load until it is seen within its range, or its steps convict it."""
        for _ in range(4):
            last = self._steps.latest(load)
            ours = last is not None and last.ordered and last.settled_s > self._began_s
            if ours and last and last.drawn and last.drawn.sharp and not last.outside:
                self.notes.append(f"{load.name} drew {last.drawn}")
                self.cleared.add(load)
                return
            yield from self._observe(self.paused ^ {load}, lambda _: not self._steps.pending)

    def _observe(
        self, paused: Iterable[MonitoredLoad], enough: Callable[[Level], bool]
    ) -> Generator[None, None, Level]:
        """With these loads off and the others on, the total once it is sharp or tells enough."""
        self.paused = frozenset(paused)
        self.ordered_s = from_s = self._now
        while late := [x for x in self.loads if (x in self._steps.on) == (x in self.paused)]:
            if self._now > from_s + _SWITCHING_S:
                self._unreachable.update(late)
                raise _StartAgainError
            yield from self._wait()
        while True:
            patient = self._now < max(from_s, self._steps.settled_s) + 0.5 + 3 * self._levels.lag_s
            level = self._levels.level(self._steps.settled_s, self._now, 2 if patient else 1)
            if level:
                on = [load for load in self.loads if load not in self.paused]
                if self._outside(level, on):  # One that lacks current may only have lost its LMS.
                    yield from self._roll_call(
                        [x for x in on if bound_a(x.steady_a, self._direction) < 0]
                    )
                if self._direction == CHARGE:
                    self._require_fed(level, on)
                if level.sharp or enough(level) or self._now > from_s + _LONGEST_ROUND_S:
                    return level
            yield from self._wait()

    def _roll_call(self, loads: Loads) -> Rounds:
        """Wait until it is certain that their switches stand as reported."""
        self._awaited, until_s = loads, self._now
        while not self._case.confirmed(loads, until_s):
            yield from self._wait()
        self._awaited = []

    def _require_fed(self, level: Level, on: Loads) -> None:
        neediest = max(on, key=lambda load: load.steady_a.low, default=None)
        if neediest and min(x.steady_a.low for x in on) >= 0 and self._outside(level, [neediest]):
            self.reference = self.reference or level
            self.notes.append(f"{level} flowed with {_names(on)} on")
            raise _StarvedError(neediest)

    def _wait(self) -> Rounds:
        yield
        spent = any(self._lost_s.get(load, 0.0) > MOST_LOST_S for load in self.paused)
        if spent or self._now > self._began_s + _LONGEST_S:
            raise _GiveUpError
        if self._disturbed:
            raise _StartAgainError

    def _outside(self, level: Level, loads: Loads) -> bool:
        return beyond(level, total_range(loads), self._settings) == self._direction


def _lost_s(load: MonitoredLoad) -> float:
    return load.lost_s


def _names(loads: Loads) -> str:
    return " + ".join(sorted(load.name for load in loads))
