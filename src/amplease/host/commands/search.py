"""`amplease search`."""

import math
from pathlib import Path
from typing import Annotated

import typer

from amplease.base.errors import InputError
from amplease.host.console.options import AsJson, Report, Seed, check_outputs
from amplease.host.search.options import Budget, Restart, Scheduler, SpecFile, Workers, check_place

MethodNames = Annotated[
    str,
    typer.Option(
        metavar="NAME", help="cover, mc, hoo, poo, doo or soo. To compare several: cover,mc,doo."
    ),
]
Out = Annotated[
    Path,
    typer.Option("--out", "-o", metavar="RUNS.csv", help="The runs. The same command resumes."),
]
Rho = Annotated[
    float, typer.Option(metavar="R", help="hoo, poo, doo: how the variation shrinks at each split.")
]
Nu = Annotated[float, typer.Option(metavar="X", help="hoo, poo, doo: the variation before any.")]
Epsilon = Annotated[float, typer.Option(metavar="X", help="soo: the depth limit is splits^X.")]


def register(app: typer.Typer) -> None:
    example = "amplease search search.toml -o runs.csv --report search.html"
    app.command(epilog=f"Example: {example}")(search)


def search(
    path: SpecFile,
    out: Out = Path("runs.csv"),
    method: MethodNames = "cover",
    budget: Budget = 4000,
    rho: Rho = 0.5,
    nu: Nu = 1.0,
    epsilon: Epsilon = 0.6,
    workers: Workers = 1,
    scheduler: Scheduler = None,
    restart: Restart = False,
    report: Report = None,
    seed: Seed = 0,
    as_json: AsJson = False,
) -> None:
    """Find the parameters at which a model fails, however rare they are."""
    from amplease.host.console.terminal import progress, say_notes
    from amplease.host.search import summary
    from amplease.host.search.campaign.campaign import CampaignOptions, outputs_of
    from amplease.host.search.findings import search_spec
    from amplease.host.search.methods.by_name import Method
    from amplease.host.search.models.spec import load_spec
    from amplease.host.search.report import write_search_report
    from amplease.node_runtime.command_line import print_json

    names = tuple(dict.fromkeys(name.strip().lower() for name in method.split(",")))
    methods = [Method(name, rho, nu, epsilon) for name in names]
    try:
        for each in methods:
            each.check(budget)
    except InputError as error:
        raise InputError(f"--{error}") from None
    check_place(workers, scheduler)
    for option, value, high in (("rho", rho, 1), ("nu", nu, math.inf), ("epsilon", epsilon, 10)):
        if not 0 < value < high:
            raise InputError(f"--{option}: must lie between 0 and {high}, and {value:g} does not")
    spec = load_spec(path, seed)
    check_outputs([out], [path])
    plan = CampaignOptions(
        names, repr((rho, nu, epsilon)), budget, out, restart, workers, scheduler
    )
    replays = summary.scenario_paths(out) if spec.model.kind == "scenario" else []
    check_outputs([*outputs_of(plan), report, *replays], [path, *spec.files])
    with progress("searching", budget * len(names)) as advance_to:
        findings = search_spec(spec, methods, plan, advance_to)
    summary.show_notes(findings)
    scenarios = summary.write_scenarios(findings, out)
    if report:
        write_search_report(report, f"Search of {path.name}", findings)
    if as_json:
        print_json(summary.as_json(findings, scenarios))
    else:
        summary.show(findings, scenarios)
        say_notes((), (), out, report)
