"""What a scenario says should happen: its `expect` tables."""

from dataclasses import dataclass
from typing import Annotated, Literal

from amplease.base.ranges import MAX_AMPS, Range
from amplease.base.schema import Limits, Seconds

Outcome = Literal["completed", "rejected", "revoked", "preempted", "expired", "pending"]
Word = Annotated[str, Limits(1, 64)]


@dataclass(frozen=True)
class ExpectedOfLoad:
    outcome: Outcome | None = None
    reason: Word | None = None  # "none": it has no reason.
    off_by_s: Seconds | None = None
    on_s: Annotated[Range, Limits()] | None = None
    duty: Annotated[Range, Limits(0, 1)] | None = None


@dataclass(frozen=True)
class ExpectedOfRun:
    anomalies: Annotated[tuple[Word, ...], Limits(0, 100_000)] | None = None
    peak_current_a: Annotated[Range, Limits(0, MAX_AMPS)] | None = None
