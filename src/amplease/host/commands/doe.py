"""`amplease doe`."""

from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from amplease.base.errors import InputError
from amplease.host.console.options import AsJson, Out, Report, Seed, add_group, check_outputs
from amplease.host.data.options import Read, ReadOptions
from amplease.node_runtime.command_line import print_json

if TYPE_CHECKING:
    from amplease.host.doe import Comparison, Design


class Method(StrEnum):
    AGENT = "agent"
    OPTIMAL = "optimal"
    RANDOM = "random"
    TRADITIONAL = "traditional"


CellName = Annotated[
    str,
    typer.Option("--cell", metavar="CELL", help="A cell file, or a name such as builtin:lg-m50."),
]
OneMethod = Annotated[Method, typer.Option(case_sensitive=False, help="Who sets the currents.")]
Methods = Annotated[str, typer.Option(metavar="NAME,...", help="The methods to compare.")]
Hours = Annotated[
    float | None, typer.Option(metavar="H", help="Default: 8, or 170 for the traditional plan.")
]
Lengths = Annotated[str, typer.Option(metavar="H,...", help="The lengths to try each method at.")]
ShortestStep = Annotated[float, typer.Option(metavar="S", help="Every step is a multiple of it.")]
MaxRows = Annotated[int, typer.Option(metavar="N", help="At most half as many steps.")]
Ambient = Annotated[float | None, typer.Option(metavar="X", help="Default: the cell's reference.")]
AgentFile = Annotated[
    Path | None, typer.Option(metavar="FILE", help="From doe train. Default: the shipped agent.")
]
PybammFile = Annotated[
    Path | None, typer.Option(metavar="FILE", help="Also write PyBaMM's steps, one on each line.")
]
Cells = Annotated[int, typer.Option(metavar="N", help="How many simulated cells.")]
Noise = Annotated[float, typer.Option(metavar="X", help="The voltmeter's standard deviation.")]
CycleFile = Annotated[
    Path | None, typer.Option(metavar="FILE", help="A speed trace. Default: a synthetic one.")
]
BeyondTested = Annotated[
    bool, typer.Option("--beyond-tested", help="Keep to the cell's ratings, and not to its tests.")
]
Updates = Annotated[int, typer.Option(metavar="N", help="Of the critics, in thousands only.")]
Restart = Annotated[bool, typer.Option("--restart", help="Discard a checkpoint, and start afresh.")]


def register(app: typer.Typer) -> None:
    add_group(
        app,
        "doe",
        "Design the test that characterises a cell.",
        (design, "--cell builtin:lg-m50 --hours 6 -o profile.csv --report profile.html"),
        (compare, "--cell builtin:lg-m50 --hours 4,8 --report compare.html"),
        (train, "--seed 1 -o agent.npz --report training.html"),
    )


def design(
    cell: CellName,
    out: Out,
    method: OneMethod = Method.AGENT,
    hours: Hours = None,
    shortest_step_s: ShortestStep = 1.0,
    max_rows: MaxRows = 100_000,
    ambient_c: Ambient = None,
    agent: AgentFile = None,
    beyond_tested: BeyondTested = False,
    pybamm: PybammFile = None,
    report: Report = None,
    seed: Seed = 0,
    as_json: AsJson = False,
) -> None:
    """Write a profile of current for a cycler. It starts from a full, rested cell."""
    from amplease.base.files import write_text
    from amplease.cell.file import cell_path, load_cell
    from amplease.host import doe
    from amplease.host.console.terminal import progress
    from amplease.host.data import write_csv
    from amplease.host.doe.report import write_design_report

    check_outputs([out, pybamm, report], [cell_path(cell), *filter(None, [agent])])
    model, own = load_cell(cell), doe.load_agent(agent) if agent else None
    if own and method != Method.AGENT:
        raise InputError(f"--agent: goes with --method agent, and not with {method.value}")
    options = doe.DesignOptions(
        method.value, hours, shortest_step_s, max_rows, ambient_c, seed, own, beyond_tested
    )
    with progress("designing", 1.0) as advance_to:
        made = doe.design(model, options, advance_to)
    write_csv(out, {"time_s": made.time_s, "current_a": made.current_a})
    if pybamm:
        write_text(pybamm, "".join(f"{line}\n" for line in made.steps.for_pybamm()))
    if report:
        write_design_report(report, model.name or cell, made)
    _show_design(made, [out, pybamm, report], as_json=as_json)


def compare(
    cell: CellName = "builtin:lg-m50",
    method: Methods = "agent,optimal,random,traditional",
    hours: Lengths = "2,4,8",
    cells: Cells = 10,
    noise_v: Noise = 0.001,
    cycle: CycleFile = None,
    shortest_step_s: ShortestStep = 1.0,
    ambient_c: Ambient = None,
    agent: AgentFile = None,
    beyond_tested: BeyondTested = False,
    read: Read = None,
    report: Report = None,
    seed: Seed = 0,
    as_json: AsJson = False,
) -> None:
    """Run each design on simulated cells, fit a model to each, and score it on a drive cycle."""
    from amplease.cell.file import cell_path, load_cell
    from amplease.host import doe
    from amplease.host.console.terminal import progress
    from amplease.host.doe.comparison import entries
    from amplease.host.doe.drive_cycle import read_drive_cycle
    from amplease.host.doe.report import write_comparison_report

    check_outputs([report], [cell_path(cell), *filter(None, [agent, cycle])])
    model, own = load_cell(cell), doe.load_agent(agent) if agent else None
    trace = read_drive_cycle(cycle, ReadOptions.parse(read)) if cycle else None
    like = doe.DesignOptions(
        shortest_step_s=shortest_step_s,
        ambient_c=ambient_c,
        seed=seed,
        agent=own,
        beyond_tested=beyond_tested,
    )
    designs = entries([each.value for each in _methods(method)], _lengths(hours), like)
    with progress("comparing", 1.0) as advance_to:
        found = doe.compare(
            model,
            designs,
            cells=cells,
            noise_v=noise_v,
            cycle=trace,
            seed=seed,
            progress=advance_to,
        )
    if report:
        write_comparison_report(report, model.name or cell, found)
    _show_comparison(found, report, as_json=as_json)


def train(
    out: Out = Path("agent.npz"),
    updates: Updates = 25_000,
    restart: Restart = False,
    report: Report = None,
    seed: Seed = 0,
    as_json: AsJson = False,
) -> None:
    """Train an agent on random cells. If it is stopped, the same command resumes."""
    from amplease.host.console.terminal import progress, say, say_notes
    from amplease.host.doe import save_agent
    from amplease.host.doe.report import write_training_report
    from amplease.host.doe.training import train_agent

    checkpoint = Path(f"{out}.checkpoint")
    check_outputs([out, checkpoint, report], [])
    with progress("training", updates) as advance_to:
        trained = train_agent(updates, seed, checkpoint, advance_to, restart=restart)
    save_agent(out, trained)
    if report:
        write_training_report(report, trained)
    history = trained.history
    if as_json:
        curve = {"updates": history.updates, "rewards": history.rewards}
        print_json({"reward": max(history.rewards), "curve": curve, "checkpoint": str(checkpoint)})
        return
    say(f"A reward of {max(history.rewards):.1f}, against {history.rewards[0]:.1f} untrained.")
    say_notes([f"{checkpoint} is needed only to go on with more --updates"], (), out, report)


def _methods(text: str) -> list[Method]:
    try:
        return [Method(word.strip().lower()) for word in text.split(",")]
    except ValueError:
        raise InputError(f"--method: takes some of {','.join(Method)}, not {text!r}") from None


def _lengths(text: str) -> list[float]:
    try:
        return [float(word) for word in text.split(",")]
    except ValueError:
        raise InputError(f"--hours: takes numbers such as 2,4.5,8, not {text!r}") from None


def _show_design(made: "Design", written: list[Path | None], *, as_json: bool) -> None:
    from amplease.host.console.terminal import say, say_notes

    run, steps, rows = made.expected, len(made.steps.current_a), len(made.time_s)
    (low_v, high_v), warmest_c = run.voltage_range_v.tolist(), float(run.temperature_range_c[1])
    low_a, high_a = float(made.current_a.min()), float(made.current_a.max())
    if as_json:
        print_json(
            {
                "method": made.method,
                "hours": made.hours,
                "duration_s": float(made.time_s[-1]),
                "steps": steps,
                "rows": rows,
                "current_a": [low_a, high_a],
                "voltage_v": [low_v, high_v],
                "soc": run.soc_range.tolist(),
                "max_temperature_c": warmest_c,
                "warnings": made.warnings,
            }
        )
        return
    say(f"{made.hours:.4g} h in {steps:,} steps and {rows:,} rows, by the {made.method} method")
    say(
        f"{low_a:.4g} to {high_a:.4g} A, {low_v:.3f} to {high_v:.3f} V, up to {warmest_c:.1f} °C, "
        f"down to {run.soc_range[0]:.1%} full"
    )
    say(f"Start it full and rested at {made.ambient_c:g} °C, with the cycler's own limits set.")
    say_notes((), made.warnings, *written)


def _show_comparison(found: "Comparison", report: Path | None, *, as_json: bool) -> None:
    from amplease.host.console.terminal import print_table, say, say_notes
    from amplease.host.doe.report import HEADINGS, score_rows, score_warnings

    if as_json:
        scores = [
            {
                "method": score.method,
                "hours": score.hours,
                "mean_error_v": float(score.mean_error_v.mean()),
                "worst_error_v": float(score.worst_error_v.max()),
                "mean_error_by_cell_v": score.mean_error_v.tolist(),
            }
            for score in found.scores
        ]
        notes = {"assumptions": found.cycle.assumptions, "warnings": score_warnings(found)}
        print_json({"scores": scores, **notes})
        return
    print_table(HEADINGS, score_rows(found))
    say()
    say(f"Of a fitted 2-RC model, on {found.cycle.name}, from 95% down to 10% charge.")
    say_notes(found.cycle.assumptions, score_warnings(found), report)
