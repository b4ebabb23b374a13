"""Turns parsed TOML into frozen dataclasses, checking every key on the way.

A field's annotation is its rule: `Annotated[float, Limits(0, 1)]`, a `Literal`, a nested
dataclass, a tuple of them. Rules between fields raise `BadValueError` from `__post_init__`.
"""

import math
import re
from collections.abc import Callable
from dataclasses import MISSING, Field, dataclass, fields, is_dataclass
from functools import cache
from pathlib import Path
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, TypeVar, Union, get_args, get_origin, get_type_hints

from amplease.base.endpoint import Endpoint
from amplease.base.ranges import LARGEST, Range

T = TypeVar("T")


class BadValueError(ValueError):
    """What is wrong with one key. The place grows as the error travels outwards."""

    def __init__(self, place: str, cause: str) -> None:
        super().__init__(f"{place}: {cause}" if place else cause)
        self.place = place
        self.cause = cause

    def inside(self, outer: str) -> "BadValueError":
        dot = "." if self.place and not self.place.startswith("[") else ""
        return BadValueError(outer + dot + self.place, self.cause)


@dataclass(frozen=True)
class Limits:
    """Bounds on a number, on both ends of a range, or on the length of a list or text."""

    low: float = 0.0
    high: float = LARGEST
    above: bool = False  # `low` itself is not allowed.


Positive = Annotated[float, Limits(above=True)]
NonNegative = Annotated[float, Limits()]
Fraction = Annotated[float, Limits(0, 1)]
Seconds = Annotated[float, Limits(0, 1e9)]
Celsius = Annotated[float, Limits(-273, 1000)]
Ohms = Annotated[float, Limits(1e-6, 100)]
Pin = Annotated[int, Limits(0, 27)]

_ANY = Limits(-LARGEST, LARGEST)


def structure(kind: type[T], value: object, folder: Path = Path()) -> T:
    """Build `kind` from TOML's values. Paths are taken as relative to `folder`."""
    result: T = _convert(kind, value, folder, _ANY)
    return result


def _convert(kind: Any, value: Any, folder: Path, limits: Limits) -> Any:
    origin, arguments = get_origin(kind), get_args(kind)
    if origin is Annotated:
        return _convert(arguments[0], value, folder, arguments[1])
    if origin in (Union, UnionType):  # Only `X | None`, and TOML has no None.
        return _convert(next(a for a in arguments if a is not NoneType), value, folder, limits)
    if origin is Literal:
        return _choice(value, arguments)
    if origin is tuple:
        return _items(arguments[0], value, folder, limits)
    if origin is dict:
        _expect(value, dict, "a table")
        return {key: _at(key, arguments[1], item, folder) for key, item in value.items()}
    if kind is Path:
        return folder / Path(_text(value, Limits(1, 4096)).replace("\\", "/")).expanduser()
    if is_dataclass(kind):
        return _table(kind, value, folder)
    return _SCALARS[kind](value, limits)


def _at(place: str, kind: Any, value: Any, folder: Path) -> Any:
    try:
        return _convert(kind, value, folder, _ANY)
    except BadValueError as error:
        raise error.inside(place) from None


@cache
def _keys(kind: Any) -> dict[str, tuple[Any, bool]]:
    """Each key's type, and whether it is required."""
    hints = get_type_hints(kind, include_extras=True)
    return {
        field.name: (hints[field.name], field.default is field.default_factory is MISSING)
        for field in fields(kind)
        if field.init
    }


def _table(kind: Any, table: Any, folder: Path) -> Any:
    if isinstance(table, kind):
        return table
    _expect(table, dict, "a table")
    keys = _keys(kind)
    values: dict[str, Any] = {}
    for written, value in table.items():
        key = written.lower()
        if key not in keys:
            raise BadValueError(written, "unknown key" + _suggestion(key, list(keys)))
        if key in values:
            raise BadValueError(written, "is given twice")
        values[key] = _at(written, keys[key][0], value, folder)
    for key, (_, required) in keys.items():
        if required and key not in values:
            raise BadValueError(key, "is required")
    return kind(**values)


def _items(kind: Any, items: Any, folder: Path, limits: Limits) -> tuple[Any, ...]:
    tables = is_dataclass(kind)
    _expect(
        items, list | tuple, "a list of tables, as in [[double brackets]]" if tables else "a list"
    )
    if not limits.low <= len(items) <= limits.high:
        raise BadValueError(
            "", f"needs {limits.low:g} to {limits.high:g} entries, not {len(items)}"
        )
    return tuple(
        _at(entry(index, item.get("name") if isinstance(item, dict) else None), kind, item, folder)
        for index, item in enumerate(items)
    )


def entry(index: int, name: object = None) -> str:
    """How a message points at one entry of a list: by its name, or else counting from 1."""
    return f'["{name[:64]}"]' if isinstance(name, str) and name else f"[{index + 1}]"


def _expect(value: object, kinds: Any, wanted: str) -> None:
    if not isinstance(value, kinds) or (isinstance(value, bool) and kinds is not bool):
        shown = {
            dict: "a table",
            list: "a list",
            bool: str(value).lower(),
            str: f'the text "{value}"',
        }
        raise BadValueError("", f"must be {wanted}, not {shown.get(type(value), str(value))[:80]}")


def _suggestion(word: str, known: list[str]) -> str:
    import difflib  # Only a mistake needs it, and a daemon starts sooner without.

    close = difflib.get_close_matches(word, known, n=1)
    return f"; did you mean {close[0]}?" if close else f"; known: {', '.join(known)}"


def _choice(value: Any, choices: tuple[str, ...]) -> str:
    word = _text(value, _ANY).lower()
    if word not in choices:
        raise BadValueError("", f'"{value}" is not one of {", ".join(choices)}')
    return word


def _number(value: Any, limits: Limits) -> float:
    _expect(value, int | float, "a number")
    if isinstance(value, float) and not math.isfinite(value):
        raise BadValueError("", f"must be a finite number, not {value}")
    if value < limits.low or (limits.above and value == limits.low):
        rule = "be above" if limits.above else "be at least"
        negative = limits.low >= 0 > value
        raise BadValueError(
            "", f"must {rule} {limits.low:g}, and {value} is {'negative' if negative else 'not'}"
        )
    if value > limits.high:
        raise BadValueError("", f"must be at most {limits.high:.12g}, not {value}")
    return float(value)


def _integer(value: Any, limits: Limits) -> int:
    number = _number(value, limits)
    if not number.is_integer():
        raise BadValueError("", f"must be a whole number, not {value}")
    return int(number)


def _flag(value: Any, _: Limits) -> bool:
    _expect(value, bool, "true or false")
    return bool(value)


def _text(value: Any, limits: Limits) -> str:
    _expect(value, str | Path, "text in quotes")
    size = len(str(value).encode())
    if not limits.low <= size <= limits.high:
        raise BadValueError("", f"must be {limits.low:g} to {limits.high:g} bytes long, not {size}")
    return str(value)


def _range(value: Any, limits: Limits) -> Range:
    _expect(value, list | tuple, "a pair [minimum, maximum]")
    if len(value) != 2:
        raise BadValueError("", f"must be a pair [minimum, maximum], not {len(value)} values")
    low, high = (_number(end, limits) for end in value)
    if low > high:
        raise BadValueError("", f"the minimum {low:g} is above the maximum {high:g}")
    return Range(low, high)


def _endpoint(value: Any, _: Limits) -> Endpoint:
    match = re.fullmatch(r"(?:\[([\w:.%]+)\]|([\w.-]+)):(\d{1,5})", _text(value, _ANY).strip())
    if not match or int(match[3]) > 65535:
        raise BadValueError("", f'must look like "127.0.0.1:5219", not "{value}"')
    return Endpoint(match[1] or match[2], int(match[3]))


_SCALARS: dict[Any, Callable[[Any, Limits], Any]] = {
    float: _number,
    int: _integer,
    bool: _flag,
    str: _text,
    Range: _range,
    Endpoint: _endpoint,
    Any: lambda value, _: value,
}


def unstructure(value: Any, kind: Any = None) -> Any:
    """The inverse of `structure`, leaving defaults out. `kind` keeps only a base class's keys."""
    if is_dataclass(value):
        return {
            field.name: unstructure(getattr(value, field.name))
            for field in fields(kind or value)
            if field.init and getattr(value, field.name) != _default(field)
        }
    if isinstance(value, Endpoint):
        return str(value)
    if isinstance(value, Path):
        return str(value.absolute())
    if isinstance(value, dict):
        return {key: unstructure(item) for key, item in value.items()}
    return [unstructure(item) for item in value] if isinstance(value, tuple) else value


def _default(field: Field[Any]) -> Any:
    return field.default if field.default_factory is MISSING else field.default_factory()
