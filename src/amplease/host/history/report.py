"""A history as the report of a run."""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import groupby, islice
from pathlib import Path

from amplease.base.ranges import Range
from amplease.bms_node.history.layout import SampleRow
from amplease.host.history.archive import Archive, Moment
from amplease.host.history.period import utc_in_words
from amplease.host.history.summary import Summary
from amplease.host.report.run import write_run_report
from amplease.protocol.events import (
    Ended,
    Granted,
    GrantEvent,
    Refused,
    Revoked,
    Sample,
    Switched,
)
from amplease.protocol.messages import Reason
from amplease.protocol.state import BatteryReading
from amplease.sim.runners.result import LoadResult, Result

_MOST_GROUPS = 10_000
_REASONS = {reason.word for reason in Reason}


def write_history_report(path: Path, archive: Archive, summary: Summary) -> None:
    assert summary.start is not None
    title = f"History from {utc_in_words(summary.start.wall_s)}"
    write_run_report(path, title, as_result(archive, summary))


def as_result(archive: Archive, summary: Summary) -> Result:
    duration_s = max(summary.end.time_s if summary.end else 0.0, 1.0)
    result = Result(duration_s, _loads(archive, duration_s), counted_c=summary.counted_c)
    for at, anomaly in summary.anomalies:
        result.anomalies.append(replace(anomaly, t_s=at.time_s))
        result.dates[at.time_s] = utc_in_words(at.wall_s)
    group_size = math.ceil(summary.samples / _MOST_GROUPS)
    for boot, rows in groupby(archive.samples(), key=lambda row: row[0].boot):
        _add_samples(result, rows, group_size)
        last = result.samples[-1].reading
        if (end_s := archive.end_of_boot_s(boot)) < duration_s:  # Nothing is known of an outage.
            result.samples += [
                Sample(end_s, "", x) for x in (last, replace(last, current_a=math.nan))
            ]
            result.granted_a.append((end_s, 0.0, 0.0))
        else:
            result.samples.append(Sample(duration_s, "", last))
    return result


def _add_samples(result: Result, rows: Iterator[tuple[Moment, SampleRow]], group_size: int) -> None:
    """Of each group, the samples with the least and the most current."""
    while group := list(islice(rows, group_size)):
        by_current = sorted(group, key=lambda row: row[1].current_a)
        for at, row in sorted({by_current[0], by_current[-1]}, key=lambda row: row[0]):
            t_s = max(0.0, at.time_s - row.span_s / 2)
            granted_a = Range(row.granted_min_a, row.granted_max_a)
            reading = BatteryReading(
                row.current_a, granted_a, row.voltage_v, row.temperature_c, row.soc
            )
            result.samples.append(Sample(t_s, "", reading))
            result.granted_a.append((t_s, *granted_a))


def _loads(archive: Archive, duration_s: float) -> dict[str, LoadResult]:
    """One lane for each name on each node, however often it ran."""
    loads: dict[tuple[str, str], LoadResult] = {}
    for boot, stored_events in groupby(archive.events(earlier=True), key=lambda each: each.at.boot):
        spans: dict[int, list[float]] = {}  # Those still open, by grant.
        revocations: dict[int, Revoked] = {}
        end_s = min(archive.end_of_boot_s(boot), duration_s)
        for at, event, _ in stored_events:
            if not isinstance(event, Granted | Refused | GrantEvent):
                continue
            label = event.grant if isinstance(event, Granted) else event.load
            load = loads.setdefault((label.node, label.name), LoadResult(label.name, label.token))
            if isinstance(event, Switched) and event.on:
                spans[event.id] = [max(0.0, at.time_s), end_s]
                load.on.append(spans[event.id])
            elif isinstance(event, Switched | Ended) and event.id in spans:
                spans.pop(event.id)[1] = at.time_s
            if isinstance(event, Revoked):
                revocations[event.id] = event
            elif isinstance(event, Refused) and at.time_s >= 0:
                load.end_run("rejected", _reason(event), event.text)
            elif isinstance(event, Ended) and at.time_s >= 0:
                load.end_run(*_ending(event, revocations.pop(event.id, None)))
    for load in loads.values():
        early = sum(span[1] <= 0 for span in load.on)  # Over before the period began.
        load.on = load.on[early:]
        load.endings = {max(0, count - early): end for count, end in load.endings.items()}
    return _named({key: load for key, load in loads.items() if load.on or load.runs})


def _ending(ended: Ended, revoked: Revoked | None) -> tuple[str, str | None, str]:
    reason = _reason(ended)
    if reason == Reason.LEASE_EXPIRED.word:
        return "expired", reason, ""
    if revoked:
        return "preempted" if revoked.preempted else "revoked", reason, revoked.text
    return "revoked" if reason else "completed", reason, ""


def _reason(event: Refused | Ended) -> str | None:
    """Only a known word, as the plot does not escape it."""
    return event.reason if event.reason in _REASONS else "unknown"


def _named(loads: dict[tuple[str, str], LoadResult]) -> dict[str, LoadResult]:
    named: dict[str, LoadResult] = {}
    for (node, _), load in loads.items():
        while load.name in named:
            load.name += f" ({node})"
        named[load.name] = load
    return named
