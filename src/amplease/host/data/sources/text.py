"""Delimited text in any usual encoding, read in blocks so that memory follows the columns kept."""

import csv
import gzip
import io
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any, BinaryIO, TextIO, cast

import numpy as np
import pyarrow as pa
import pyarrow.csv

from amplease.base.errors import InputError
from amplease.base.text import marked_encoding
from amplease.host.data.columns.headings import Column
from amplease.host.data.columns.layout import SAMPLE_ROWS, Layout, Miss, find_layout, is_value
from amplease.host.data.options import ReadOptions
from amplease.host.data.sources.source import Batch, Source, overflows, wanted_indices

MAX_TEXT_BYTES = 16 * 2**30
MAX_LINE = 2**20
MAX_PREAMBLE = 5000
_USUAL_PREAMBLE = 200
_HEAD_BYTES = 2 * 2**20
_BLOCK = 4 * 2**20
_SEPARATORS = ("\t", ";", ",", "|", " ")
_SPLIT_STAMP = re.compile(r"(\d[./-]\d\d?[./-]\d+)\t(?=\d\d?:)")


@dataclass(frozen=True)
class _Dialect:
    separator: str
    width: int  # Of most rows, which need not be the header's.
    joins_stamps: bool  # Spaces divide the columns, and also a date from its time.


def open_text(
    file: BinaryIO, name: str, size: int, columns: Sequence[Column], options: ReadOptions
) -> Source | Miss:
    zipped = file.read(2) == b"\x1f\x8b"
    file.seek(0)
    stream = cast(BinaryIO, gzip.GzipFile(fileobj=file)) if zipped else file
    head = stream.read(_HEAD_BYTES)
    misses = []
    for encoding, separator, rows, most in _ways_to_split(head, name):
        layout = find_layout(rows, columns, options)
        if isinstance(layout, Miss):
            prose = separator == " "  # Any sentence splits at spaces.
            misses.append((layout.matched - prose, max(map(len, rows[:50])) * (not prose), layout))
        elif separator == " " and _is_prose(rows[layout.first_row :]):
            continue
        elif layout.first_row <= most:
            dialect = _dialect(separator, layout, rows[layout.first_row :][:SAMPLE_ROWS])
            blocks = _decoded_blocks(stream, encoding, name, layout.first_row)
            batches = (
                _batch(block, first, dialect, layout, file.tell() / size) for first, block in blocks
            )
            return Source(
                layout, _read_ahead(batches), "line {}".format, comma_is_decimal=separator == ";"
            )
        else:
            misses.append((0, 0, Miss(0, f"has over {MAX_PREAMBLE:,} lines above its header")))
    return max(misses, key=lambda miss: miss[:2])[2]


def _read_ahead(batches: Iterator[Batch]) -> Iterator[Batch]:
    """Arrow splits the next block on another core, while this one is turned into numbers."""
    with ThreadPoolExecutor(1) as reader:
        coming = reader.submit(next, batches, None)
        while batch := coming.result():
            coming = reader.submit(next, batches, None)
            yield batch


def _ways_to_split(head: bytes, name: str) -> Iterator[tuple[str, str, list[list[str]], int]]:
    """Yield an encoding, a separator, the first rows, and how many may come before the values."""
    for most in (_USUAL_PREAMBLE, MAX_PREAMBLE):
        for encoding in _encodings(head):
            text = head.decode(encoding, errors="replace")
            if text.rstrip("\0").count("\0") > 8 + len(text) / 400:
                raise InputError(f"{name}: is not text, xlsx, MATLAB or Parquet; export it as text")
            lines = _tidy(text.replace("\r\n", "\n").replace("\r", "\n")).split("\n")
            for separator in _SEPARATORS:
                rows = [_cells(line, separator) for line in lines[: most + SAMPLE_ROWS]]
                yield encoding, separator, rows, most


def _is_prose(rows: list[list[str]]) -> bool:
    """A sentence can name time, current and voltage, but no row of values follows it."""
    first = next((row for row in rows if any(row)), [])
    return not first or 3 * sum(map(is_value, first)) < len(first)


def _encodings(head: bytes) -> list[str]:
    """Numbers are the same in all of them, so a wrong guess can only fail to match a heading."""
    encoding = marked_encoding(head)
    if encoding != "utf-8" or head.isascii():
        return [encoding]
    valid = head.decode(errors="ignore").encode().startswith(head[:-3])
    return [encoding] if valid else ["cp1252", "gb18030"]


def _tidy(text: str) -> str:
    return text.replace("\0", "").replace("\x1a", "").replace("\ufeff", "")


def _cells(line: str, separator: str) -> list[str]:
    if separator == " ":
        line = re.sub(r"^[#~%]\s+|\s(?=[(\[])", "", " ".join(line.split()))
    return [cell.strip() for cell in _split(line, separator)]


def _split(line: str, separator: str) -> list[str]:
    if '"' not in line:
        return line.split(separator)
    try:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    except csv.Error:
        return [line]
    return _unwrapped(cells, separator) if line.startswith('"') else cells


def _unwrapped(cells: list[str], separator: str) -> list[str]:
    """A spreadsheet that took a whole line for one cell puts it in quotes."""
    if not cells or separator not in cells[0] or any(cells[1:]):
        return cells
    try:
        return next(csv.reader([cells[0]], delimiter=separator, skipinitialspace=True))
    except csv.Error:
        return cells


def _dialect(separator: str, layout: Layout, sample: list[list[str]]) -> _Dialect:
    widths = Counter(len(row) for row in sample if any(map(is_value, row)))
    width = widths.most_common(1)[0][0] if widths else len(layout.headings)
    if separator == " ":
        return _Dialect(separator, len(layout.headings), width > len(layout.headings))
    return _Dialect(separator, width, joins_stamps=False)


def _decoded_blocks(
    stream: BinaryIO, encoding: str, name: str, skipped: int
) -> Iterator[tuple[int, str]]:
    stream.seek(0)
    with io.TextIOWrapper(stream, encoding, errors="replace") as reader:
        yield from _blocks(reader, name, skipped)


def _blocks(reader: TextIO, name: str, skipped: int) -> Iterator[tuple[int, str]]:
    """Yield whole lines, and the number of the first."""
    for _ in range(skipped):
        reader.readline()
    first, total = skipped + 1, 0
    while block := reader.read(_BLOCK):
        rest = reader.readline(MAX_LINE)
        if len(rest) == MAX_LINE:
            line = first + block.count("\n")
            raise InputError(f"{name}: line {line}: is longer than the limit of 1 MiB")
        block += rest
        if '"' in block and block.count('"') % 2:  # A quoted cell may run over several lines.
            for _ in range(100):
                block += (rest := reader.readline(MAX_LINE))
                if rest.count('"') % 2:
                    break
        if (total := total + len(block)) > MAX_TEXT_BYTES:
            raise InputError(f"{name}: holds more than the limit of 16 GiB of text")
        yield first, _tidy(block)
        first += block.count("\n")


def _batch(block: str, first: int, dialect: _Dialect, layout: Layout, done: float) -> Batch:
    separator, width = dialect.separator, len(layout.headings)
    if separator == " ":
        block = "\n".join("\t".join(line.split()) for line in block.split("\n"))
        block = _SPLIT_STAMP.sub(r"\1 ", block) if dialect.joins_stamps else block
        separator = "\t"
    wanted = wanted_indices(layout)
    lines, texts, odd = _parse(block, separator, dialect.width, wanted, width)
    if not odd:
        return Batch(lines + first, done, texts)
    numbers = np.array(list(odd))
    order = np.argsort(np.concatenate([lines, numbers]), kind="stable")
    lines = np.concatenate([lines, numbers])[order]
    last = int(lines[-1])
    if last in odd and len(odd[last]) < dialect.width and not block.endswith("\n"):
        odd[last] = odd[last][:-1]  # The file was cut off, perhaps in the middle of a number.
    for at in wanted:
        cells = pa.array([row[at] if at < len(row) else "" for row in odd.values()], pa.string())
        texts[at] = pa.concat_arrays([texts[at], cells]).take(order)
    misshapen = {
        int(np.searchsorted(lines, line)): f"has {len(row)} values under {width} headings"
        for line, row in odd.items()
        if overflows(row, width) or (dialect.separator == " " and 1 < len(row) < width)
    }
    return Batch(lines + first, done, texts, misshapen=misshapen)


def _parse(
    block: str, separator: str, width: int, wanted: list[int], headings: int
) -> tuple[Any, dict[int, pa.Array], dict[int, list[str]]]:
    """The regular lines' numbers and columns, by Arrow; and each of the other lines, by number."""
    count = block.count("\n") + (not block.endswith("\n"))
    if block.startswith('"') and block.count('"') == 2 * count == 2 * block.count('"\n"') + 2:
        block = block.replace('"', "")  # Whole lines in quotes.
    odd: dict[int, list[str]] = {}

    def set_aside(row: Any) -> str:
        odd[row.number - 1] = _split(row.text, separator)
        return "skip"

    names = [str(at) for at in range(width)]
    kept = [str(at) for at in (*wanted, *range(headings, width))]
    data = block.encode()
    try:
        table = pyarrow.csv.read_csv(
            pa.py_buffer(data),
            pyarrow.csv.ReadOptions(
                column_names=names, use_threads=False, block_size=len(data) + 1
            ),
            pyarrow.csv.ParseOptions(
                delimiter=separator, ignore_empty_lines=False, invalid_row_handler=set_aside
            ),
            pyarrow.csv.ConvertOptions(
                column_types=dict.fromkeys(kept, pa.string()),
                include_columns=kept,
                include_missing_columns=True,
                check_utf8=False,
            ),
        )
    except pa.ArrowInvalid:
        table = None
    if table is None or table.num_rows + len(odd) != count or _has_values(table, len(wanted)):
        nothing = {at: pa.array([], pa.string()) for at in wanted}
        return np.arange(0), nothing, _parse_slowly(block, separator)
    texts = {at: table[str(at)].combine_chunks().fill_null("") for at in wanted}
    return np.delete(np.arange(count), list(odd)), texts, odd


def _has_values(table: pa.Table, first: int) -> bool:
    return any(
        cell.strip() for column in table.columns[first:] for cell in column.unique().to_pylist()
    )


def _parse_slowly(block: str, separator: str) -> dict[int, list[str]]:
    """For cells that run over lines. A quote that is never closed spoils only its own line."""
    reader = csv.reader(io.StringIO(block), delimiter=separator, strict=True)
    try:
        return {reader.line_num - 1: _unwrapped(row, separator) for row in reader}  # noqa: B035
    except csv.Error:
        return {n: _split(line, separator) for n, line in enumerate(block.split("\n"))}
