"""Compares a run with what its scenario expects."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from amplease.base.ranges import Range
from amplease.base.schema import entry
from amplease.sim.runners.result import LoadResult, Result
from amplease.sim.scenario.expectations import ExpectedOfLoad, ExpectedOfRun
from amplease.sim.scenario.file import Scenario

_ROUNDING = 1e-6
_MOST_KINDS = 8

_Comparison = tuple[str, str, str, bool]  # A check, with its key for a place.


@dataclass(frozen=True)
class Check:
    place: str
    expected: str
    found: str
    met: bool

    def __str__(self) -> str:
        return f"{self.place}: expected {self.expected}, found {self.found}"


def check_expectations(scenario: Scenario, result: Result) -> list[Check]:
    """One check for each expectation that the scenario states, met or not."""
    checks = [
        Check(f"load{entry(index, load.name)}.expect.{key}", expected, found, met)
        for index, load in enumerate(scenario.load)
        for key, expected, found, met in _of_load(load.expect, result.loads[load.name])
    ]
    for key, expected, found, met in _of_run(scenario.expect, result):
        checks.append(Check(f"expect.{key}", expected, found, met))
    return checks


def on_time_s(load: LoadResult) -> float:
    return sum(off_s - on_s for on_s, off_s in load.on)


def peak_current_a(result: Result) -> float:
    """The most that the battery gave. Charging is not counted."""
    return max([0.0, *(current_a for _, current_a in result.true_a)])


def _of_load(expected: ExpectedOfLoad, load: LoadResult) -> Iterator[_Comparison]:
    if expected.outcome:
        found = load.outcome + (f" ({load.reason})" if load.reason else "")
        yield "outcome", expected.outcome, found, expected.outcome == load.outcome
    if expected.reason:
        found = load.reason or "none"
        yield "reason", expected.reason, found, expected.reason.lower() == found
    if expected.off_by_s is not None:
        off_s = load.on[-1][1] if load.on else None
        yield (
            "off_by_s",
            f"it off by {expected.off_by_s:g} s",
            "it never on" if off_s is None else f"it on until {round(off_s, 6):.10g} s",
            off_s is None or off_s <= expected.off_by_s + _ROUNDING,
        )
    if expected.on_s:
        yield _within("on_s", expected.on_s, on_time_s(load), " s")
    if expected.duty:
        yield _within("duty", expected.duty, load.duty if load.on else 0.0, "")


def _of_run(expected: ExpectedOfRun, result: Result) -> Iterator[_Comparison]:
    if expected.anomalies is not None:
        wanted = [kind.lower() for kind in expected.anomalies]
        found = [anomaly.kind for anomaly in result.anomalies]
        pairs = enumerate(zip(wanted, found, strict=False))
        same = next((i for i, (a, b) in pairs if a != b), min(len(wanted), len(found)))
        first = same if max(len(wanted), len(found)) > _MOST_KINDS and wanted != found else 0
        yield "anomalies", _kinds(wanted, first), _kinds(found, first), wanted == found
    if expected.peak_current_a:
        yield _within("peak_current_a", expected.peak_current_a, peak_current_a(result), " A")


def _within(key: str, expected: Range, found: float, unit: str) -> _Comparison:
    met = expected.low - _ROUNDING <= found <= expected.high + _ROUNDING
    return key, f"{expected.low:g} to {expected.high:g}{unit}", f"{round(found, 6):.10g}{unit}", met


def _kinds(kinds: Sequence[str], first: int) -> str:
    """A long list is shown from the first difference on."""
    more = len(kinds) - first - _MOST_KINDS
    words = ", ".join(kinds[first : first + _MOST_KINDS]) or "none"
    return f"after the first {first}, " * bool(first) + words + f" and {more} more" * (more > 0)
