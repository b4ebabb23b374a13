"""Parses a file's batches, and tells its records from remarks, totals and damaged rows."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from amplease.base.errors import InputError
from amplease.host.data.clocks import parse_clocks
from amplease.host.data.columns.headings import quoted, squash
from amplease.host.data.columns.layout import Found, is_value
from amplease.host.data.columns.vocabulary import direction_of
from amplease.host.data.numerals import (
    LARGEST,
    DecimalMarks,
    is_blank,
    matching,
    parse_numbers,
)
from amplease.host.data.options import ReadOptions
from amplease.host.data.sources.source import Batch, Flags, Floats, Indices, Source

DATES = "{} dates"  # The key of the dates in a column of times.
_TOTALS = "totals?|sum|summe|mean|average|avg|min|max|minimum|maximum"
# A spreadsheet's errors, such as #N/A and #REF!, start no comment.
REMARK = rf"(?i)^\s*(#(\s|[^!?/]*$)|//|({_TOTALS})\s*:?\s*$)"
SKIP = "--read bad_rows=skip leaves such rows out"
_PERCENT = r"[\s\xa0\x{202f}]*%\s*$"
_CLOCK_OF_UNIT = {"mmss": "m:s", "hhmm": "h:m", "hmin": "h:m"}


@dataclass
class _RowCount:
    count: int = 0
    first: int = 0

    def add(self, rows: Indices) -> None:
        if rows.size:
            self.first = self.first or int(rows[0])
            self.count += rows.size


class Records:
    """Takes a file's batches in order, and remembers what it left out."""

    def __init__(self, source: Source, name: str, options: ReadOptions) -> None:
        self._source, self._name, self._options = source, name, options
        self._found = source.layout.found
        self._core = [
            key for key, f in self._found.items() if f.column.required and f.column.gaps == "drop"
        ]
        self._marks = DecimalMarks(options.decimal, comma_is_decimal=source.comma_is_decimal)
        self._left_out = {
            why: _RowCount()
            for why in ("with no record in them", "with an empty cell", "unreadable")
        }
        self._footer_fault: str | None = None  # A fault, unless no record comes after it.
        self.is_clock: dict[str, bool] = {}

    def parse(self, batch: Batch) -> tuple[Indices, dict[str, Floats]]:
        """The row numbers and the values of the records in a batch."""
        candidates = self._candidates(batch)
        texts = {
            key: batch.texts[found.index]
            if candidates.all()
            else pc.if_else(candidates, batch.texts[found.index], "")
            for key, found in self._found.items()
            if found.index in batch.texts
        }
        percent = self._take_off_percent_signs(texts)
        self._settle_marks(batch, texts)
        values: dict[str, Floats] = {}
        for key, found in self._found.items():
            values |= self._values(key, found, texts.get(key), batch)
        for key, signed in percent.items():
            values[key][signed] *= 0.01 / self._found[key].size
        good = candidates & np.logical_and.reduce([~np.isnan(values[key]) for key in self._core])
        good |= candidates & self._on_their_own(values)
        good &= self._check(batch, values, candidates, good)
        if good.all():
            return batch.rows, values
        return batch.rows[good], {key: column[good] for key, column in values.items()}

    def notes(self) -> list[str]:
        notes = [
            f"Left out {tally.count:,} row{'s' * (tally.count > 1)} "
            f"{why.replace('them', 'them' if tally.count > 1 else 'it')}, "
            f"{'from' if tally.count > 1 else 'at'} {self._source.place(tally.first)}."
            for why, tally in self._left_out.items()
            if tally.count
        ]
        if self._source.layout.indent:
            notes.append("Read the record rows, and not the rows for cycles and steps.")
        if self._marks.guessed:
            notes.append("Took commas for decimal marks (--read decimal=point if they are not).")
        return notes

    def why_empty(self) -> str:
        return self._footer_fault or f"{self._name}: has no rows of values under its header"

    def _candidates(self, batch: Batch) -> Flags:
        candidates = np.ones(len(batch.rows), bool)
        for at in range(self._source.layout.indent):
            candidates &= is_blank(batch.texts[at])
            if at in batch.numbers:
                candidates &= np.isnan(batch.numbers[at])
        if 0 in batch.texts and all(self._found[key].index for key in self._core):
            remarks = candidates & matching(batch.texts[0], REMARK)
            self._left_out["with no record in them"].add(batch.rows[remarks])
            candidates &= ~remarks
        return candidates

    def _on_their_own(self, values: dict[str, Floats]) -> Flags:
        """Rows with a time and a slower sensor's reading, and none of the other measurements."""
        alone = np.zeros(len(next(iter(values.values()))), bool)
        for key, found in self._found.items():
            if found.column.own_rows:
                alone |= ~np.isnan(values[key])
        for key in self._core if alone.any() else ():
            alone &= np.isnan(values[key]) != (self._found[key].column.kind == "time")
        return alone

    def _take_off_percent_signs(self, texts: dict[str, pa.Array]) -> dict[str, Flags]:
        """A spreadsheet saves 0.5 as 50%. Returns which cells had one, in columns of shares."""
        shares = [key for key in texts if squash("%") in self._found[key].column.sizes]
        signed = {key: matching(texts[key], _PERCENT) for key in shares}
        for key in shares:
            texts[key] = pc.replace_substring_regex(texts[key], _PERCENT, "")
        return {key: flags for key, flags in signed.items() if flags.any()}

    def _settle_marks(self, batch: Batch, texts: dict[str, pa.Array]) -> None:
        numeric = {}
        for key, cells in texts.items():
            column = self._found[key].column
            if column.kind == "time" and key not in self.is_clock:
                sample = cells.filter(pc.not_equal(cells, ""))[:500]
                clocks = np.count_nonzero(~np.isnan(parse_clocks(sample).seconds))
                numbers = np.count_nonzero(matching(sample, r"^[\s\d.,eE+-]+$"))
                if clocks or numbers:
                    self.is_clock[key] = bool(2 * clocks >= numbers)
            if column.kind != "mode" and not self.is_clock.get(key):
                numeric[key] = cells
        if doubt := self._marks.settle(numeric):
            raise InputError(
                f"{self._cell(batch, *doubt)} could have a decimal comma or a thousands separator; "
                "say which with --read decimal=comma or --read decimal=point"
            )

    def _values(
        self, key: str, found: Found, cells: pa.Array | None, batch: Batch
    ) -> dict[str, Floats]:
        numbers = batch.numbers.get(found.index)
        if found.column.kind == "mode":
            if cells is None:
                return {key: np.full(len(batch.rows), np.nan, np.float32)}
            words = cells.dictionary_encode()
            signs = [direction_of(word.strip()) for word in words.dictionary.to_pylist()]
            return {key: np.array(signs, np.float32)[words.indices.to_numpy()]}
        if cells is not None and self.is_clock.get(key):
            return self._clock_values(key, found, cells, batch)
        values = numbers if cells is None else parse_numbers(cells, self._marks.of(key))
        assert values is not None
        if cells is not None and numbers is not None:
            values = np.where(np.isnan(numbers), values, numbers)
        return {key: np.where(np.abs(values) < LARGEST, values, np.nan)}

    def _clock_values(
        self, key: str, found: Found, cells: pa.Array, batch: Batch
    ) -> dict[str, Floats]:
        clocks = parse_clocks(cells)
        seconds = clocks.seconds
        spelling = self._options.clock or _CLOCK_OF_UNIT.get(found.unit)
        if spelling == "h:m":
            seconds[clocks.unclear] *= 60
        elif clocks.unclear.size and spelling is None and found.column.required:
            raise InputError(
                f"{self._cell(batch, key, int(clocks.unclear[0]))} could be hours and minutes, "
                "or minutes and seconds; say which with --read clock=h:m or --read clock=m:s"
            )
        if found.index in batch.numbers:  # Zero is zero in any unit.
            seconds[batch.numbers[found.index] == 0] = 0
        if np.isnan(clocks.dates).all():
            return {key: seconds}
        return {key: seconds, DATES.format(key): clocks.dates}

    def _check(
        self, batch: Batch, values: dict[str, Floats], candidates: Flags, good: Flags
    ) -> Flags:
        """Account for each row that is not a whole record. Return those without a fault."""
        faults = {at: (why, "") for at, why in batch.misshapen.items() if candidates[at]}
        filled, numeric = np.zeros_like(good), np.zeros_like(good)
        for key, found in self._found.items():
            if found.column.gaps == "ignore":
                continue
            lacking = np.isnan(values[key])
            numeric |= ~lacking & candidates
            unread = self._unread(batch, found, np.flatnonzero(lacking & candidates))
            filled[unread] = True
            for at in unread.tolist():
                faults.setdefault(at, ("", key))
        remarks = [at for at in sorted(faults) if not numeric[at] and self._is_remark(batch, at)]
        self._left_out["with no record in them"].add(batch.rows[remarks])
        for at in remarks:
            del faults[at]
        sound = np.ones_like(good)
        sound[list(faults)] = False
        self._left_out["with an empty cell"].add(batch.rows[numeric & sound & ~good])
        self._left_out["unreadable"].add(batch.rows[~sound])
        if self._options.bad_rows is None:
            self._refuse(batch, faults, np.flatnonzero(good & sound), values[self._core[0]])
        return sound

    def _unread(self, batch: Batch, found: Found, lacking: Indices) -> Indices:
        """Those of the cells without a value that are not empty either."""
        filled = np.zeros(len(lacking), bool)
        if lacking.size and found.index in batch.texts:
            filled |= ~is_blank(batch.texts[found.index].take(lacking))
        if found.index in batch.numbers:
            filled |= ~np.isnan(batch.numbers[found.index][lacking])
        return lacking[filled]

    def _is_remark(self, batch: Batch, at: int) -> bool:
        """Words alone are a remark or a repeated header, unless they head different columns."""
        found = [self._found[key] for key in self._core]
        cells = [self._text(batch, f, at) for f in found]
        moved = any(
            squash(cell) not in squash(f.heading) and any(o.column.match(cell) for o in found)
            for f, cell in zip(found, cells, strict=True)
        )
        if moved and all(cells):
            raise InputError(
                f"{self._name}: {self._source.place(int(batch.rows[at]))}: starts a second table "
                "with other columns or units; save each table as a file of its own"
            )
        return not any(is_value(cell) or "inf" in cell.lower()[:4] for cell in cells)

    def _refuse(
        self, batch: Batch, faults: dict[int, tuple[str, str]], good: Indices, leading: Floats
    ) -> None:
        if self._footer_fault and good.size:
            raise InputError(self._footer_fault)
        for at in sorted(faults):
            why, key = faults[at]
            footer = np.isnan(leading[at]) and (not good.size or at > good[-1])
            if footer and self._footer_fault:
                continue
            if why:
                fault = f"{self._name}: {self._source.place(int(batch.rows[at]))}: {why}; {SKIP}"
            else:
                wanted = "a time like the others" if self.is_clock.get(key) else "a usable number"
                fault = f"{self._cell(batch, key, at)} is not {wanted}; {SKIP}"
            # A footer has a label where the time would be, and not a time spelled another way.
            label = self._text(batch, self._found[self._core[0]], at)
            if not footer or (is_value(label) and not any(map(str.isalpha, label))):
                raise InputError(fault)
            self._footer_fault = fault

    def _text(self, batch: Batch, found: Found, at: int) -> str:
        text = batch.texts[found.index][at].as_py().strip() if found.index in batch.texts else ""
        if not text and found.index in batch.numbers:
            return str(batch.numbers[found.index][at]).replace("nan", "")
        return str(text)

    def _cell(self, batch: Batch, key: str, at: int) -> str:
        found, place = self._found[key], self._source.place(int(batch.rows[at]))
        text = self._text(batch, found, at)
        return f"{self._name}: {place}: {quoted(text)} under {quoted(found.heading)}"
