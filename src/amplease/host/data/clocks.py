"""Turns clock readings and dates into seconds."""

import datetime as dt
import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from amplease.host.data.numerals import trimmed
from amplease.host.data.sources.source import Floats, Indices

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_MONTH = rf"(?P<month>{'|'.join(_MONTHS)})[a-z]*\.?"
_FRACTION = r"(?:[.,](?P<fraction>\d+))?"
_DAYS = r"(?:(?P<d>\d+)(?: ?d(?:ays?)?,? *|[-.: ]))?"
_OF_DAY = (
    rf"(?P<h>\d\d?):(?P<m>\d\d?)(?::(?P<s>\d\d?){_FRACTION})?(?: ?(?P<half>[ap])\.?m\.?)?"
    r"(?: ?(?:z|utc|gmt))?(?: ?(?P<side>[+-])(?P<zone_h>\d\d)(?::?(?P<zone_m>\d\d))?)?"
)
_DATES = (
    r"(?P<a>\d{4}|\d\d?)(?:[-/]|\. ?)(?P<b>\d\d?)(?:[-/]|\. ?)(?P<c>\d{4}|\d\d?)",
    r"(?P<a>\d{4})年(?P<b>\d\d?)月(?P<c>\d\d?)日",
    rf"(?P<day>\d\d?)\.?[-/ ]?{_MONTH}[-/, ]*(?P<year>\d{{4}}|\d\d)",
    rf"{_MONTH} (?P<day>\d\d?),? (?P<year>\d{{4}})",
    rf"(?P<year>\d{{4}})[-/ ]{_MONTH}[-/ ](?P<day>\d\d?)",
)
_SPELLINGS = tuple(
    re.compile(pattern.encode(), re.IGNORECASE)
    for pattern in (
        r"(?P<h>\d+):(?P<m>\d\d):(?P<s>\d\d):(?P<fraction>\d{3})",
        rf":?{_DAYS}(?P<h>\d+):(?P<m>\d\d?):(?P<s>\d\d?){_FRACTION}",
        rf"(?P<first>\d+):(?P<second>\d\d){_FRACTION}",
        _OF_DAY,
        *(rf"(?:[a-z]{{3,9}},? )?{date}(?:(?:,? +|[t_]){_OF_DAY})?" for date in _DATES),
    )
)
_SECONDS_IN = {"d": 86400, "h": 3600, "m": 60, "s": 1}
_PLACE = 10_000  # A date's three numbers are kept as one, in the order written.
_ORDERS = {"dmy": (2, 1, 0), "mdy": (2, 0, 1), "ymd": (0, 1, 2)}


@dataclass(frozen=True)
class Clocks:
    seconds: Floats  # NaN for a cell that is no clock reading.
    dates: Floats  # For `days_of`, and NaN without a date.
    unclear: Indices  # Cells like 12:30, which are read as minutes and seconds.


def parse_clocks(cells: pa.Array) -> Clocks:
    """Cells of one shape have their digits in the same places, so each shape is matched once."""
    cells = trimmed(cells)
    _, offsets, data = cells.buffers()
    starts = np.frombuffer(offsets, np.int32)[cells.offset :][: len(cells)]
    letters = np.frombuffer(data or b"", np.uint8)
    masked = np.where((letters >= ord("0")) & (letters <= ord("9")), np.uint8(ord("0")), letters)
    shapes = pa.Array.from_buffers(
        pa.binary(), len(cells), [None, offsets, pa.py_buffer(masked)], offset=cells.offset
    )
    seconds, dates = np.full(len(cells), np.nan), np.full(len(cells), np.nan)
    unclear = [np.arange(0)]
    for match, rows in _matches(shapes):
        parts = {}
        for name, text in match.groupdict().items():
            if text and text.isdigit():
                at, value = starts[rows] + match.start(name), np.zeros(len(rows))
                for place in range(len(text)):
                    value = 10 * value + (letters[at + place] - ord("0"))
                parts[name] = value / 10.0 ** len(text) if name == "fraction" else value
        seconds[rows], dates[rows] = _seconds(match, parts), _date(match, parts)
        if "first" in parts and "fraction" not in parts:
            unclear.append(rows)
    return Clocks(seconds, dates, np.sort(np.concatenate(unclear)))


def _matches(shapes: pa.Array) -> Iterator[tuple[re.Match[bytes], Indices]]:
    encoded = shapes.dictionary_encode()
    kinds = encoded.indices.to_numpy()
    groups = np.split(np.argsort(kinds, kind="stable"), np.cumsum(np.bincount(kinds))[:-1])
    for shape, rows in zip(encoded.dictionary.to_pylist(), groups, strict=False):
        tried = (spelling.fullmatch(shape) for spelling in _SPELLINGS if len(shape) < 64)
        if match := next(filter(None, tried), None):
            yield match, rows


def _seconds(match: re.Match[bytes], parts: dict[str, Floats]) -> Floats:
    words = match.groupdict()
    zero = np.zeros(len(next(iter(parts.values()))))
    total = 60 * parts.get("first", zero) + parts.get("second", zero) + parts.get("fraction", zero)
    for name, size in _SECONDS_IN.items():
        total += size * parts.get(name, zero)
    if half := words.get("half"):
        total += 43200 * ((half.lower() == b"p") - (parts["h"] == 12).astype(float))
    if side := words.get("side"):
        zone = 3600 * parts["zone_h"] + 60 * parts.get("zone_m", zero)
        total -= zone if side == b"+" else -zone
    possible = np.maximum.reduce([parts.get(name, zero) for name in ("m", "s", "second")]) <= 60
    return np.where(possible, total, np.nan)


def _date(match: re.Match[bytes], parts: dict[str, Floats]) -> Floats | float:
    if "year" in parts:
        month = _MONTHS.index(match["month"].decode().lower()) + 1
        year = np.where(parts["year"] < 100, parts["year"] + 2000, parts["year"])
        return np.asarray((year * _PLACE + month) * _PLACE + parts["day"])
    return (parts["a"] * _PLACE + parts["b"]) * _PLACE + parts["c"] if "a" in parts else np.nan


def days_of(dates: Floats, order: str) -> Floats:
    """Days since 1970 with dates read as dmy, mdy or ymd; NaN for one that cannot be so read."""
    firsts = np.flatnonzero(np.diff(dates, prepend=np.nan) != 0)
    distinct, which = np.unique(dates[firsts], return_inverse=True)
    days = np.array([_day(date, order) for date in distinct])
    return np.repeat(days[which], np.diff(firsts, append=len(dates)))


def _day(date: float, order: str) -> float:
    try:
        numbers = (int(date) // _PLACE**2, int(date) // _PLACE % _PLACE, int(date) % _PLACE)
        year, month, day = (numbers[at] for at in _ORDERS["ymd" if numbers[0] > 99 else order])
        return (dt.date(year + 2000 * (year < 100), month, day) - dt.date(1970, 1, 1)).days
    except ValueError:
        return np.nan
