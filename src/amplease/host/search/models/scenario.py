"""One of our scenarios, run with the daemons' own code. Parameters name its fields."""

from pathlib import Path
from typing import Any

import tomli_w

import amplease
from amplease.base import toml_file
from amplease.base.errors import InputError
from amplease.base.schema import unstructure
from amplease.host.search.models.model import Function, Model
from amplease.host.search.models.scenario_measures import MEASURES, measure
from amplease.sim.runners.simulation import simulate
from amplease.sim.scenario.fields import with_values
from amplease.sim.scenario.file import Scenario

SEED = "seed"  # As a parameter, it varies the link's and the sensors' chances from run to run.


def open_model(model: Model) -> tuple[Function, list[Path]]:
    for name in model.requirements:
        if name not in MEASURES:
            raise InputError(
                f"{model.spec_path}: requirements.{name}: is unknown; known: {', '.join(MEASURES)}"
            )
    base = toml_file.load(Scenario, model.path, model.content)
    for name, value in model.fixed.items():
        if not isinstance(value, int | float):
            raise InputError(f"{model.spec_path}: fixed.{name}: must be a number")
    try:
        _table(model, dict.fromkeys(model.names, 0.0) | model.fixed)
    except InputError as error:
        raise InputError(f"{model.spec_path}: {error}") from None

    def run(arguments: dict[str, Any]) -> Any:
        scenario, seed = scenario_of(model, arguments)
        result = simulate(scenario, seed)
        return {name: measure(name, scenario, result) for name in model.requirements}

    home = Path(amplease.__file__).parent
    code = [file for file in home.rglob("*.py") if not file.is_relative_to(home / "host")]
    return run, code + _named_files(base)


def scenario_of(model: Model, arguments: dict[str, Any]) -> tuple[Scenario, int]:
    scenario = toml_file.load(Scenario, model.path, _table(model, arguments))
    return scenario, int(arguments.get(SEED, model.seed))


def as_toml(scenario: Scenario) -> str:
    return tomli_w.dumps({"version": toml_file.FORMAT_VERSION, **unstructure(scenario)})


def _table(model: Model, arguments: dict[str, Any]) -> dict[str, Any]:
    return with_values(model.content, {k: v for k, v in arguments.items() if k != SEED})


def _named_files(scenario: Scenario) -> list[Path]:
    parts = (scenario, scenario.battery, *scenario.load)
    return [value for part in parts for value in vars(part).values() if isinstance(value, Path)]
