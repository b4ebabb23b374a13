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
ChargerFile = Annotated[
    Path | None,
    typer.Option(metavar="STEPS.csv", help="Write it as constant currents and a voltage to hold."),
]
ChargerSteps = Annotated[
    int | None,
    typer.Option(metavar="N", help="Also plan for a charger, in at most N steps. Default: 3."),
]
_USUAL_STEPS = 3


def register(app: typer.Typer) -> None:
    app.command(epilog="Example: amplease plan plan.toml -o profile.csv --report plan.html")(plan)


def plan(
    path: ProblemFile,
    out: Out = None,
    scenario: Scenario = None,
    charger: ChargerFile = None,
    charger_steps: ChargerSteps = None,
    report: Report = None,
    seed: Seed = 0,
    as_json: AsJson = False,
) -> None:
    """Plan the fastest charge that keeps within its limits as reliably as you ask."""
    from amplease.base.toml_file import write_toml
    from amplease.host.console.terminal import print_table, progress, say, say_notes
    from amplease.host.data.writing import write_csv
    from amplease.host.plan import load_problem, plan_charge, presentation
    from amplease.host.plan.charger import presentation as charger_words
    from amplease.host.plan.charger.search import check_suits, plan_for_charger
    from amplease.host.plan.charger_scenario import scenario_for
    from amplease.host.plan.report import write_plan_report
    from amplease.node_runtime.command_line import print_json

    if scenario and not out:
        raise InputError("--scenario needs -o, for the profile that it names")
    problem = load_problem(path)
    check_outputs([out, scenario, charger, report], [path, problem.cell])
    steps, stepped = _USUAL_STEPS if charger and charger_steps is None else charger_steps, None
    if steps is not None:
        check_suits(problem, steps)
    try:
        with progress("planning", 1.0) as advance_to:
            found = plan_charge(problem, seed, advance_to)
        if steps:
            with progress("fitting it to a charger", 1.0) as advance_to:
                stepped = plan_for_charger(found, steps, seed, advance_to)
    except AmpleaseError as error:
        raise AmpleaseError(f"{path}: {error}") from None
    if out:
        write_csv(out, vars(found.profile))
    if out and scenario:
        write_toml(scenario, scenario_for(found, out, scenario.parent))
    if charger and stepped:
        write_csv(charger, charger_words.columns(stepped))
    if report:
        write_plan_report(report, f"Charge plan for {path.name}", found, stepped)
    if as_json:
        on_charger = stepped and charger_words.as_json(found, stepped)
        print_json(presentation.as_json(found) | {"charger": on_charger})
        return
    presentation.show(found)
    if stepped:
        say("")
        print_table(charger_words.HEADINGS, charger_words.rows(stepped))
        say(" ".join(charger_words.in_words(found, stepped)))
    say_notes(problem.assumptions(), problem.cautions(), out, scenario, charger, report)
