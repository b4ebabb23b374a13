"""`amplease history`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from amplease.base.errors import AmpleaseError
from amplease.host.console.options import AsJson, Report, check_outputs

if TYPE_CHECKING:
    from amplease.bms_node.saved import Saved
    from amplease.host.history.summary import Summary

_MOST_SHOWN = 20

Source = Annotated[
    Path,
    typer.Argument(
        metavar="SOURCE",
        help="A BMS's config, its state_dir, or a history.db.",
        show_default=False,
    ),
]
Measurements = Annotated[
    Path | None, typer.Option("--out", "-o", metavar="OUT.csv", help="Write the measurements.")
]
Events = Annotated[
    Path | None, typer.Option(metavar="OUT.csv", help="Write grants, anomalies and other events.")
]
Since = Annotated[
    str | None, typer.Option(metavar="DATE", help='Such as 2026-03-01 or "2026-03-01 14:30".')
]
Until = Annotated[str | None, typer.Option(metavar="DATE", help="A date alone includes that day.")]
Last = Annotated[
    str | None, typer.Option(metavar="TIME", help="Such as 24h or 7d, up to the newest record.")
]


def register(app: typer.Typer) -> None:
    example = "Example: amplease history bms.toml --last 24h -o day.csv --report day.html"
    app.command(epilog=example)(history)


def history(
    source: Source,
    out: Measurements = None,
    events: Events = None,
    report: Report = None,
    since: Since = None,
    until: Until = None,
    last: Last = None,
    as_json: AsJson = False,
) -> None:
    """Sum up or export what a BMS has recorded. A running one saves every 20 s."""
    from amplease.host.console.terminal import progress, say_notes
    from amplease.host.history import export
    from amplease.host.history.archive import locate, open_archive
    from amplease.host.history.period import parse_period
    from amplease.host.history.summary import summarise
    from amplease.node_runtime.command_line import print_json

    period = parse_period(since, until, last)
    path = locate(source)
    outputs = {"output": out, "events_output": events, "report": report}
    beside = [path.with_name(path.name + suffix) for suffix in ("-wal", "-shm")]
    check_outputs(list(outputs.values()), [source, path, *beside])
    with progress("reading the history", 4) as advance_to, open_archive(path, period) as archive:
        summary = summarise(archive)
        if summary.start is None and any(outputs.values()):
            raise AmpleaseError(f"{path}: has no records in that period, so nothing was written")
        advance_to(1)
        if out:
            export.write_samples(out, archive)
        advance_to(2)
        if events:
            export.write_events(events, archive)
        advance_to(3)
        if report:
            from amplease.host.history.report import write_history_report

            write_history_report(report, archive, summary)
    if as_json:
        state = {"gauge": vars(archive.saved.gauge), "latched": archive.saved.latched}
        written = {key: target and str(target) for key, target in outputs.items()}
        print_json({"file": str(path), **summary.to_json(), **state, **written})
        return
    _show(summary, archive.saved)
    say_notes((), (), out, events, report)


def _show(summary: "Summary", saved: "Saved") -> None:
    from amplease.host.console.terminal import say
    from amplease.host.history.period import utc_in_words

    soc = "unknown" if saved.gauge.soc is None else f"{saved.gauge.soc:.1%}"
    say(f"Charge last saved: {soc}. Latched faults: {', '.join(saved.latched) or 'none'}.")
    if summary.start is None or summary.end is None:
        say("No records in that period.")
        return
    say(f"From {utc_in_words(summary.start.wall_s)} to {utc_in_words(summary.end.wall_s)}")
    way = "charged" if summary.counted_c < 0 else "discharged"
    say(
        f"Boots: {summary.boots:,}. Measurements: {summary.samples:,}. Events: {summary.events:,}.",
        f"Anomalies: {summary.anomaly_count:,}.",
        f"Net {way}: {abs(summary.counted_c) / 3.6:,.1f} mAh.",
    )
    if summary.anomaly_count > _MOST_SHOWN:
        say(f"The last {_MOST_SHOWN} anomalies; --events writes them all:")
    for at, anomaly in summary.anomalies[-_MOST_SHOWN:]:
        say((utc_in_words(at.wall_s), "dim"), (anomaly.text, "red"))
