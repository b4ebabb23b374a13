"""What `--read cycles=` says."""

import re
from dataclasses import dataclass
from pathlib import Path

from amplease.base.errors import InputError

EVERY = "all"
APART = ";"  # Between the choices for different files.

_END = r"(\d{1,9}|first|last)"
_SPAN = re.compile(rf"{_END}?(?:\s*(-|–|\.\.)\s*{_END}?)?")


@dataclass(frozen=True)
class Span:
    """Each end is a cycle's number, `first` or `last`."""

    low: str
    high: str


def parse_choices(text: str) -> dict[str, tuple[Span, ...]]:
    """By the name of the file that each is for. The empty name is for all the others."""
    choices: dict[str, tuple[Span, ...]] = {}
    for choice in text.split(APART):
        file, _, spans = choice.rpartition(":")
        name = Path(file.strip()).name
        if name in choices:
            raise InputError(
                f"--read cycles: is given twice{f' for {name}' * bool(name)}; "
                "list them in one, as in cycles=1,5-8"
            )
        choices[name] = tuple(_span(word.strip().lower(), choice) for word in spans.split(","))
    return choices


def only_by_name(text: str | None) -> str | None:
    """For a file that is read beside the tests, which only a choice that names it is meant for."""
    return APART.join(each for each in (text or "").split(APART) if ":" in each) or None


def _span(word: str, choice: str) -> Span:
    if word == EVERY:
        return Span("first", "last")
    match = _SPAN.fullmatch(word)
    if not match or not (match[1] or match[3]):
        raise InputError(
            f"--read cycles={choice}: must look like 3, 2-5, 10-, 1,last or, for one file of "
            "several, worn.xlsx:3"
        )
    return Span(match[1] or "first", match[3] or ("last" if match[2] else match[1]))
