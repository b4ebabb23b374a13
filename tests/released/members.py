"""What a program can use of an exported name, found by inspection."""

import dataclasses
import inspect
from importlib import import_module


def exported(dotted):
    module, _, name = dotted.rpartition(".")
    assert name in import_module(module).__all__
    return getattr(import_module(module), name)


def parameters(function):
    """Each by name. A trailing = means that it has a default, and a leading * by keyword only."""
    try:
        found = inspect.signature(function).parameters.values()
    except ValueError:  # An exception with the arguments of any other.
        return []
    return [
        "*" * (each.kind is each.KEYWORD_ONLY) + each.name + "=" * (each.default is not each.empty)
        for each in found
        if each.kind not in (each.VAR_KEYWORD, each.VAR_POSITIONAL)
    ]


def members(value):
    """The parameters of the call itself, under "()", and of each public method or attribute."""
    found = {"()": parameters(value)}
    if dataclasses.is_dataclass(value):
        found |= {field.name: [] for field in dataclasses.fields(value) if field.name[0] != "_"}
    for owner in getattr(value, "__mro__", ()):
        if owner.__module__.startswith("amplease."):
            for name, member in vars(owner).items():
                if name[0] != "_":
                    found[name] = parameters(member) if inspect.isfunction(member) else []
    return found


def broken_calls(released, today):
    """The parameters through which a call that worked would now fail."""
    by_name = {each.strip("*="): each for each in today}
    broken = []
    for place, was in enumerate(released):
        now = by_name.pop(was.strip("*="), None)
        moved = now is None or (was[0] != "*" and (now[0] == "*" or today.index(now) != place))
        if moved or (was[-1] == "=" and now[-1] != "="):
            broken.append(was)
    return broken + [new for new in by_name.values() if new[-1] != "="]
