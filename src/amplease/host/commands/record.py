"""`amplease record`."""

from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from amplease.base.errors import AmpleaseError, InputError
from amplease.host.console.link_options import BmsAddress, Config, KeyFile, choose_link
from amplease.host.console.options import AsJson, check_outputs

if TYPE_CHECKING:
    from amplease.host.recording.capture import Capture
    from amplease.host.recording.verdicts import Verdict
    from amplease.node_runtime.link.settings import LmsLink

_MOST_ROWS = 200

Out = Annotated[Path, typer.Option("--out", "-o", metavar="SCENARIO.toml", help="The scenario.")]
Pulses = Annotated[
    Path | None,
    typer.Option(metavar="PULSES.csv", help="The pulses. Default: SCENARIO-pulses.csv."),
]
Duration = Annotated[
    float | None, typer.Option(metavar="S", help="How long. Default: until Ctrl-C.")
]


def register(app: typer.Typer) -> None:
    app.command(epilog="Example: amplease record --config bms.toml -o run.toml")(record)


def record(
    out: Out,
    pulses: Pulses = None,
    duration_s: Duration = None,
    config: Config = None,
    bms: BmsAddress = None,
    key_file: KeyFile = None,
    as_json: AsJson = False,
) -> None:
    """Save a live run as a scenario and a pulse file, for `replay`."""
    import asyncio
    from dataclasses import asdict

    from amplease.host.console.terminal import progress, say
    from amplease.host.recording import saving
    from amplease.node_runtime.command_line import print_json
    from amplease.sim.scenario.file import MAX_DURATION_S

    if duration_s is not None and not 0 < duration_s <= MAX_DURATION_S:
        raise InputError(f"--duration-s: must be above 0 and at most {MAX_DURATION_S:,.0f}")
    link = choose_link(config, bms, key_file)
    pulses = pulses or out.parent / f"{out.stem}-pulses.csv"
    check_outputs([out, pulses], [path for path in (config, link.key_file) if path])
    saving.check_writable(out)
    saving.check_writable(pulses)
    capture = asyncio.run(_record_and_save(link, duration_s, out, pulses))
    count = len(capture.pulse_times_s)
    say(
        f"Saved {capture.recorded_s:.1f} s in {out}, and {count:,} pulses in {pulses}.", stderr=True
    )
    with progress("checking by replay", capture.recorded_s) as advance_to:
        verdicts = saving.judge_again(capture, out, pulses, advance_to)
    if as_json:
        print_json(
            {
                "scenario": str(out),
                "pulses": str(pulses),
                "duration_s": capture.recorded_s,
                "pulse_count": count,
                "cut_short": capture.cut_short,
                "notes": saving.caveats(capture),
                "replay_agrees": not any(verdict.why for verdict in verdicts),
                "anomalies": [asdict(verdict) for verdict in verdicts],
            }
        )
    else:
        _show(verdicts, saving.caveats(capture)[bool(capture.cut_short) :])
    if capture.cut_short:
        raise AmpleaseError(
            f"the recording ends at {capture.recorded_s:.1f} s: {capture.cut_short}"
        )


async def _record_and_save(
    link: "LmsLink", duration_s: float | None, out: Path, pulses: Path
) -> "Capture":
    from amplease.host.console.terminal import progress, say
    from amplease.host.monitor.running import stop_on_signals
    from amplease.host.recording import capture, saving
    from amplease.host.simulate.summary import show_event
    from amplease.node_runtime.link.bms_client import connect
    from amplease.protocol.events import Event

    announced = False

    def show(so_far: capture.Capture, events: list[Event]) -> None:
        nonlocal announced
        if not announced:
            say(f"Recording the BMS at {link}. Ctrl-C stops and saves.", stderr=True)
            announced = True
        for event in events:
            if event.text:
                show_event(event, stderr=True)
        advance_to(so_far.recorded_s)

    def show_if_possible(so_far: capture.Capture, events: list[Event]) -> None:
        # A closed terminal must not cost the recording. On a closed pipe, rich would exit.
        with suppress(OSError, SystemExit):
            show(so_far, events)

    async with connect(link) as client:
        with progress("recording", duration_s) as advance_to:
            made = await capture.record(client, duration_s, stop_on_signals(), show_if_possible)
            saving.save(made, out, pulses)  # Here, a second Ctrl-C cannot interrupt it.
    return made


def _show(verdicts: list["Verdict"], notes: list[str]) -> None:
    from amplease.host.console.terminal import print_table, say

    def when(t_s: float | None) -> str:
        return "none" if t_s is None else f"{t_s:.2f} s"

    for note in notes:
        say((note, "yellow"))
    differing = sum(bool(verdict.why) for verdict in verdicts)
    shown = sorted(verdicts, key=lambda verdict: not verdict.why)[:_MOST_ROWS]
    if shown:
        print_table(
            ["anomaly", "suspects", "live", "replay", "why they differ" if differing else ""],
            (
                [v.kind, ", ".join(v.loads), when(v.live_s), when(v.replay_s), v.why or ""]
                for v in shown
            ),
        )
    if differing:
        say((f"Replay differs on {differing} of {len(verdicts)} anomalies.", "yellow"))
    else:
        say(f"Replay agrees{'' if verdicts else ': no anomalies'}.")
