"""`amplease replay`."""

from pathlib import Path
from typing import Annotated

import typer

from amplease.host.console.options import AsJson, Report, ScenarioFile, check_outputs

Pulses = Annotated[Path, typer.Option(metavar="PULSES.csv", help="Columns time_s and direction.")]


def register(app: typer.Typer) -> None:
    app.command(epilog="Example: amplease replay run.toml --pulses pulses.csv")(replay)


def replay(
    path: ScenarioFile, pulses: Pulses, report: Report = None, as_json: AsJson = False
) -> None:
    """Judge recorded counter pulses against a scenario's loads."""
    from amplease.base import toml_file
    from amplease.host.console.terminal import progress
    from amplease.host.simulate.summary import show_result
    from amplease.sim.runners import replay as replaying
    from amplease.sim.scenario.file import Scenario

    check_outputs([report], [path, pulses])
    scenario = toml_file.load(Scenario, path)
    recorded = replaying.read_pulses(pulses, scenario.duration_s)
    with progress("replaying", scenario.duration_s) as advance_to:
        result = replaying.replay(scenario, recorded, advance_to)
    show_result(result, f"Replay of {pulses.name}", report, as_json=as_json)
