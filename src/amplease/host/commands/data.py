"""`amplease data`."""

from dataclasses import asdict, fields, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from amplease.host.console.options import AsJson, Out, Report, check_outputs
from amplease.host.data.cycle_choice import EVERY
from amplease.host.data.options import CHOICES, Read, ReadOptions
from amplease.node_runtime.command_line import print_json

if TYPE_CHECKING:
    from amplease.host.data import Recording

DataFile = Annotated[Path, typer.Argument(metavar="FILE", show_default=False)]

_KEYS = "\n".join(
    [
        "\b",
        "Keys of --read:",
        "  time, current, voltage, temperature, ambient, counter, mode, soc, cycle_column:",
        "      a column's heading or number, or none",
        "  sheet: a workbook's sheet, or a MATLAB file's struct",
        "  cycles: which to read, as in 3, 2-5, 1,last or, for one file of several, FILE:3",
        *(f"  {key}: {', '.join(choices)}" for key, choices in CHOICES.items()),
    ]
)


def register(app: typer.Typer) -> None:
    group = typer.Typer(
        help="Read a cycler's export, a MATLAB file or a plain CSV.",
        epilog="Example: amplease data info test.xlsx",
        no_args_is_help=True,
    )
    group.command(epilog=f"{_KEYS}\n\nExample: amplease data info log.csv --read current_unit=mA")(
        info
    )
    group.command(epilog="Example: amplease data convert test.xlsx -o test.bdf.csv")(convert)
    group.command(epilog="Example: amplease data cycles aged.xlsx --report health.html")(cycles)
    app.add_typer(group, name="data")


def info(path: DataFile, read: Read = None, report: Report = None, as_json: AsJson = False) -> None:
    """Say what a file holds, and what was assumed in reading it."""
    from amplease.host.console.inputs import read_field_log
    from amplease.host.data.report import write_recording_report

    check_outputs([report], [path])
    recording = read_field_log(path, ReadOptions.parse(read))
    if report:
        write_recording_report(report, recording)
    _show(recording, report, as_json=as_json)


def convert(path: DataFile, out: Out, read: Read = None, as_json: AsJson = False) -> None:
    """Write a file again in Battery Data Format."""
    from amplease.host.console.inputs import read_field_log
    from amplease.host.console.terminal import progress
    from amplease.host.data import write_csv
    from amplease.host.data.report import bdf_columns

    check_outputs([out], [path])
    recording = read_field_log(path, ReadOptions.parse(read))
    with progress("writing", 1.0) as advance_to:
        write_csv(out, bdf_columns(recording), advance_to)
    _show(recording, out, as_json=as_json)


def cycles(
    path: DataFile,
    out: Annotated[
        Path | None, typer.Option("--out", "-o", metavar="FILE", help="Write the table as CSV.")
    ] = None,
    read: Read = None,
    report: Report = None,
    as_json: AsJson = False,
) -> None:
    """Give each cycle's capacity, energy, efficiency and resistance, and the fade."""
    import numpy as np

    from amplease.host.console.inputs import read_test
    from amplease.host.console.terminal import print_table, say, say_notes
    from amplease.host.data import write_csv
    from amplease.host.data.health import measures
    from amplease.host.data.health import report as shown

    check_outputs([out, report], [path])
    options = ReadOptions.parse(read)
    recording = read_test(path, replace(options, cycles=options.cycles or EVERY))
    parts = measures.split(recording)
    found = measures.measure(recording, parts)
    fade = measures.fade(found)
    if out:
        keys = [field.name for field in fields(measures.Cycle)]
        write_csv(out, {key: np.array([getattr(c, key) for c in found], float) for key in keys})
    if report:
        shown.write_cycles_report(report, recording, parts, found, fade)
    notes = [*shown.notes(recording, found, fade), *recording.assumptions]
    if as_json:
        rows = [asdict(cycle) for cycle in found]
        print_json({"cycles": rows, "fade": fade and asdict(fade), "assumptions": notes})
        return
    print_table(shown.HEADINGS, shown.table_rows(found))
    for title, value in shown.figures(found, fade).items():
        say((f"{title:24}", "bold"), value)
    say_notes(notes, (), out, report)


def _show(recording: "Recording", written: Path | None, *, as_json: bool) -> None:
    from amplease.host.console.terminal import say, say_notes
    from amplease.host.data.report import figures, summarise

    summary = summarise(recording)
    if as_json:
        print_json(summary)
        return
    columns = ", ".join(f'{key} "{heading}"' for key, heading in recording.headings.items())
    for title, value in (figures(summary) | {"Columns": columns}).items():
        say((f"{title:24}", "bold"), value)
    say_notes(recording.assumptions, (), written)
