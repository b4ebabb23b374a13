"""Files that hold named vectors of numbers: MATLAB and Parquet."""

import struct
import warnings
import zlib
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any, BinaryIO

import numpy as np
import pyarrow as pa

from amplease.base.errors import InputError
from amplease.host.data.columns.headings import Column, quoted
from amplease.host.data.columns.layout import Layout, Miss, find_layout
from amplease.host.data.options import ReadOptions
from amplease.host.data.sources.source import Batch, Source

MAX_MATLAB_BYTES = 2 * 2**30
MAX_NESTING = 16
_COMPRESSED = 15  # MATLAB's miCOMPRESSED.


def open_matlab(
    file: BinaryIO, name: str, columns: Sequence[Column], options: ReadOptions
) -> Source | Miss:
    tables, misses = {}, [Miss(-1, "holds no vectors of numbers")]
    for path, vectors in _structs(_load(file, name), "", name):
        layout = layout_of(list(vectors), columns, options)
        if isinstance(layout, Miss):
            misses.append(layout)
        else:
            tables[path or "."] = layout, list(vectors.values())
    if not tables:
        return max(misses, key=lambda miss: miss.matched)
    ending = f".{options.sheet}".lower() if options.sheet else ""
    paths = [path for path in tables if f".{path}".lower().endswith(ending)]
    if len(paths) != 1:
        listed = list(paths or tables)
        raise InputError(
            f"{name}: holds {len(listed)} tables{'' if paths else ', none of that name'}: "
            f"{', '.join(listed[:20])}{', ...' * (len(listed) > 20)}; "
            "choose one with --read sheet=NAME, where the name's last parts are enough"
        )
    layout, values = tables[paths[0]]
    lengths = Counter(len(values[f.index]) for f in layout.found.values() if f.column.required)
    if len(lengths) > 1:
        sizes = (f"{quoted(f.heading)} has {len(values[f.index])}" for f in layout.found.values())
        raise InputError(f"{name}: the vectors differ in length: {', '.join(sizes)}")
    (rows,) = lengths
    found = {key: f for key, f in layout.found.items() if len(values[f.index]) == rows}
    notes = tuple(
        f"Left out {quoted(f.heading)}, which has another length."
        for key, f in layout.found.items()
        if key not in found
    )
    numbers = {f.index: values[f.index].astype(float, copy=False) for f in found.values()}
    batch = Batch(np.arange(1, rows + 1), 1.0, numbers=numbers)
    return Source(Layout(found, layout.headings, 0), iter([batch]), "element {}".format, notes)


def open_parquet(file: BinaryIO, columns: Sequence[Column], options: ReadOptions) -> Source | Miss:
    import pyarrow.parquet

    table = pyarrow.parquet.ParquetFile(file)
    layout = layout_of(table.schema_arrow.names, columns, options)
    if isinstance(layout, Miss):
        return layout
    names = {found.index: table.schema_arrow.names[found.index] for found in layout.found.values()}

    def batches() -> Iterator[Batch]:
        first = 1
        for part in table.iter_batches(200_000, columns=list(names.values())):
            texts, numbers = {}, {}
            for at, name in names.items():
                cells = part[name]
                if pa.types.is_floating(cells.type) or pa.types.is_integer(cells.type):
                    numbers[at] = cells.to_numpy(zero_copy_only=False).astype(float)
                elif pa.types.is_duration(cells.type):
                    numbers[at] = cells.to_numpy(zero_copy_only=False) / np.timedelta64(1, "s")
                else:
                    texts[at] = cells.cast(pa.string()).fill_null("")
            rows = first + np.arange(len(part))
            first += len(part)
            yield Batch(rows, (first - 1) / table.metadata.num_rows, texts, numbers)

    return Source(layout, batches(), "row {}".format)


def layout_of(names: list[str], columns: Sequence[Column], options: ReadOptions) -> Layout | Miss:
    # Values that differ, so that two names for one quantity count as a doubt.
    return find_layout([names, [str(at) for at in range(len(names))]], columns, options)


def _load(file: BinaryIO, name: str) -> dict[str, Any]:
    import scipy.io

    if file.read(128).startswith(b"MATLAB 7.3"):
        raise InputError(f"{name}: is in MATLAB's 7.3 format; save it again with -v7")
    try:
        if _unpacked_size(file) > MAX_MATLAB_BYTES:
            raise InputError(f"{name}: unpacks beyond the limit of 2 GiB")
        file.seek(0)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return dict(scipy.io.loadmat(file, chars_as_strings=False))
    except InputError:
        raise
    except Exception as error:  # SciPy lets through whatever its parser raises.
        raise InputError(f"{name}: is a damaged MATLAB file: {error}") from None


def _unpacked_size(file: BinaryIO) -> int:
    """Each variable starts with its type and size, as does what a compressed one unpacks to."""
    file.seek(126)
    tag = struct.Struct("<II" if file.read(2) == b"IM" else ">II")
    total = 0
    while len(head := file.read(tag.size)) == tag.size:
        kind, size = tag.unpack(head)
        end = file.tell() + size
        if kind == _COMPRESSED:
            _, size = tag.unpack(zlib.decompressobj().decompress(file.read(1024), tag.size))
        total += size
        file.seek(end)
    return total


def _structs(fields: dict[str, Any], path: str, name: str) -> Iterator[tuple[str, dict[str, Any]]]:
    """Yield the dotted name and the vectors of this struct and of each one inside it."""
    if path.count(".") >= MAX_NESTING:
        raise InputError(f"{name}: nests structs deeper than the limit of {MAX_NESTING}")
    arrays = {key: value for key, value in fields.items() if isinstance(value, np.ndarray)}
    vectors = {
        key: value.ravel()
        for key, value in arrays.items()
        if value.dtype.kind in "fiu" and value.size > 1 and value.size == max(value.shape)
    }
    if vectors:
        yield path, vectors
    for key, value in arrays.items():
        for number, item in enumerate(value.ravel() if value.dtype.names else (), start=1):
            inner = f"{path}.{key}".lstrip(".") + (f"({number})" if value.size > 1 else "")
            yield from _structs({field: item[field] for field in item.dtype.names}, inner, name)
