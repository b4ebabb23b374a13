"""Turns cells of text into numbers, with either decimal mark."""

from collections.abc import Mapping

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from amplease.host.data.sources.source import Flags, Floats

LARGEST = 1e19  # Above a count of nanoseconds since 1970, and far from overflow when multiplied.
_PADDING = " \t\xa0\u202f\"'="
_NOTHING = pa.array(["", "-", "--", "---", "nan", "-nan", "na", "n/a", "#n/a", "null", "none"])
_OTHER = {".": ",", ",": "."}
_PLAIN = r"^[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?$"


def trimmed(cells: pa.Array) -> pa.Array:
    return pc.utf8_trim(cells, _PADDING)


def is_blank(cells: pa.Array) -> Flags:
    return flags(pc.is_in(pc.ascii_lower(trimmed(cells)), _NOTHING))


def flags(array: pa.Array) -> Flags:
    return np.array(array.to_numpy(zero_copy_only=False), bool)


def matching(cells: pa.Array, pattern: str) -> Flags:
    return flags(pc.match_substring_regex(cells, pattern))


class DecimalMarks:
    """Each column's decimal mark: what its own numbers prove, or else what the others' prove."""

    def __init__(self, given: str | None, *, comma_is_decimal: bool) -> None:
        self._given = {"point": ".", "comma": ","}.get(given or "")
        self._comma_is_decimal = comma_is_decimal
        self._marks: dict[str, str] = {}
        self._proved: set[str] = set()
        self.guessed = False

    def of(self, key: str) -> str:
        return self._given or self._marks.get(key, ".")

    def settle(self, columns: Mapping[str, pa.Array]) -> tuple[str, int] | None:
        """Learn from these cells. Return the column and position of one that stays ambiguous."""
        open_columns = {}
        for key, cells in columns.items():
            if self._given or key in self._marks or not _has_marks(cells):
                continue
            cells = trimmed(cells)
            proofs = {mark: _proofs(cells[:2000], mark) for mark in _OTHER}
            if not any(proofs.values()):
                proofs = {mark: _proofs(cells, mark) for mark in _OTHER}
            if any(proofs.values()):
                self._marks[key] = max(proofs, key=proofs.__getitem__)
                self._proved.add(self._marks[key])
            else:
                open_columns[key] = cells
        for key, cells in open_columns.items():
            commas = matching(cells, _one_group(","))
            if not commas.any() and not matching(cells, _one_group(".")).any():
                continue
            if len(self._proved) == 1:
                (self._marks[key],) = self._proved
            elif not commas.any():
                self._marks[key] = "."
            elif self._comma_is_decimal:
                self._marks[key], self.guessed = ",", True
            else:
                return key, int(commas.argmax())
        return None


def _has_marks(cells: pa.Array) -> bool:
    data = cells.buffers()[2]
    return data is not None and any(mark in data.to_pybytes() for mark in (b".", b","))


def _one_group(mark: str) -> str:
    """Such as 1,234, which is either a little over one or over a thousand."""
    return rf"^[+\-−]?[1-9]\d{{0,2}}[{mark}]\d{{3}}$"


def _proofs(cells: pa.Array, mark: str) -> int:
    number = rf"^[+\-−]?[\d{_OTHER[mark]} \xa0\x{{202f}}']*[{mark}]\d+([eE][+-]?\d+)?$"
    return int((matching(cells, number) & ~matching(cells, _one_group(mark))).sum())


def parse_numbers(cells: pa.Array, mark: str) -> Floats:
    """NaN for a cell that is not a number."""
    try:
        if mark == ".":
            return _floats(cells)
        if not pc.any(pc.match_substring(cells, ".")).as_py():
            return _floats(pc.replace_substring(cells, ",", "."))
    except pa.ArrowInvalid:
        pass
    cells = trimmed(cells)
    if mark == ",":
        for old, new in ((".", "\0"), (",", "."), ("\0", ",")):
            cells = pc.replace_substring(cells, old, new)
    plain = pc.match_substring_regex(cells, _PLAIN)
    values = _floats(pc.if_else(plain, cells, None))
    rest = np.flatnonzero(~flags(plain) & flags(pc.not_equal(cells, "")))
    if rest.size:
        has_decimals = bool(pc.any(pc.match_substring(cells.filter(plain), ".")).as_py())
        values[rest] = _grouped(cells.take(rest), has_decimals=has_decimals)
    return values


def _grouped(cells: pa.Array, *, has_decimals: bool) -> Floats:
    """Numbers with thousands separators, or with a typeset minus."""
    cells = pc.replace_substring(cells, "−", "-")
    gap = r"[, \xa0\x{202f}'\x{2019}]"
    grouped = matching(cells, rf"^[+-]?[1-9]\d{{0,2}}({gap}\d{{3}})+(\.\d*)?$")
    doubtful = matching(cells, _one_group(","))
    if has_decimals and not (grouped & ~doubtful).any():
        grouped &= ~doubtful  # A lone 3,712 among values like 3.711 is not a thousand times more.
    cells = pc.if_else(grouped, pc.replace_substring_regex(cells, gap, ""), cells)
    return _floats(pc.if_else(pc.match_substring_regex(cells, _PLAIN), cells, None))


def _floats(cells: pa.Array) -> Floats:
    return np.array(cells.cast(pa.float64()).to_numpy(zero_copy_only=False))
