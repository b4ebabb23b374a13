"""`amplease probability`."""

from pathlib import Path
from typing import Annotated

import typer

from amplease.host.console.options import AsJson, Report, Seed, check_outputs
from amplease.host.search.options import Budget, Restart, Scheduler, SpecFile, Workers, check_place

Out = Annotated[
    Path | None,
    typer.Option("--out", "-o", metavar="RUNS.csv", help="Save the runs, and resume from them."),
]


def register(app: typer.Typer) -> None:
    app.command(epilog="Example: amplease probability search.toml --budget 5000")(probability)


def probability(
    path: SpecFile,
    budget: Budget = 10_000,
    out: Out = None,
    workers: Workers = 1,
    scheduler: Scheduler = None,
    restart: Restart = False,
    report: Report = None,
    seed: Seed = 0,
    as_json: AsJson = False,
) -> None:
    """Estimate how likely a model is to fail, with a 95 % interval."""
    from amplease.host.console.terminal import progress, say_notes
    from amplease.host.probability import presentation
    from amplease.host.probability.study import estimate_spec
    from amplease.host.search.campaign.campaign import CampaignOptions, outputs_of
    from amplease.host.search.models.spec import load_spec
    from amplease.host.search.summary import show_notes
    from amplease.node_runtime.command_line import print_json

    check_place(workers, scheduler)
    spec = load_spec(path, seed)
    check_outputs([out], [path])
    plan = CampaignOptions(
        ("probability",), "", budget, out, restart, workers, scheduler, extensible=False
    )
    check_outputs([*outputs_of(plan), report], [path, *spec.files])
    with progress("estimating", budget) as advance_to:
        estimate, findings = estimate_spec(spec, plan, advance_to)
    show_notes(findings)
    if report:
        title = f"Failure probability of {path.name}"
        presentation.write_probability_report(report, title, estimate, findings)
    if as_json:
        print_json(presentation.as_json(estimate, findings))
    else:
        presentation.show(estimate, findings)
        say_notes((), (), out, report)
