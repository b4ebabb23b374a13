"""Frozen dataclasses to and from JSON, by their annotations.

Reading trusts the writer, which is amplease itself. It skips unknown keys and gives a missing one
its default, so any release reads any other's JSON as long as each new field has a default.
"""

from collections.abc import Callable
from dataclasses import MISSING, field, fields, is_dataclass
from functools import cache
from types import NoneType, UnionType
from typing import Annotated, Any, TypeVar, Union, get_args, get_origin, get_type_hints

T = TypeVar("T")
Json = dict[str, Any]  # Only for a document on its way in or out.
Flat = Annotated[T, "flat"]  # A nested value whose keys stand beside its parent's.

_PLAIN = frozenset((float, int, str, bool, NoneType))


def optional(default: T) -> T:
    """A field whose key is left out while it has this value."""
    return field(default=default, kw_only=True, metadata={"absent": default})


@cache
def layout(kind: Any) -> list[tuple[str, Any, bool, object]]:
    """Each field's name and type, whether it is flat, and the value at which it is left out."""
    hints = get_type_hints(kind, include_extras=True)
    absent = {each.name: each.metadata.get("absent", MISSING) for each in fields(kind)}
    return [(name, hints[name], "flat" in get_args(hints[name]), absent[name]) for name in absent]


def to_json(value: Any) -> Any:
    if isinstance(value, list | tuple):
        return [item if type(item) in _PLAIN else to_json(item) for item in value]
    if not is_dataclass(value):
        return value
    table: Json = {}
    for name, _, flat, absent in layout(type(value)):  # type: ignore[arg-type]
        item = getattr(value, name)
        if flat:
            table |= to_json(item) or {}
        elif absent is MISSING or item != absent:
            table[name] = item if type(item) in _PLAIN else to_json(item)
    return table


def from_json(kind: type[T], value: Any) -> T:
    result: T = _reader(kind)(value)  # type: ignore[arg-type]
    return result


@cache
def _reader(kind: Any) -> Callable[[Any], Any]:
    origin, arguments = get_origin(kind), get_args(kind)
    if origin is Annotated:
        return _reader(arguments[0])
    if origin in (Union, UnionType):
        present = _reader(arguments[0])
        return lambda value: None if value is None else present(value)
    if origin in (list, tuple):
        item = _reader(arguments[0])
        return lambda values: origin(map(item, values))
    if isinstance(kind, type) and is_dataclass(kind):
        parts = [(name, _reader(hint), flat) for name, hint, flat, _ in layout(kind)]
        return lambda row: kind(
            **{
                key: read(row if flat else row[key])
                for key, read, flat in parts
                if flat or key in row
            }
        )
    return kind._make if hasattr(kind, "_make") else lambda value: value
