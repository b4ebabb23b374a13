"""`amplease subset`."""

from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from amplease.base.errors import InputError
from amplease.host.console.options import AsJson, Report, Seed, check_outputs
from amplease.host.data.options import Read, ReadOptions
from amplease.node_runtime.command_line import print_json

if TYPE_CHECKING:
    from amplease.host.data.all_columns import Numbers
    from amplease.host.subset import Subset

_USUAL_FRACTION = 0.01


class Method(StrEnum):
    SOBOL = "sobol"
    LHS = "lhs"
    RANDOM = "random"


Points = Annotated[
    Path,
    typer.Argument(
        metavar="POINTS", help="A .npy array or any table, a point a row.", show_default=False
    ),
]
Output = Annotated[
    Path,
    typer.Option(
        "--out", "-o", metavar="INDICES.npy", help="The rows, from 0. A .csv gets values too."
    ),
]
Fraction = Annotated[
    float | None, typer.Option(metavar="F", help="The part of the rows to pick. Default: 0.01.")
]
Count = Annotated[int | None, typer.Option(metavar="N", min=1, help="In place of --fraction.")]
Picking = Annotated[Method, typer.Option(case_sensitive=False, help="The design.")]
Columns = Annotated[
    list[str] | None,
    typer.Option(
        "--column",
        metavar="COLUMN",
        help="A heading, or a number from 1. Can be repeated. Default: all that hold numbers.",
    ),
]
PaperRule = Annotated[
    bool,
    typer.Option(
        "--paper-rule", help="Size the design by the hull's volume; the count is then approximate."
    ),
]


def register(app: typer.Typer) -> None:
    example = "amplease subset points.npy --fraction 0.01 -o indices.npy --report subset.html"
    app.command(epilog=f"Example: {example}")(subset)


def subset(
    path: Points,
    out: Output,
    fraction: Fraction = None,
    count: Count = None,
    method: Picking = Method.SOBOL,
    columns: Columns = None,
    paper_rule: PaperRule = False,
    seed: Seed = 0,
    read: Read = None,
    report: Report = None,
    as_json: AsJson = False,
) -> None:
    """Pick the rows of a table that fill its space evenly."""
    from amplease.host.console.terminal import progress
    from amplease.host.subset import select_subset
    from amplease.host.subset.points_file import read_points, write_rows
    from amplease.host.subset.report import write_subset_report

    check_outputs([out, report], [path])
    if fraction is not None and count is not None:
        raise InputError("--count: cannot be combined with --fraction")
    if fraction is not None and not 0 < fraction <= 1:
        raise InputError(f"--fraction: must be above 0 and at most 1, not {fraction:g}")
    with progress(f"reading {path.name}", 1.0) as advance_to:
        points = read_points(path, columns or (), ReadOptions.parse(read), advance_to)
    count = count or max(1, round(len(points.values) * (fraction or _USUAL_FRACTION)))
    with progress("selecting", 1.0) as advance_to:
        try:
            found = select_subset(
                points.values,
                count,
                method.value,
                seed=seed,
                paper_rule=paper_rule,
                names=points.headings,
                progress=advance_to,
            )
        except InputError as error:
            raise InputError(f"{path}: {error}") from None
    write_rows(out, points, found.indices)
    if report:
        write_subset_report(report, path.name, points, found, method.value)
    _show(points, found, method.value, [out, report], as_json=as_json)


def _show(
    points: "Numbers", found: "Subset", method: str, written: list[Path | None], *, as_json: bool
) -> None:
    from amplease.host.console.terminal import print_table, say, say_notes
    from amplease.host.subset.report import HEADINGS, hull_in_words, measure_rows

    if as_json:
        print_json(
            {
                "method": method,
                "rows": len(points.values),
                "columns": points.headings,
                "selected": len(found.indices),
                "design_points": found.design_points,
                "coverage": found.coverage,
                "widest_gap": found.widest_gap,
                "random": {key: getattr(found.random, key) for key in ("coverage", "widest_gap")},
                "hull_volume": found.hull_volume,
                "hull_volume_error": found.hull_volume_error,
                "assumptions": points.assumptions,
                "warnings": found.warnings,
            }
        )
        return
    say(f"{len(points.values):,} rows of {', '.join(points.headings)}")
    say(f"Their hull's volume in the unit cube: {hull_in_words(found)}")
    say()
    print_table(HEADINGS, measure_rows(found, method))
    say()
    say_notes(points.assumptions, found.warnings, *written)
