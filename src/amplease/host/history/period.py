"""The stretch of a history that was asked for."""

import math
import re
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta

from amplease.base.errors import InputError

_UNITS_S = {
    **dict.fromkeys(("s", "sec", "second"), 1),
    **dict.fromkeys(("m", "min", "minute"), 60),
    **dict.fromkeys(("h", "hr", "hour"), 3600),
    **dict.fromkeys(("d", "day"), 86400),
    **dict.fromkeys(("w", "week"), 7 * 86400),
}
_YEAR_FIRST = re.compile(r"(\d{4})[-/.](\d\d?)[-/.](\d\d?)(?:(?:T|\s+)(\d\d?)(:.+))?")


@dataclass(frozen=True)
class Period:
    since_s: float = -math.inf  # Both on the wall clock.
    until_s: float = math.inf
    last_s: float = math.inf  # Back from the newest record.


def parse_period(since: str | None, until: str | None, last: str | None) -> Period:
    if last is not None:
        if since is not None or until is not None:
            raise InputError("--last: cannot be combined with --since or --until")
        return Period(last_s=_duration_s(last))
    period = Period(
        -math.inf if since is None else _instant_s("--since", since, end_of_day=False),
        math.inf if until is None else _instant_s("--until", until, end_of_day=True),
    )
    if period.until_s <= period.since_s:
        raise InputError(f"--until: {until} is not after --since, {since}")
    return period


def utc(wall_s: float) -> str:
    return datetime.fromtimestamp(wall_s, UTC).isoformat(timespec="milliseconds")[:-6] + "Z"


def utc_in_words(wall_s: float) -> str:
    return f"{datetime.fromtimestamp(wall_s, UTC):%Y-%m-%d %H:%M:%S} UTC"


def _duration_s(text: str) -> float:
    match = re.fullmatch(r"(\d+(?:\.\d+|,\d\d?)?)\s*([a-z]+?)s?", text.strip().lower())
    # A capital M alone could as well mean months.
    if match and match[2] in _UNITS_S and not re.search(r"[\d\s]M\s*$|[\d\s]ms\s*$", text):
        seconds = float(match[1].replace(",", ".")) * _UNITS_S[match[2]]
        if seconds > 0:
            return seconds
    raise InputError(f'--last: "{text}" is not a length of time such as 90s, 15min, 24h or 7d')


def _instant_s(option: str, text: str, *, end_of_day: bool) -> float:
    match = _YEAR_FIRST.fullmatch(text.strip().upper())
    try:
        if not match:
            raise ValueError("the year comes first, as 01/02 could be either month")
        day = datetime(int(match[1]), int(match[2]), int(match[3]))
        if match[4] is None:
            return (day + timedelta(days=end_of_day)).timestamp()
        rest = match[5].replace("UTC", "Z").replace(" ", "")
        if not re.fullmatch(r"(:\d\d){1,2}([.,]\d+)?(Z|[+-]\d\d(:?\d\d)?)?", rest):
            raise ValueError("the time is on the 24-hour clock, with Z or an offset if not local")
        return datetime.fromisoformat(f"{day:%Y-%m-%d}T{match[4]:0>2}{rest}").timestamp()
    except (ValueError, OverflowError, OSError) as error:
        raise InputError(
            f'{option}: "{text}" is not a date such as 2026-03-01 or "2026-03-01 14:30": {error}'
        ) from None
