"""Recognises a column's name and unit, however its heading is spelled."""

import re
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import Literal

_LONGEST_HEADING = 200
_UNIT_AS_A_NAME = 4  # Letters: "Amps" can head a column, and "A" cannot.

# Signs that carry meaning, and what wrong code pages make of the degree and micro signs.
_RESPELLINGS = tuple(
    (re.compile(pattern), spelling)
    for pattern, spelling in (
        (r"ï¿½", "?"),
        (r"¡æ", "c"),
        (r"(?:â?[µμ]|î¼|¦ì|[?\ufffd]+)(?=[avs])", "u"),
        (r"â?[°º˚ø]|¡ã", ""),
        (r"%", "percent"),
        (r"<(\w+)>", r"mean\1"),
        (r"\|(\w+)\|", r"abs\1"),
    )
)


@dataclass(frozen=True)
class Column:
    """A column to find. Headings match whatever their case, spacing and punctuation.

    `names` are the headings that it goes by beside `key`, best first. In a name, `#` stands for
    any number, and a closing `()` means that it counts only with a unit (alone: a unit spelled
    as a word, such as `Amps`). `units` maps each unit's spelling to its size in the unit wanted.
    """

    key: str
    names: tuple[str, ...] = ()
    units: Mapping[str, float] = field(default_factory=dict)
    required: bool = True
    # A row with no value here is left out, or it is kept; "ignore" also keeps unreadable cells.
    gaps: Literal["drop", "keep", "ignore"] = "drop"
    kind: Literal["number", "time", "mode"] = "number"
    option: str = ""  # The `--read` key that picks this column.
    own_rows: bool = False  # A row with only a time and this is kept, with NaN for the rest.

    @cached_property
    def sizes(self) -> dict[str, float]:
        return {squash(unit): size for unit, size in self.units.items()}

    @cached_property
    def _all_names(self) -> tuple[str, ...]:
        return self.names if self.key in self.names else (self.key, *self.names)

    @cached_property
    def _pattern(self) -> re.Pattern[str]:
        def pattern(name: str) -> str:
            least = _UNIT_AS_A_NAME if name == "()" else int(name.endswith("()"))
            return "(" + r"\d*".join(map(squash, name.split("#"))) + f")(?=.{{{least}}})"

        return re.compile(f"(?:{'|'.join(map(pattern, self._all_names))})({'|'.join(self.sizes)}|)")

    def match(self, heading: str) -> "Match | None":
        found = self._pattern.fullmatch(squash(heading))
        if found is None:
            return None
        *names, unit = found.groups()
        rank = next(at for at, name in enumerate(names) if name is not None)
        if self._all_names[rank].endswith("()") and len(unit) == 1 and heading.isalpha():
            return None  # "Steps" is not a step's time in seconds.
        return Match(rank, self._all_names[rank], unit)

    def unit_of(self, heading: str) -> str:
        """The unit that ends a heading of any name, or an empty string."""
        if match := self.match(heading):
            return match.unit
        tails = [heading[gap.start() :] for gap in re.finditer(r"[\s_/(\[#,]", heading)]
        return next((unit for unit in map(squash, tails) if unit in self.sizes), "")


@dataclass(frozen=True)
class Match:
    rank: int
    name: str
    unit: str  # As `squash` spells it, or empty.


@lru_cache(maxsize=4096)
def squash(heading: str) -> str:
    """`Time (s)`, `time/s` and `~TIME_S` are all `times`."""
    text = heading[:_LONGEST_HEADING].lower()
    for pattern, spelling in _RESPELLINGS:
        text = pattern.sub(spelling, text)
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKC", text).lower()))


def quoted(text: str) -> str:
    """A file's own words, short enough for a message."""
    text = text.strip()
    return f'"{text}"' if len(text) <= 60 else f'"{text[:57]}..."'
