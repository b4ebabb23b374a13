"""The result of a bench run, for the terminal."""

from collections.abc import Sequence
from pathlib import Path

from amplease.base.errors import AmpleaseError
from amplease.host.console.terminal import print_table, say
from amplease.node_runtime.command_line import print_json
from amplease.protocol.events import Event
from amplease.sim.runners.expectation_checks import Check
from amplease.sim.runners.result import LoadResult, Result

_MOST_ROWS = 200
_OUTCOME_STYLES = {"completed": "green", "pending": "dim", "revoked": "red"}
_EVENT_STYLES = {"anomaly": "bold red", "revoked": "red", "refused": "yellow", "fault": "yellow"}


def show_event(event: Event, *, stderr: bool = False) -> None:
    say(
        (f"{event.t_s:7.2f} s", "dim"),
        (event.text, _EVENT_STYLES.get(event.event, "")),
        stderr=stderr,
    )


def show_result(
    result: Result, title: str, report: Path | None, *, as_json: bool, **more: object
) -> None:
    if report:
        from amplease.host.report.run import write_run_report

        write_run_report(report, title, result)
    if as_json:
        print_json({**result.to_json(), "report": report and str(report), **more})
        return
    loads = result.notable_loads(_MOST_ROWS)
    print_table(["load", "token", "outcome", "reason", "on"], map(_row, loads))
    if len(loads) < len(result.loads):
        say(f"and {len(result.loads) - len(loads)} more loads, which --json lists")
    say("")
    for anomaly in result.anomalies[:_MOST_ROWS]:
        suspects = f" ({', '.join(anomaly.loads)})" if anomaly.loads else ""
        say(
            (f"{anomaly.t_s:7.2f} s", "dim"),
            (f"{anomaly.kind}{suspects}:", "bold red"),
            anomaly.evidence,
        )
    if len(result.anomalies) > _MOST_ROWS:
        say(f"and {len(result.anomalies) - _MOST_ROWS} more anomalies, which --json lists")
    if not result.anomalies:
        say("No anomalies.")
    if report:
        say(f"Wrote {report}")


def show_checks(checks: Sequence[Check], *, as_json: bool) -> None:
    """Say what differs from the scenario's expectations, and fail if anything does."""
    unmet = [check for check in checks if not check.met]
    for check in unmet[:_MOST_ROWS]:
        say(("Not as expected:", "bold red"), str(check), stderr=as_json)
    if unmet:
        raise AmpleaseError(f"expectations not met: {len(unmet)} of {len(checks)}")
    if checks and not as_json:
        say((f"Expectations met: {len(checks)} of {len(checks)}.", "green"))


def _row(load: LoadResult) -> list[str | tuple[str, str]]:
    outcome = load.outcome, _OUTCOME_STYLES.get(load.outcome, "yellow")
    return [load.name, f"0x{load.token:04X}", outcome, load.reason or "", load.on_in_words()]
