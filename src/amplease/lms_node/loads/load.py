"""A `[[load]]` table, and the request that it stands for."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Literal

from amplease.base.ranges import MAX_AMPS, Range
from amplease.base.schema import BadValueError, Limits, Pin, Seconds
from amplease.lms_node.loads.profile import Profile, read_profile
from amplease.node_runtime.plugins import Plugin
from amplease.node_runtime.switches import Output
from amplease.protocol.messages import (
    ANY_TEMPERATURE,
    MAX_MEAN_LIMITS,
    MAX_NAME_BYTES,
    MAX_SECONDS,
    MAX_STEPS,
    MAX_WINDOW_S,
    MIN_DURATION_S,
    MIN_PERIOD_S,
    UNLIMITED,
    MeanLimit,
    Request,
    Step,
)

Amounts = Annotated[Range, Limits()]
Currents = Annotated[Range, Limits(0, MAX_AMPS)]
Current = Annotated[float, Limits(0, MAX_AMPS)]
Duration = Annotated[float, Limits(MIN_DURATION_S, MAX_SECONDS)]
Period = Annotated[float, Limits(MIN_PERIOD_S, MAX_SECONDS)]


@dataclass(frozen=True)
class Inrush:
    current_a: Current
    duration_s: Duration


@dataclass(frozen=True)
class ShapeStep:
    current_a: Currents
    duration_s: Duration


@dataclass(frozen=True)
class Duty:
    period_s: Period
    on_s: Duration

    def __post_init__(self) -> None:
        if self.on_s >= self.period_s:
            raise BadValueError("on_s", f"must be shorter than period_s, {self.period_s:g} s")


@dataclass(frozen=True)
class MeanLimitTable:
    window_s: Annotated[float, Limits(1, MAX_WINDOW_S)]
    mean_a: Current
    action: Literal["revoke", "report"] = "revoke"


@dataclass(frozen=True, kw_only=True)
class Load:
    name: Annotated[str, Limits(1, MAX_NAME_BYTES)]
    voltage_v: Amounts
    current_a: Currents | None = None
    release_s: Seconds | None = None  # None: it runs only when a program asks for it.
    duration_s: Duration | None = None
    deadline_s: Seconds | None = None
    request_s: Seconds = 0.0
    token: Annotated[int, Limits(0, 2**32 - 1)] | None = None
    pin: Pin | None = None
    active_high: bool = True
    switch: Plugin | None = None  # In place of a pin.
    priority: Annotated[int, Limits(-32768, 32767)] = 0
    min_duty: Annotated[float, Limits(0, 1, above=True)] = 1.0
    max_delay_s: Seconds = 0.0
    power_w: Amounts = UNLIMITED
    energy_j: Amounts = UNLIMITED
    temperature_c: Annotated[Range, Limits(-273, 1000)] = ANY_TEMPERATURE
    inrush: Inrush | None = None
    shape: Annotated[tuple[ShapeStep, ...], Limits(0, MAX_STEPS - 1)] = ()
    duty: Duty | None = None
    profile: Path | None = None
    charger: bool = False
    steady: bool = True
    interruptible: bool = True
    mean_limit: Annotated[tuple[MeanLimitTable, ...], Limits(0, MAX_MEAN_LIMITS)] = ()
    period_s: Period | None = None
    count: Annotated[int, Limits(1)] | None = None
    resume: bool = False

    points: Profile | None = field(init=False, repr=False, default=None)
    request: Request = field(init=False, repr=False)  # Released at zero, with no serial.

    def __post_init__(self) -> None:
        object.__setattr__(self, "points", self.profile and read_profile(self.profile))
        if self.switch and (self.pin is not None or not self.active_high):
            raise BadValueError("switch", "takes the place of pin and active_high")
        current_a, steps = self._shape()
        duration_s = self.duration_s or (self.points and self.points.times_s[-1])
        if not duration_s:
            raise BadValueError("duration_s", "is required")
        window_s = self._window_s(duration_s)
        self._check_consistent(current_a, steps)
        request = Request(
            0,
            self.token or 0,
            self.voltage_v,
            current_a,
            0.0,
            duration_s,
            window_s,
            self.power_w,
            self.energy_j,
            self.temperature_c,
            self.priority,
            self.duty.period_s if self.duty else 0.0,
            self.duty.on_s if self.duty else 0.0,
            self.min_duty,
            self.max_delay_s,
            steady=self.steady and not self.points,
            name=self.name,
            steps=steps,
            extended=True,
            interruptible=self.interruptible,
            mean_limits=tuple(
                MeanLimit(each.window_s, each.mean_a, each.action == "revoke")
                for each in self.mean_limit
            ),
        )
        object.__setattr__(self, "request", request)

    @property
    def output(self) -> Output | None:
        return self.switch or self.pin

    @property
    def reach_s(self) -> float:
        """How long after its release it may still be on."""
        return self.request.deadline_s + self.max_delay_s

    def _shape(self) -> tuple[Range, tuple[Step, ...]]:
        if self.points:
            for key in ("inrush", "shape", "duty", "charger"):
                if getattr(self, key):
                    raise BadValueError(key, "cannot go with profile, which gives the whole shape")
            if self.min_duty < 1:
                raise BadValueError("min_duty", "cannot go with profile, which cannot be paused")
            steps = self.points.steps()
            return steps[-1].current_a, steps
        if self.current_a is None:
            raise BadValueError("current_a", "is required")
        shape = list(self.shape)
        if self.inrush:
            after_a = shape[0].current_a if shape else self.current_a
            if self.inrush.current_a < after_a.high:
                raise BadValueError(
                    "inrush.current_a",
                    f"is below the {after_a.high:g} A that the load may draw after it",
                )
            shape.insert(0, ShapeStep(Range(0.0, self.inrush.current_a), self.inrush.duration_s))
        steps = tuple(Step(step.duration_s, self._signed(step.current_a)) for step in shape)
        return self._signed(self.current_a), steps

    def _signed(self, current_a: Range) -> Range:
        return Range(-current_a.high, 0.0 - current_a.low) if self.charger else current_a

    def _window_s(self, duration_s: float) -> float:
        if self.release_s is None:
            for key in ("deadline_s", "request_s", "period_s", "count"):
                if getattr(self, key):
                    raise BadValueError(key, "needs release_s")
            return duration_s
        end_s = self.release_s + duration_s
        deadline_s = end_s if self.deadline_s is None else self.deadline_s
        if deadline_s < end_s - 1e-6:
            raise BadValueError(
                "deadline_s", f"{deadline_s:g} is too early: release_s + duration_s is {end_s:g}"
            )
        if self.request_s >= deadline_s:
            raise BadValueError(
                "request_s", f"{self.request_s:g} is not before the deadline, {deadline_s:g}"
            )
        window_s = max(duration_s, deadline_s - self.release_s)
        if self.period_s and self.period_s < window_s + self.max_delay_s - 1e-6:
            raise BadValueError(
                "period_s",
                f"must be at least {window_s + self.max_delay_s:g}, or its runs could overlap",
            )
        if self.count and not self.period_s:
            raise BadValueError("count", "needs period_s")
        return window_s

    def _check_consistent(self, current_a: Range, steps: tuple[Step, ...]) -> None:
        if self.mean_limit and current_a.low < 0:
            raise BadValueError("mean_limit", "is for a load that draws, and this one charges")
        if len(steps) + len(self.mean_limit) > MAX_STEPS:
            raise BadValueError(
                "mean_limit", f"a load has at most {MAX_STEPS} limits and steps together"
            )
        most_a = max(
            abs(end) for each in (current_a, *(s.current_a for s in steps)) for end in each
        )
        most_w = self.voltage_v.high * most_a
        if self.power_w.low > most_w * (1 + 1e-6):
            raise BadValueError(
                "power_w", f"its minimum is above the {most_w:g} W that voltage and current allow"
            )
