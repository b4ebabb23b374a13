"""`amplease cell`."""

from dataclasses import asdict, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, TypeVar

import typer

from amplease.base.errors import InputError
from amplease.host.console.options import (
    AsJson,
    Between,
    Out,
    Profile,
    Report,
    Shape,
    add_group,
    check_outputs,
)
from amplease.host.data.options import Read, ReadOptions
from amplease.node_runtime.command_line import print_json

if TYPE_CHECKING:
    from amplease.host.data import Recording
    from amplease.host.fit import Fit, FitOptions

T = TypeVar("T")

Tests = Annotated[list[Path], typer.Argument(metavar="FILE...", show_default=False)]
CellName = Annotated[
    str, typer.Argument(metavar="CELL", help="A cell file, or a name such as builtin:lg-m50.")
]
# Options that take a list do so only that a repeat is not lost in silence.
OcvFile = Annotated[
    list[Path] | None,
    typer.Option(
        metavar="FILE",
        help="A slow discharge and charge, a table soc,voltage_v, or a like cell. "
        "Default: the slowest steady discharge among the tests.",
    ),
]
Capacity = Annotated[
    list[float] | None, typer.Option(metavar="X", help="Default: the slow cycle's, or else fitted.")
]
EachSoc = Annotated[
    list[float] | None,
    typer.Option(
        metavar="X", help="How full tests start: once, or once each. Default: by voltage."
    ),
]
EachAmbient = Annotated[
    list[float] | None,
    typer.Option(metavar="X", help="For tests that have no temperature: once, or once each."),
]
StartSoc = Annotated[
    list[float] | None, typer.Option(metavar="X", help="How full the cell starts. Default: 1.")
]
OneAmbient = Annotated[
    list[float] | None, typer.Option(metavar="X", help="For a file that has no temperature.")
]
Rating = Annotated[
    float | None,
    typer.Option(metavar="X", help="From the data sheet. Default: the like cell's, or cautious."),
]
Pairs = Annotated[
    int | None, typer.Option(metavar="N", help="RC pairs. Default: 4 or 5, by the tests.")
]
Constant = Annotated[
    bool, typer.Option("--constant", help="One value for each parameter, and the OCV as given.")
]
Hysteresis = Annotated[
    bool | None,
    typer.Option("--hysteresis/--no-hysteresis", help="Default: fitted, unless --constant."),
]
WithTemperature = Annotated[
    bool, typer.Option("--with-temperature", help="Also write temperature_c, as a cycler would.")
]


def register(app: typer.Typer) -> None:
    add_group(
        app,
        "cell",
        "Fit a model of your cell, predict with it, or export it.",
        (fit, "pulses.csv drive.csv --ocv slow.csv -o cell.toml --report fit.html"),
        (predict, "builtin:lg-m50 profile.csv --soc0 0.9 -o out.csv"),
        (export, "cell.toml -o my_cell.py"),
    )


def fit(
    paths: Tests,
    out: Out,
    ocv: OcvFile = None,
    capacity_ah: Capacity = None,
    soc0: EachSoc = None,
    rc: Pairs = None,
    constant: Constant = False,
    hysteresis: Hysteresis = None,
    between: Between = Shape.LINEAR,
    ambient_c: EachAmbient = None,
    min_voltage_v: Rating = None,
    max_voltage_v: Rating = None,
    max_current_a: Rating = None,
    max_charge_current_a: Rating = None,
    read: Read = None,
    report: Report = None,
    as_json: AsJson = False,
) -> None:
    """Fit a cell to any number of tests, at one temperature or several."""
    from amplease.cell.file import save_cell
    from amplease.host.console.inputs import by_note, read_test
    from amplease.host.console.terminal import progress
    from amplease.host.fit import FitOptions, fit_cell
    from amplease.host.fit.fitting import rounded
    from amplease.host.fit.ocv_file import in_series, ocv_among, read_ocv
    from amplease.host.fit.report import write_fit_report

    check_outputs([out, report], [*paths, *(ocv or ())])
    ocv_path = _once("--ocv", ocv)
    options = FitOptions(
        _once("--capacity-ah", capacity_ah),
        soc0 or None,
        rc,
        constant,
        hysteresis,
        between.value,
        check=True,
        min_voltage_v=min_voltage_v,
        max_voltage_v=max_voltage_v,
        max_current_a=max_current_a,
        max_charge_current_a=max_charge_current_a,
    )
    reading = ReadOptions.parse(read)
    recordings = [read_test(path, reading) for path in paths]
    recordings, options = _at_ambient(recordings, options, ambient_c or [])
    curve, ocv_notes = read_ocv(ocv_path, reading) if ocv_path else ocv_among(recordings)
    curve, series_notes = in_series(curve, recordings)
    notes = {each.source: each.assumptions for each in recordings}
    notes[curve.source] = tuple(
        dict.fromkeys(notes.get(curve.source, ()) + ocv_notes + series_notes)
    )
    with progress("fitting", 1.0) as advance_to:
        found = fit_cell(recordings, curve, options, advance_to)
    name = out.stem.encode(errors="replace").decode()
    found = replace(
        found,
        cell=rounded(replace(found.cell, name=name)),
        assumptions=(*by_note(notes), *found.assumptions),
    )
    save_cell(out, found.cell)
    if report:
        write_fit_report(report, found)
    _show_fit(found, out, as_json=as_json)


def predict(
    cell: CellName,
    profile: Profile,
    out: Out,
    soc0: StartSoc = None,
    ambient_c: OneAmbient = None,
    between: Between = Shape.LINEAR,
    with_temperature: WithTemperature = False,
    read: Read = None,
    report: Report = None,
    as_json: AsJson = False,
) -> None:
    """Write a cell's voltage and state of charge for a profile of current."""
    from amplease.cell.file import cell_path, load_cell
    from amplease.host import fit as fitting
    from amplease.host.console.inputs import read_test
    from amplease.host.console.terminal import progress, say, say_notes
    from amplease.host.data import write_csv
    from amplease.host.fit.report import write_prediction_report

    check_outputs([out, report], [cell_path(cell), profile])
    model = load_cell(cell)
    given = read_test(profile, ReadOptions.parse(read), need_voltage=False)
    start, celsius = _once("--soc0", soc0 or [1.0]), _once("--ambient-c", ambient_c)
    found = fitting.predict(model, given, start or 0.0, ambient_c=celsius, between=between.value)
    columns = {"time_s": given.time_s, "current_a": given.current_a}
    columns |= {"voltage_v": found.voltage_v, "soc": found.soc}
    if with_temperature:
        columns["temperature_c"] = found.temperature_c
    with progress("writing", 1.0) as advance_to:
        write_csv(out, columns, advance_to)
    if report:
        write_prediction_report(report, model.name or cell, found)
    low_v, high_v = float(found.voltage_v.min()), float(found.voltage_v.max())
    warmest_c = float(found.temperature_c.max())
    if as_json:
        print_json(
            {
                "rows": len(given.time_s),
                "voltage_v": [low_v, high_v],
                "end_soc": float(found.soc[-1]),
                "max_temperature_c": warmest_c,
                "rmse_v": found.rmse_v,
                "assumptions": given.assumptions,
                "warnings": found.warnings,
            }
        )
        return
    say(f"{low_v:.3f} to {high_v:.3f} V, up to {warmest_c:.1f} °C, ending {found.soc[-1]:.1%} full")
    if found.rmse_v is not None:
        say(f"RMSE against the measured voltage: {1e3 * found.rmse_v:.1f} mV")
    say_notes(given.assumptions, found.warnings, out)


def export(cell: CellName, out: Out, as_json: AsJson = False) -> None:
    """Write a cell as a Python module for PyBaMM's Thevenin model."""
    from amplease.base.files import write_text
    from amplease.cell.file import cell_path, load_cell
    from amplease.cell.pybamm_export import left_out, pybamm_module
    from amplease.host.console.terminal import say_notes

    check_outputs([out], [cell_path(cell)])
    model = load_cell(cell)
    write_text(out, pybamm_module(model))
    if as_json:
        print_json({"warnings": left_out(model)})
    else:
        say_notes((), tuple(left_out(model)), out)


def _once(flag: str, values: list[T] | None) -> T | None:
    if values and len(set(values)) > 1:
        raise InputError(f"{flag}: is given {len(values)} times, and takes one value")
    return values[0] if values else None


def _at_ambient(
    tests: list["Recording"], options: "FitOptions", given_c: list[float]
) -> tuple[list["Recording"], "FitOptions"]:
    """Given once for each test, it is the temperature of those among them that recorded none."""
    checked = [replace(options, ambient_c=celsius) for celsius in given_c]
    if len(given_c) <= 1:
        return tests, checked[0] if checked else options
    if len(given_c) != len(tests):
        raise InputError(
            f"--ambient-c: is given {len(given_c)} times; give it once, or once for each of the "
            f"{len(tests)} tests"
        )
    return [
        replace(test, ambient_c=0 * test.time_s + celsius)
        if test.ambient_c is None and test.temperature_c is None
        else test
        for test, celsius in zip(tests, given_c, strict=True)
    ], options


def _show_fit(found: "Fit", out: Path, *, as_json: bool) -> None:
    from amplease.host.console.terminal import print_table, say, say_notes
    from amplease.host.fit.report import HEADINGS, cell_in_words, estimate_rows, verdict

    tests = [(t.recording.source, float(t.soc[0]), t.rmse_v or 0.0) for t in found.tests]
    if as_json:
        print_json(
            {
                "left_out": found.left_out and asdict(found.left_out),
                "untested": found.untested,
                "unphysical": found.unphysical,
                "rmse_v": found.rmse_v,
                "capacity_ah": found.cell.capacity_ah,
                "tests": [dict(zip(("file", "soc0", "rmse_v"), t, strict=True)) for t in tests],
                "parameters": {name: asdict(each) for name, each in found.estimates.items()},
                "assumptions": found.assumptions,
                "warnings": found.warnings,
            }
        )
        return
    for line in (*verdict(found), ""):
        say(line)
    rows = [(name, f"{soc:.1%}", f"{1e3 * rmse_v:.1f} mV") for name, soc, rmse_v in tests]
    print_table(("Test", "Starts at", "RMSE"), rows)
    say()
    print_table(HEADINGS, estimate_rows(found))
    say()
    for line in cell_in_words(found.cell):
        say(line)
    say_notes(found.assumptions, found.warnings, out)
