"""`amplease plan`."""

from pathlib import Path
from typing import Annotated

import typer

from amplease.base.errors import AmpleaseError, InputError
from amplease.host.console.options import AsJson, Report, Seed, check_outputs

ProblemFile = Annotated[Path, typer.Argument(metavar="PROBLEM.toml", show_default=False)]
Out = Annotated[
    Path | None, typer.Option("--out", "-o", metavar="PROFILE.csv", help="Write the profile.")
]
Scenario = Annotated[
    Path | None,
    typer.Option(metavar="SCENARIO.toml", help="Write a scenario in which a charger runs it."),
]


def register(app: typer.Typer) -> None:
    app.command(epilog="Example: amplease plan plan.toml -o profile.csv --report plan.html")(plan)


def plan(
    path: ProblemFile,
    out: Out = None,
    scenario: Scenario = None,
    report: Report = None,
    seed: Seed = 0,
    as_json: AsJson = False,
) -> None:
    """Plan the fastest charge that keeps within its limits as reliably as you ask."""
    from amplease.base.toml_file import write_toml
    from amplease.host.console.terminal import progress, say_notes
    from amplease.host.data.writing import write_csv
    from amplease.host.plan import load_problem, plan_charge, presentation
    from amplease.host.plan.charger_scenario import scenario_for
    from amplease.host.plan.report import write_plan_report
    from amplease.node_runtime.command_line import print_json

    if scenario and not out:
        raise InputError("--scenario needs -o, for the profile that it names")
    problem = load_problem(path)
    check_outputs([out, scenario, report], [path, problem.cell])
    try:
        with progress("planning", 1.0) as advance_to:
            found = plan_charge(problem, seed, advance_to)
    except AmpleaseError as error:
        raise AmpleaseError(f"{path}: {error}") from None
    if out:
        write_csv(out, vars(found.profile))
    if out and scenario:
        write_toml(scenario, scenario_for(found, out, scenario.parent))
    if report:
        write_plan_report(report, f"Charge plan for {path.name}", found)
    if as_json:
        print_json(presentation.as_json(found))
    else:
        presentation.show(found)
        say_notes((), problem.cautions(), out, scenario, report)
