"""A history as the report of a run."""

import math
from collections.abc import Iterator
from itertools import groupby, islice
from pathlib import Path

from amplease.bms_node.history.layout import Sample
from amplease.host.history.archive import Archive, Happening, Moment
from amplease.host.history.period import utc_in_words
from amplease.host.history.summary import Summary
from amplease.host.report.run import write_run_report
from amplease.protocol.messages import Reason
from amplease.sim.result import Anomaly, LoadResult, Result

_MOST_GROUPS = 10_000
_REASONS = {reason.word for reason in Reason}


def write_history_report(path: Path, archive: Archive, summary: Summary) -> None:
    assert summary.start is not None
    title = f"History from {utc_in_words(summary.start.wall_s)}"
    write_run_report(path, title, as_result(archive, summary))


def as_result(archive: Archive, summary: Summary) -> Result:
    duration_s = max(summary.end.time_s if summary.end else 0.0, 1.0)
    result = Result(duration_s, 0.0, _loads(archive, duration_s), counted_c=summary.counted_c)
    for at, _, _, data in summary.anomalies:
        found = data["kind"], data["loads"], data["evidence"], data["current_a"]
        result.anomalies.append(Anomaly(at.time_s, *found))
        result.dates[at.time_s] = utc_in_words(at.wall_s)
    group_size = math.ceil(summary.samples / _MOST_GROUPS)
    for boot, rows in groupby(archive.samples(), key=lambda row: row[0].boot):
        _add_samples(result, rows, group_size)
        if (end_s := archive.end_of_boot_s(boot)) < duration_s:  # Nothing is known of an outage.
            for current_a in (result.samples[-1]["current_a"], math.nan):
                result.samples.append({**result.samples[-1], "t_s": end_s, "current_a": current_a})
            result.granted_a.append((end_s, 0.0, 0.0))
        else:
            result.samples.append({**result.samples[-1], "t_s": duration_s})
    return result


def _add_samples(result: Result, rows: Iterator[tuple[Moment, Sample]], group_size: int) -> None:
    """Of each group, the samples with the least and the most current."""
    while group := list(islice(rows, group_size)):
        by_current = sorted(group, key=lambda row: row[1].current_a)
        for at, sample in sorted({by_current[0], by_current[-1]}, key=lambda row: row[0]):
            t_s = max(0.0, at.time_s - sample.span_s / 2)
            result.samples.append({**sample._asdict(), "t_s": t_s})
            result.granted_a.append((t_s, sample.granted_min_a, sample.granted_max_a))


def _loads(archive: Archive, duration_s: float) -> dict[str, LoadResult]:
    """One lane for each name on each node, however often it ran."""
    loads: dict[tuple[str, str], LoadResult] = {}
    for boot, happenings in groupby(archive.events(earlier=True), key=lambda each: each.at.boot):
        spans: dict[int, list[float]] = {}  # Those still open, by grant.
        revocations: dict[int, Happening] = {}
        end_s = min(archive.end_of_boot_s(boot), duration_s)
        for happening in happenings:
            at, event, text, data = happening
            if event not in ("granted", "refused", "switched", "revoked", "ended"):
                continue
            key = data["node"], data["name"]
            load = loads.setdefault(key, LoadResult(data["name"], data["token"]))
            if event == "switched" and data["on"]:
                spans[data["id"]] = [max(0.0, at.time_s), end_s]
                load.on.append(spans[data["id"]])
            elif event in ("switched", "ended") and data["id"] in spans:
                spans.pop(data["id"])[1] = at.time_s
            if event == "revoked":
                revocations[data["id"]] = happening
            elif event == "refused" and at.time_s >= 0:
                load.end_run("rejected", _reason(happening), text)
            elif event == "ended" and at.time_s >= 0:
                load.end_run(*_ending(happening, revocations.pop(data["id"], None)))
    for load in loads.values():
        early = sum(span[1] <= 0 for span in load.on)  # Over before the period began.
        load.on = load.on[early:]
        load.endings = {max(0, count - early): end for count, end in load.endings.items()}
    return _named({key: load for key, load in loads.items() if load.on or load.runs})


def _ending(ended: Happening, revoked: Happening | None) -> tuple[str, str | None, str]:
    reason = _reason(ended)
    if reason == Reason.LEASE_EXPIRED.word:
        return "expired", reason, ""
    if revoked:
        return "preempted" if revoked.data["preempted"] else "revoked", reason, revoked.text
    return "revoked" if reason else "completed", reason, ""


def _reason(happening: Happening) -> str | None:
    """Only a known word, as the plot does not escape it."""
    return happening.data["reason"] if happening.data["reason"] in _REASONS else "unknown"


def _named(loads: dict[tuple[str, str], LoadResult]) -> dict[str, LoadResult]:
    named: dict[str, LoadResult] = {}
    for (node, _), load in loads.items():
        while load.name in named:
            load.name += f" ({node})"
        named[load.name] = load
    return named
