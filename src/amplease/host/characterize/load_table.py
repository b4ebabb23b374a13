"""The `[[load]]` table that a measurement calls for."""

import math
from collections.abc import Mapping
from decimal import ROUND_CEILING, ROUND_FLOOR, Decimal
from typing import TYPE_CHECKING, Any

import tomli_w

from amplease.base.errors import InputError
from amplease.base.text import printable
from amplease.protocol.messages import MAX_NAME_BYTES

if TYPE_CHECKING:
    from amplease.host.characterize.measure import Measurement

_SURGE_MARGIN = 1.1
_LENGTH_MARGIN = 1.2
_LENGTH_SLACK_S = 0.05

_COMMENTS = {
    "voltage_v": "all that the battery gives; narrow it to the load's rating",
    "duration_s": "as long as it was watched; set your own",
    "steady": "its current varied",
}


def load_table(found: "Measurement", placing: dict[str, Any]) -> dict[str, Any]:
    """`placing` holds the keys that say where and when it runs."""
    attempt, start_up = found.attempt, found.start_up
    request, most_a = attempt.request, attempt.log.settings.battery.supplies[found.nominal_v]
    high_a = min(most_a, round_up(found.declared_a.high))
    table: dict[str, Any] = {
        "name": request.name,
        **placing,
        "voltage_v": [round_down(request.voltage_v.low), round_up(request.voltage_v.high)],
        "current_a": [min(high_a, round_down(found.declared_a.low)), high_a],
        "duration_s": math.floor(max(run.span.high - run.on_s for run in attempt.runs)),
    }
    if start_up:
        surge_a = _SURGE_MARGIN * start_up.peak_a if start_up.peak_a else request.current_a.high
        table["inrush"] = {
            "current_a": min(most_a, max(high_a, round_up(surge_a * start_up.surges))),
            "duration_s": round_up(_LENGTH_MARGIN * start_up.duration_s + _LENGTH_SLACK_S, 2),
        }
    if not found.estimate.steady:
        table["steady"] = False
    return table


def switch_keys(pin: int | None, active_high: bool) -> dict[str, Any]:
    return ({} if pin is None else {"pin": pin}) | ({} if active_high else {"active_high": False})


def checked_name(name: str) -> str:
    encoded = name.encode(errors="replace")
    if not 1 <= len(encoded) <= MAX_NAME_BYTES:
        raise InputError(f"--name: must be 1 to {MAX_NAME_BYTES} bytes long")
    return encoded.decode()


def load_block(table: dict[str, Any], comments: Mapping[str, str] = _COMMENTS) -> str:
    """Each table of a list has a line of its own, with the comment under `key.index`."""

    def comment(key: str) -> str:
        return f"  # {comments[key]}" if key in comments else ""

    lines = ["[[load]]"]
    for key, value in table.items():
        if isinstance(value, list) and isinstance(value[0], dict):
            rows = [f"  {_toml(row)},{comment(f'{key}.{i}')}" for i, row in enumerate(value)]
            lines += [f"{key} = [", *rows, "]"]
        else:
            lines.append(f"{key} = {_toml(value)}{comment(key)}")
    if "release_s" not in table:
        lines.append("# release_s = 0  # without it, it runs when a program asks")
    return "\n".join(lines) + "\n"


def round_down(value: float, digits: int = 3) -> float:
    return _rounded(value, digits, ROUND_FLOOR)


def round_up(value: float, digits: int = 3) -> float:
    return _rounded(value, digits, ROUND_CEILING)


def _rounded(value: float, digits: int, way: str) -> float:
    exact = Decimal(f"{value:.12g}")
    return float(exact.quantize(Decimal(1).scaleb(exact.adjusted() + 1 - digits), way))


def _toml(value: Any) -> str:
    """On one line, and with nothing that a terminal would act on."""
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{key} = {_toml(item)}" for key, item in value.items()) + " }"
    if isinstance(value, list):
        return "[" + ", ".join(map(_toml, value)) + "]"
    written = tomli_w.dumps({"x": value}).removeprefix("x = ").removesuffix("\n")
    return "".join(c if printable(c) == c else f"\\U{ord(c):08X}" for c in written)
