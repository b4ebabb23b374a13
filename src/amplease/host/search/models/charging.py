"""`builtin:charging`: the published charging system, with its own battery or a cell file's."""

import difflib
from dataclasses import fields, is_dataclass
from pathlib import Path
from typing import Any

from amplease.base.errors import InputError
from amplease.base.schema import BadValueError, structure
from amplease.host.search.models.model import Function, Model
from amplease.sim import charging
from amplease.sim.cell import CellModel
from amplease.sim.charging.charge import Charge, charge
from amplease.sim.charging.settings import ChargingSystem, scaled_to


def open_model(model: Model) -> tuple[Function, list[Path]]:
    cell = model.content and CellModel(model.content)
    defaults = scaled_to(model.content) if cell else {}
    known = [
        name
        for key, value in vars(ChargingSystem()).items()
        for name in ([f"{key}.{inner}" for inner in vars(value)] if is_dataclass(value) else [key])
        if not (cell and key == "battery")
    ]
    measures = [field.name for field in fields(Charge)]
    for table, names, allowed in (
        ("parameters", [name.lower() for name in model.names], known),
        ("fixed", [name.lower() for name in model.fixed], known),
        ("requirements", list(model.requirements), measures),
    ):
        for name in names:
            if name not in allowed:
                close = difflib.get_close_matches(name, allowed, n=1)
                hint = f"did you mean {close[0]}?" if close else f"known: {', '.join(allowed)}"
                raise InputError(f"{model.spec_path}: {table}.{name}: is unknown; {hint}")
    try:
        _system(defaults | model.fixed)
    except BadValueError as error:
        if not any(name.partition(".")[0] == error.place.partition(".")[0] for name in model.names):
            raise InputError(f"{model.spec_path}: fixed.{error}") from None
    return (
        lambda arguments: vars(charge(_system(defaults | arguments), cell)),
        list(Path(charging.__file__).parent.glob("*.py")),
    )


def _system(values: dict[str, Any]) -> ChargingSystem:
    table: dict[str, Any] = {}
    for name, value in values.items():
        part, _, key = name.lower().rpartition(".")
        (table.setdefault(part, {}) if part else table)[key] = value
    return structure(ChargingSystem, table)
