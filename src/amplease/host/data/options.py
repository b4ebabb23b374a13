"""What a user can say to settle an ambiguous file, in the same words for every command."""

import difflib
from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Annotated, Self

import typer

from amplease.base.errors import InputError
from amplease.host.data.cycle_choice import APART, parse_choices

Read = Annotated[
    list[str] | None,
    typer.Option(
        "--read",
        metavar="KEY=VALUE",
        show_default=False,
        help="Settle an ambiguous data file, as in current_unit=mA, or choose its cycles, as in "
        "cycles=2-5. Can be repeated; `amplease data info --help` lists the keys.",
    ),
]

CHOICES = {
    "time_unit": ("us", "ms", "s", "min", "h", "d"),
    "current_unit": ("nA", "uA", "mA", "A", "kA"),
    "voltage_unit": ("uV", "mV", "V"),
    "temperature_unit": ("C", "K", "F"),
    "positive": ("charge", "discharge"),
    "decimal": ("point", "comma"),
    "dates": ("dmy", "mdy", "ymd"),
    "clock": ("h:m", "m:s"),
    "backward_time": ("join", "sort", "drop"),
    "bad_rows": ("skip",),
    "stale_voltage": ("keep",),
}


@dataclass(frozen=True)
class ReadOptions:
    """Each field left as None is worked out from the file."""

    # A column, by its heading or its number from 1. "none" leaves an optional one out.
    time: str | None = None
    current: str | None = None
    voltage: str | None = None
    temperature: str | None = None
    ambient: str | None = None
    counter: str | None = None
    mode: str | None = None

    time_unit: str | None = None
    current_unit: str | None = None
    voltage_unit: str | None = None
    temperature_unit: str | None = None

    sheet: str | None = None  # Of a workbook, or the struct of a MATLAB file.
    positive: str | None = None
    decimal: str | None = None
    dates: str | None = None
    clock: str | None = None
    backward_time: str | None = None
    bad_rows: str | None = None
    soc: str | None = None  # A column, as those above are.
    stale_voltage: str | None = None
    cycles: str | None = None  # Such as "3", "2-5,last" or "worn.xlsx:3".
    cycle_column: str | None = None

    def __post_init__(self) -> None:
        for key, choices in CHOICES.items():
            if (value := getattr(self, key)) not in (None, *choices):
                raise InputError(f"--read {key}={value}: must be one of {', '.join(choices)}")
        if self.cycles is not None:
            parse_choices(self.cycles)

    @classmethod
    def parse(cls, pairs: Sequence[str] | None) -> Self:
        """From the words of a command's `--read KEY=VALUE` options."""
        keys = [field.name for field in fields(cls)]
        given: dict[str, str] = {}
        for pair in pairs or ():
            key, _, value = (part.strip() for part in pair.partition("="))
            key = key.lower().replace("-", "_")
            if key not in keys:
                close = difflib.get_close_matches(key, keys, n=1)
                hint = f"did you mean {close[0]}?" if close else f"the keys are {', '.join(keys)}"
                raise InputError(f"--read {pair}: unknown key; {hint}")
            if not value:
                raise InputError(f"--read {pair}: needs a value, as in {key}=VALUE")
            spellings = {choice.lower(): choice for choice in CHOICES.get(key, ())}
            value = spellings.get(value.lower().replace("µ", "u").replace("μ", "u"), value)
            if key == "cycles" and key in given:
                given[key] += APART + value
            elif given.setdefault(key, value) != value:
                raise InputError(f"--read {key}: is given twice, as {given[key]} and as {value}")
        return cls(**given)


DEFAULTS = ReadOptions()
