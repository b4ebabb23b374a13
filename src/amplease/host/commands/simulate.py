"""`amplease simulate`."""

from pathlib import Path
from typing import Annotated

import typer

from amplease.base.errors import InputError
from amplease.host.console.options import AsJson, Report, ScenarioFile, Seed, check_outputs

Timeline = Annotated[bool, typer.Option("--timeline", help="Also list every event.")]
Sweeps = Annotated[
    list[str] | None,
    typer.Option(
        "--sweep",
        metavar="NAME=VALUES",
        help="Run once for each value: load.fan.actual.current_a=0.1:0.6:11, or =0.1,0.2,0.5.",
    ),
]


def register(app: typer.Typer) -> None:
    app.command(epilog="Example: amplease simulate scenario.toml --report run.html")(simulate)


def simulate(
    path: ScenarioFile,
    report: Report = None,
    timeline: Timeline = False,
    sweep: Sweeps = None,
    seed: Seed = 0,
    as_json: AsJson = False,
) -> None:
    """Run a scenario in virtual time, with the daemons' own code. Exit 1 if not as expected."""
    from amplease.base import toml_file
    from amplease.host.console.terminal import progress
    from amplease.host.simulate.summary import show_checks, show_event, show_result
    from amplease.sim.runners import simulation
    from amplease.sim.runners.expectation_checks import check_expectations
    from amplease.sim.scenario.assumptions import assumptions
    from amplease.sim.scenario.file import Scenario

    check_outputs([report], [path])
    if sweep:
        if len(sweep) > 1 or timeline:
            raise InputError("--sweep goes neither with a second --sweep nor with --timeline")
        _sweep(path, sweep[0], report, seed, as_json)
        return
    scenario = toml_file.load(Scenario, path)
    with progress("simulating", scenario.duration_s) as advance_to:
        result = simulation.simulate(scenario, seed, advance_to)
    if timeline:
        for event in result.timeline:
            show_event(event, stderr=as_json)
    checks = check_expectations(scenario, result)
    title = f"Simulation of {path.name}"
    peak_a = max((abs(current_a) for _, current_a in result.true_a), default=0.0)
    assumed = list(assumptions(scenario, peak_a))
    expectations = list(map(vars, checks))
    _show_assumed(assumed, as_json)
    show_result(result, title, report, as_json=as_json, expectations=expectations, assumed=assumed)
    show_checks(checks, as_json=as_json)


def _sweep(path: Path, text: str, report: Path | None, seed: int, as_json: bool) -> None:
    from amplease.host.console.terminal import progress
    from amplease.host.simulate.sweep import parse_sweep, run_sweep, swept_scenarios
    from amplease.host.simulate.sweep_summary import show_sweep
    from amplease.sim.scenario.assumptions import assumptions

    sweep = parse_sweep(text)
    scenarios = swept_scenarios(path, sweep)
    with progress("sweeping", sum(each.duration_s for each in scenarios)) as advance_to:
        points = run_sweep(sweep, scenarios, seed, advance_to)
    _show_assumed(list(assumptions(scenarios[0])), as_json)
    show_sweep(sweep, points, f"Sweep of {path.name}", report, as_json=as_json)


def _show_assumed(assumed: list[str], as_json: bool) -> None:
    from amplease.host.console.terminal import say

    for text in assumed:
        say(("Assumed:", "yellow"), f"{text}.", stderr=as_json)
