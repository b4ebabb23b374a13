"""`amplease narx`."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import typer

from amplease.base.errors import InputError
from amplease.host.console import narx_options as flags
from amplease.host.console.options import (
    Ambient,
    AsJson,
    Between,
    Out,
    Profile,
    Report,
    Seed,
    Shape,
    add_group,
    check_outputs,
)
from amplease.host.data.options import Read, ReadOptions
from amplease.node_runtime.command_line import print_json

if TYPE_CHECKING:
    from amplease.host.data import Recording


def register(app: typer.Typer) -> None:
    add_group(
        app,
        "narx",
        "Learn a battery's voltage from field logs, with no lab test.",
        (train, "day1.csv day2.csv --capacity-ah 2.9 -o net.toml --report net.html"),
        (predict, "net.toml profile.csv --soc0 0.9 -o out.csv"),
        (compare, "day1.csv day2.csv --validate day3.csv --capacity-ah 2.9 --report table.html"),
        (prepare, "day1.csv day2.csv --capacity-ah 2.9 -o points.csv"),
    )


def train(
    paths: flags.Logs,
    capacity_ah: flags.Capacity,
    out: Out,
    soc0: flags.Starts = None,
    subset: flags.Subset = flags.Training.SOBOL,
    fraction: flags.Fraction = None,
    epochs: flags.Epochs = flags.EPOCHS,
    refine_epochs: flags.RefineEpochs = flags.REFINE_EPOCHS,
    rate_hz: flags.Rate = None,
    max_gap_s: flags.Gap = None,
    between: Between = Shape.LINEAR,
    ambient_c: Ambient = None,
    nominal_v: flags.Nominal = None,
    seed: Seed = 0,
    read: Read = None,
    report: Report = None,
    as_json: AsJson = False,
) -> None:
    """Train a net on any number of logs, or on a BMS's history."""
    from amplease.host.console.terminal import print_table, progress, say
    from amplease.host.narx import NarxOptions, save_narx, train_narx
    from amplease.host.narx.report import STAGE_HEADINGS, stage_rows, write_training_report

    check_outputs([out, report], paths)
    options = NarxOptions(
        capacity_ah,
        soc0,
        subset.value,
        fraction,
        epochs,
        refine_epochs,
        rate_hz=rate_hz,
        max_gap_s=max_gap_s,
        between=between.value,
        ambient_c=ambient_c,
        nominal_v=nominal_v,
        seed=seed,
    )
    logs, notes = _read_logs(paths, read)
    with progress("training", 1.0) as advance_to:
        fit = train_narx(logs, options, advance_to)
    save_narx(out, fit.model)
    steps, notes = fit.steps, [*notes, *fit.steps.assumptions]
    if report:
        write_training_report(report, fit, subset.value, notes)
    stages = {
        name: net and {"epochs": net.epochs, "stop": net.stop, "rmse_v": net.rmse_v}
        for name, net in (("one_step", fit.one_step), ("refined", fit.refined))
    }
    summary = {"steps": len(steps.voltage_v), "rate_hz": steps.rate_hz, "points": len(fit.points)}
    if not as_json:
        say("{steps:,} steps at {rate_hz:g} Hz, and {points:,} in the subset".format(**summary))
        say()
        print_table(STAGE_HEADINGS, stage_rows(fit))
        say()
    errors = {"rmse_v": fit.rmse_v, "nrmse_percent": 100 * fit.rmse_v / fit.model.nominal_v}
    _finish(summary | errors | stages if as_json else None, notes, fit.warnings, out)


def predict(
    model: flags.ModelFile,
    profile: Profile,
    out: Out,
    soc0: flags.Start = None,
    ambient_c: Ambient = None,
    between: Between = Shape.LINEAR,
    max_gap_s: flags.Rest = None,
    read: Read = None,
    report: Report = None,
    as_json: AsJson = False,
) -> None:
    """Write a net's voltage and the state of charge for a profile of current."""
    from amplease.host.console.inputs import read_test
    from amplease.host.console.terminal import progress, say
    from amplease.host.data import write_csv
    from amplease.host.narx import load_narx, predict_narx
    from amplease.host.narx.report import write_prediction_report

    check_outputs([out, report], [model, profile])
    net, given = load_narx(model), read_test(profile, ReadOptions.parse(read), need_voltage=False)
    with progress("predicting", None):
        found = predict_narx(
            net, given, soc0, ambient_c=ambient_c, between=between.value, max_gap_s=max_gap_s
        )
    columns = {"time_s": given.time_s, "current_a": given.current_a}
    with progress("writing", 1.0) as advance_to:
        write_csv(out, columns | {"voltage_v": found.voltage_v, "soc": found.soc}, advance_to)
    notes = [*given.assumptions, *found.assumptions]
    if report:
        write_prediction_report(report, found, notes)
    low_v, high_v = float(found.voltage_v.min()), float(found.voltage_v.max())
    summary = {
        "rows": len(given.time_s),
        "voltage_v": [low_v, high_v],
        "end_soc": float(found.soc[-1]),
        "rows_outside": int(found.outside.sum()),
        "rmse_v": found.rmse_v,
        "nrmse_percent": found.nrmse_percent,
    }
    if not as_json:
        say(f"{low_v:.3f} to {high_v:.3f} V, ending {found.soc[-1]:.1%} full")
    if not as_json and found.rmse_v is not None:
        share = f"{found.nrmse_percent:.2f}% of {net.nominal_v:g} V"
        say(f"RMSE against the measured voltage: {1e3 * found.rmse_v:.1f} mV, {share}")
    _finish(summary if as_json else None, notes, found.warnings, out)


def compare(
    paths: flags.Logs,
    capacity_ah: flags.Capacity,
    validate: flags.Validation = None,
    seeds: flags.Seeds = 3,
    ocv: flags.Ocv = None,
    soc0: flags.Starts = None,
    subset: flags.Subsets = None,
    fraction: flags.Fraction = None,
    epochs: flags.Epochs = flags.EPOCHS,
    refine_epochs: flags.RefineEpochs = flags.REFINE_EPOCHS,
    rate_hz: flags.Rate = None,
    max_gap_s: flags.Gap = None,
    between: Between = Shape.LINEAR,
    ambient_c: Ambient = None,
    nominal_v: flags.Nominal = None,
    seed: Seed = 0,
    read: Read = None,
    report: Report = None,
    as_json: AsJson = False,
) -> None:
    """Score nets from each kind of subset, and a circuit model, on logs that they never saw."""
    from amplease.host.console.terminal import print_table, progress, say
    from amplease.host.fit.ocv_file import read_ocv
    from amplease.host.narx import NarxOptions
    from amplease.host.narx.comparison import compare_subsets
    from amplease.host.narx.report import comparison_table, write_comparison_report

    paths, validate = _set_apart(paths, validate)
    check_outputs([report], [*paths, *validate, *filter(None, [ocv])])
    options = NarxOptions(
        capacity_ah,
        soc0,
        "all",
        fraction,
        epochs,
        refine_epochs,
        rate_hz=rate_hz,
        max_gap_s=max_gap_s,
        between=between.value,
        ambient_c=ambient_c,
        nominal_v=nominal_v,
        seed=seed,
    )
    logs, notes = _read_logs([*paths, *validate], read)
    curve = read_ocv(ocv, ReadOptions.parse(read))[0] if ocv else None
    with progress("comparing", 1.0) as advance_to:
        found = compare_subsets(
            logs[: len(paths)],
            logs[len(paths) :],
            options,
            seeds=seeds,
            subsets=[each.value for each in dict.fromkeys(subset or flags.Training)],
            ocv=curve,
            progress=advance_to,
        )
    notes += found.assumptions
    if report:
        write_comparison_report(report, found, notes)
    if not as_json:
        print_table(*comparison_table(found))
        say()
        say(f"RMSE over {found.nominal_v:g} V, running free: the mean and range over the seeds.")
    _finish(found.to_json() if as_json else None, notes, found.warnings, report)


def prepare(
    paths: flags.Logs,
    capacity_ah: flags.Capacity,
    out: Out,
    soc0: flags.Starts = None,
    rate_hz: flags.Rate = None,
    max_gap_s: flags.Gap = None,
    between: Between = Shape.LINEAR,
    ambient_c: Ambient = None,
    read: Read = None,
    as_json: AsJson = False,
) -> None:
    """Write the seven regressors of each step, as a table for `amplease subset`."""
    from amplease.host.console.terminal import progress, say
    from amplease.host.data.all_columns import Numbers
    from amplease.host.narx.logs.preparation import REGRESSORS, prepare_steps
    from amplease.host.narx.options import NarxOptions
    from amplease.host.subset.points_file import write_points

    check_outputs([out], paths)
    options = NarxOptions(
        capacity_ah,
        soc0,
        rate_hz=rate_hz,
        max_gap_s=max_gap_s,
        between=between.value,
        ambient_c=ambient_c,
    )
    logs, notes = _read_logs(paths, read)
    steps = prepare_steps(logs, options)
    with progress("writing", 1.0) as advance_to:
        write_points(out, Numbers(steps.regressors, REGRESSORS), advance_to)
    summary = {"steps": len(steps.voltage_v), "rate_hz": steps.rate_hz}
    if not as_json:
        say("{steps:,} steps at {rate_hz:g} Hz".format(**summary))
    _finish(summary if as_json else None, [*notes, *steps.assumptions], steps.warnings, out)


def _read_logs(paths: list[Path], read: list[str] | None) -> tuple[list["Recording"], list[str]]:
    from amplease.host.console.inputs import by_note, read_field_log

    logs = [read_field_log(path, ReadOptions.parse(read)) for path in paths]
    return logs, by_note({log.source: log.assumptions for log in logs})


def _set_apart(paths: list[Path], validate: list[Path] | None) -> tuple[list[Path], list[Path]]:
    if not validate:
        if len(paths) < 2:
            raise InputError("--validate: is needed, or a second FILE, to score the models on")
        paths, validate = paths[:-1], paths[-1:]
    for path in validate:
        if path.resolve() in {each.resolve() for each in paths}:
            raise InputError(f"{path}: cannot be both trained on and scored on")
    return paths, validate


def _finish(
    summary: dict[str, Any] | None,
    notes: list[str],
    warnings: tuple[str, ...],
    written: Path | None,
) -> None:
    """With a summary, as JSON."""
    from amplease.host.console.terminal import say_notes

    if summary is not None:
        print_json(summary | {"assumptions": notes, "warnings": warnings})
    else:
        say_notes(notes, warnings, written)
