"""Sets a scenario's numbers by their dotted names, such as `load.fan.actual.current_a`."""

import difflib
from collections.abc import Mapping
from dataclasses import fields, is_dataclass
from functools import cache
from types import NoneType, UnionType
from typing import Annotated, Any, Union, get_args, get_origin, get_type_hints

from amplease.base.errors import InputError
from amplease.base.ranges import Range
from amplease.sim.scenario.file import Scenario, SimLoad

_ENDS = ("low", "high")


def with_values(table: dict[str, Any], values: Mapping[str, float]) -> dict[str, Any]:
    """A copy of a scenario's table with the named fields set. `table` is left as it was.

    Loads go by name, other lists by number from 1, and a range's ends by `.low` and `.high`.
    A switch takes 0 or 1. Whether a value is allowed shows when the table is loaded.
    """
    for name, value in values.items():
        try:
            table = _set(Scenario, table, name, float(value))
        except InputError as error:
            raise InputError(f"{name[:200]}: {error}") from None
    return table


def _set(kind: Any, held: Any, name: str, value: float) -> Any:
    """What `held`, which is None if the file leaves it out, becomes with its part `name` set."""
    kind = _bare(kind)
    if kind is Range:
        return _set_end(held, name, value)
    if get_origin(kind) is tuple:
        return _set_entry(get_args(kind)[0], held, name, value)
    if is_dataclass(kind) or get_origin(kind) is dict:
        return _set_key(kind, held, name, value)
    if kind not in (float, int, bool):
        raise InputError("is not a number")
    if name:
        raise InputError(f'is a single value, with no "{name}" inside')
    if kind is bool and value not in (0, 1):
        raise InputError(f"is a switch, which takes 0 or 1, not {value:g}")
    return bool(value) if kind is bool else value


def _set_key(kind: Any, table: Any, name: str, value: float) -> dict[str, Any]:
    table = {} if table is None else table
    if not isinstance(table, dict):
        raise InputError("is not inside a table")
    key, _, rest = name.partition(".")
    key = key.lower()
    keys = {key: (get_args(kind)[1], None)} if get_origin(kind) is dict else _keys(kind)
    if not key:
        raise InputError("is a table, so one of its keys must follow")
    if key not in keys:
        close = difflib.get_close_matches(key, keys, n=1)
        hint = f"did you mean {close[0]}?" if close else f"known: {', '.join(keys)}"
        raise InputError(f'unknown key "{key}"; {hint}')
    written = next((each for each in table if each.lower() == key), key)
    inner, default = keys[key]
    return {**table, written: _set(inner, table.get(written, default), rest, value)}


def _set_end(ends: Any, name: str, value: float) -> list[Any]:
    if name.lower() not in _ENDS:
        raise InputError("is a range, so it must end in .low or .high")
    if not isinstance(ends, list | tuple) or len(ends) != 2:
        raise InputError("the scenario must give this range, so that its other end is known")
    return [value, ends[1]] if name.lower() == "low" else [ends[0], value]


def _set_entry(kind: Any, entries: Any, name: str, value: float) -> list[Any]:
    if not isinstance(entries, list) or not entries:
        raise InputError("the scenario has no such list")
    index, rest = _named(entries, name) if kind is SimLoad else _numbered(len(entries), name)
    return [*entries[:index], _set(kind, entries[index], rest, value), *entries[index + 1 :]]


def _named(loads: list[Any], name: str) -> tuple[int, str]:
    """A load's name may itself hold dots, so the longest that fits is meant."""
    names = {
        str(text): index
        for index, load in enumerate(loads)
        if isinstance(load, dict)
        for key, text in load.items()
        if key.lower() == "name"
    }
    fitting = [each for each in names if f"{name}.".startswith(f"{each}.")]
    if not fitting:
        known = ", ".join(list(names)[:20]) + ", …" * (len(names) > 20)
        raise InputError(f'no load is named "{name.partition(".")[0]}"; known: {known}')
    longest = max(fitting, key=len)
    return names[longest], name[len(longest) + 1 :]


def _numbered(count: int, name: str) -> tuple[int, str]:
    number, _, rest = name.partition(".")
    if not (number.isdecimal() and len(number) < 10 and 1 <= int(number) <= count):
        raise InputError(f'this list\'s entries go by number, from 1 to {count}, not "{number}"')
    return int(number) - 1, rest


@cache
def _keys(kind: Any) -> dict[str, tuple[Any, Range | None]]:
    """Each key's type and, if it is a range, its default."""
    hints = get_type_hints(kind)
    return {
        field.name: (hints[field.name], field.default if isinstance(field.default, Range) else None)
        for field in fields(kind)
        if field.init
    }


def _bare(kind: Any) -> Any:
    if get_origin(kind) in (Annotated, Union, UnionType):
        return _bare(next(each for each in get_args(kind) if each is not NoneType))
    return kind
