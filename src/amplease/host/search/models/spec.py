"""A spec file: a model, its parameters and what counts as critical."""

import json
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Any, TypeVar

from amplease.base import toml_file
from amplease.base.errors import InputError
from amplease.base.schema import BadValueError, Limits, structure
from amplease.base.text import describe, read_text
from amplease.cell.file import load_cell
from amplease.host.numerics.distributions import KINDS, Distribution, parse_distribution
from amplease.host.search.models.model import FmuSettings, Kind, Model
from amplease.host.search.models.requirements import parse_requirement
from amplease.host.search.options import MAX_PARAMETERS

T = TypeVar("T")

MAX_FMU_BYTES = 2**30
COLUMNS = ("criticality", "status", "detail", "method", "weight")

_MAX_SOURCE_BYTES = 16 * 2**20
_DEEPEST = 8
_USUAL_REQUIREMENTS = {"no_honest_load_accused": True, "battery_limit_never_passed": True}


@dataclass(frozen=True, kw_only=True)
class SpecFile:
    model: Annotated[str, Limits(1, 4096)]
    threshold: Annotated[float, Limits(-1e100, 1e100)] = 0.8
    parameters: dict[str, Any]
    fixed: dict[str, Any] = field(default_factory=dict)
    requirements: dict[str, Any] = field(default_factory=dict)
    timeout_s: Annotated[float, Limits(0, 1e6, above=True)] | None = None
    cell: Path | None = None
    fmu: FmuSettings | None = None


@dataclass(frozen=True)
class Spec:
    model: Model
    distributions: tuple[Distribution, ...]
    timeout_s: float | None
    files: tuple[Path, ...]  # That it names.
    written: str  # The file's own keys and values, which no release spells differently.


def load_spec(path: Path, seed: int = 0) -> Spec:
    table = toml_file.read_toml(path)
    try:
        return _spec(
            path, toml_file.load(SpecFile, path, table), seed, json.dumps(table, default=str)
        )
    except BadValueError as error:
        raise InputError(f"{path}: {error}") from None


def _spec(path: Path, written: SpecFile, seed: int, as_text: str) -> Spec:
    kind, file, function = _locate(path, written.model)
    dotted = kind != "python"  # A keyword has no dots, so there a table is a value.
    ranges = _flattened(written.parameters, KINDS) if dotted else written.parameters.items()
    parameters = _each("parameters", ranges, parse_distribution)
    fixed = _each("fixed", _flattened(written.fixed), lambda v: v) if dotted else written.fixed
    _check_names(list(parameters), list(fixed))
    for key, needs in (("cell", "charging"), ("fmu", "fmu")):
        if getattr(written, key) and kind != needs:
            raise BadValueError(key, f"does not go with the model {written.model}")
    asked = written.requirements or (_USUAL_REQUIREMENTS if kind == "scenario" else {})
    if kind in ("scenario", "charging"):
        asked = {name.lower(): value for name, value in asked.items()}
    for name, value in asked.items():
        if name.endswith("_s") and value is True:
            raise BadValueError(f"requirements.{name}", "must be a number of seconds")
    limits = _flattened(asked, ("at_most", "at_least", "ideal"))
    kept = [(name, value) for name, value in limits if value is not False]
    requirements = _each("requirements", kept, parse_requirement)
    if asked and not requirements:
        raise BadValueError("requirements", "are all false, so nothing could fail")
    if requirements and written.threshold <= 0:
        raise BadValueError("threshold", "must be above 0, to go with requirements")
    model = Model(
        kind,
        file.absolute(),
        _content(kind, file, written),
        path,
        tuple(parameters),
        written.threshold,
        function,
        frozenset(name for name, each in parameters.items() if each.kind == "integer"),
        fixed,
        requirements,
        written.fmu or FmuSettings(),
        seed,
    )
    files = tuple(each for each in (file, written.cell) if each and each != path)
    return Spec(model, tuple(parameters.values()), written.timeout_s, files, as_text)


def _each(place: str, named: Iterable[tuple[str, Any]], parse: Callable[[Any], T]) -> dict[str, T]:
    parsed: dict[str, T] = {}
    for name, value in named:
        try:
            if name in parsed:
                raise BadValueError("", "is given twice")
            parsed[name] = parse(value)
        except BadValueError as error:
            raise error.inside(f"{place}.{name}") from None
    return parsed


def _flattened(
    table: dict[str, Any], own_keys: tuple[str, ...] = (), depth: int = 0
) -> Iterator[tuple[str, Any]]:
    """TOML reads a dotted name without quotes as tables within tables, so join those up again."""
    own = set(map(_letters, own_keys))
    for key, value in table.items():
        nested = isinstance(value, dict) and value and not own.intersection(map(_letters, value))
        if nested and depth < _DEEPEST:
            for inner, item in _flattened(value, own_keys, depth + 1):
                yield f"{key}.{inner}", item
        else:
            yield key, value


def _letters(key: str) -> str:
    return key.lower().replace("_", "").replace("-", "")


def _check_names(parameters: list[str], fixed: list[str]) -> None:
    if not 1 <= len(parameters) <= MAX_PARAMETERS:
        raise BadValueError("parameters", f"needs 1 to {MAX_PARAMETERS}, not {len(parameters)}")
    for name in parameters:
        if name in COLUMNS:
            raise BadValueError(f"parameters.{name}", "is the name of a column of the results")
        if name in fixed:
            raise BadValueError(f"parameters.{name}", "is also under [fixed]")


def _locate(spec: Path, written: str) -> tuple[Kind, Path, str]:
    name = written.strip()
    if name.lower() == "builtin:charging":
        return "charging", spec, ""
    file, _, function = name.rpartition(":")
    if file.lower().endswith(".py") and function:
        return "python", structure(Path, file, spec.parent), function
    if name.lower().endswith((".fmu", ".toml")):
        kind: Kind = "fmu" if name.lower().endswith(".fmu") else "scenario"
        return kind, structure(Path, name, spec.parent), ""
    raise BadValueError(
        "model",
        f'"{name}" is none of builtin:charging, file.py:function, plant.fmu and scenario.toml',
    )


def _content(kind: Kind, file: Path, written: SpecFile) -> Any:
    if kind == "charging":
        return written.cell and load_cell(written.cell)
    if kind == "scenario":
        return toml_file.read_toml(file)
    if kind == "python":
        return read_text(file, _MAX_SOURCE_BYTES)
    try:
        if file.stat().st_size > MAX_FMU_BYTES or not file.is_file():
            raise InputError(f"{file}: is not a file of at most {MAX_FMU_BYTES // 2**30} GiB")
        return file.read_bytes()
    except OSError as error:
        raise InputError(f"{file}: cannot be read: {describe(error)}") from None
