"""A model as a value that can be sent to another process or machine, and one run of it.

Each worker imports this, so it imports nothing heavy.
"""

import importlib
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal, NamedTuple

from amplease.base.schema import Positive
from amplease.host.search.models.requirements import Requirement, combine

Kind = Literal["charging", "python", "fmu", "scenario"]
Status = Literal["ok", "error", "nan", "timeout", "crashed"]
Function = Callable[[dict[str, Any]], Any]  # Gives a criticality, or measures by name.

_LONGEST_DETAIL = 300


@dataclass(frozen=True)
class FmuSettings:
    """Left unsaid, each comes from the FMU's default experiment."""

    stop_s: Positive | None = None
    step_s: Positive | None = None


@dataclass(frozen=True)
class Model:
    kind: Kind
    path: Path
    content: Any  # The file's bytes, or what was parsed from them.
    spec_path: Path
    names: tuple[str, ...]
    threshold: float
    function: str = ""
    integers: frozenset[str] = frozenset()
    fixed: dict[str, Any] = field(default_factory=dict)
    requirements: dict[str, Requirement] = field(default_factory=dict)
    fmu: FmuSettings = FmuSettings()
    seed: int = 0

    def arguments(self, row: Sequence[float]) -> dict[str, Any]:
        named = dict(zip(self.names, row, strict=True))
        return self.fixed | named | {name: int(named[name]) for name in self.integers}


class Outcome(NamedTuple):
    criticality: float  # NaN unless the status is ok.
    status: Status = "ok"
    detail: str = ""


def broken(status: Status, detail: str) -> Outcome:
    return Outcome(math.nan, status, " ".join(detail.split())[:_LONGEST_DETAIL])


def open_model(model: Model) -> tuple[Function, list[Path]]:
    """Load and check a model. Also returns the other files on which its results depend."""
    module = importlib.import_module(f"amplease.host.search.models.{model.kind}")
    opened: tuple[Function, list[Path]] = module.open_model(model)
    return opened


def run_once(model: Model, function: Function, row: Sequence[float]) -> Outcome:
    try:
        criticality, detail = _judge(model, function(model.arguments(row)))
    except (Exception, SystemExit) as error:
        return broken("error", f"{type(error).__name__}: {error}")
    if not math.isfinite(criticality):
        return broken("nan", detail or f"the model gave {criticality}")
    return Outcome(criticality, "ok", detail if criticality >= model.threshold else "")


def _judge(model: Model, returned: Any) -> tuple[float, str]:
    if not isinstance(returned, Mapping):
        if model.requirements:
            raise TypeError("with [requirements], the model must return a dict of measures")
        return _number(returned), ""
    wanted = list(model.requirements) or ["criticality"]
    if missing := [name for name in wanted if name not in returned]:
        raise LookupError(f"the model gave no {missing[0]}, only {', '.join(map(str, returned))}")
    measures = {name: _number(returned[name]) for name in wanted}
    if not model.requirements:
        return measures["criticality"], ""
    criticality, name = combine(model.requirements, measures, model.threshold)
    return criticality, f"{name}: {getattr(returned[name], 'words', f'{measures[name]:.6g}')}"


def _number(value: Any) -> float:
    if value is None or isinstance(value, str | bytes):
        raise TypeError(f"the model gave {value!r}, and not a number")
    return float(value.item() if getattr(value, "size", 0) == 1 else value)
