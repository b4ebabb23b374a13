"""The one way to read a TOML file."""

import re
import tomllib
import unicodedata
from dataclasses import fields, is_dataclass
from pathlib import Path
from typing import Any, TypeVar, cast

from amplease.base.errors import InputError
from amplease.base.schema import BadValueError, structure
from amplease.base.text import read_text

T = TypeVar("T")

MAX_BYTES = 16 * 2**20
FORMAT_VERSION = 1


def read_toml(path: Path, newest: int = FORMAT_VERSION) -> dict[str, Any]:
    """Parse a file, and take off its `version`, which may be left out."""
    text = read_text(path, MAX_BYTES)
    try:
        table = tomllib.loads(text)
    except RecursionError:
        raise InputError(f"{path}: is nested too deeply") from None
    except ValueError as error:
        raise InputError(f"{path}: is not valid TOML: {error}{_lookalike(text, error)}") from None
    version = table.pop("version", FORMAT_VERSION)
    if isinstance(version, str):
        raise InputError(f"{path}: version: must be a number, without quotes")
    if version not in range(1, newest + 1) or isinstance(version, bool):
        known = f"versions 1 to {newest}" if newest > 1 else "version 1"
        raise InputError(f"{path}: version: is {version!r}, and this amplease reads {known}")
    return table


def _lookalike(text: str, error: ValueError) -> str:
    """Pasted text brings spaces, quotes and dashes that only look like the plain ones."""
    place = re.search(r"line (\d+), column (\d+)\)$", str(error))
    if place is None:
        return ""
    letter = text.split("\n")[int(place[1]) - 1][int(place[2]) - 1 :][:1]
    if letter.isascii() or letter.isalpha():
        return ""
    name = unicodedata.name(letter, "no name").lower()
    return f". The character there is U+{ord(letter):04X} ({name}): type a plain one instead"


def load(kind: type[T], path: Path, table: dict[str, Any] | None = None) -> T:
    """Read a file as `kind`. Pass `table` to use an edited copy of its contents."""
    table = read_toml(path) if table is None else table
    try:
        return structure(kind, table, path.parent)
    except BadValueError as error:
        strange = {key.lower() for key in table} - {field.name for field in fields(cast(Any, kind))}
        hint = ". This looks like another kind of file" if len(strange) > 2 else ""
        raise InputError(f"{path}: {error}{hint}") from None


def since(version: int) -> dict[str, int]:
    """The metadata of a field that came with this version of its format."""
    return {"since": version}


def version_needed(value: Any) -> int:
    """The oldest version of its format that holds all of `value`, so older releases open it."""
    needed = [FORMAT_VERSION]
    if isinstance(value, tuple):
        needed += map(version_needed, value)
    elif is_dataclass(value):
        for field in fields(value):
            if (item := getattr(value, field.name)) != field.default:
                needed += field.metadata.get("since", FORMAT_VERSION), version_needed(item)
    return max(needed)


def write_toml(path: Path, table: dict[str, Any]) -> None:
    import tomli_w  # A daemon only reads, and starts sooner without these.

    from amplease.base.files import write_text

    write_text(path, tomli_w.dumps({"version": FORMAT_VERSION, **table}))
