"""Arrays and a JSON header in one .npz file. It holds no pickle, so reading it runs no code."""

import json
import math
import zipfile
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from amplease.base.errors import InputError
from amplease.base.files import replacing
from amplease.base.text import describe

VERSION = 1

Arrays = Mapping[str, NDArray[Any]]


def save_archive(path: Path, kind: str, header: Mapping[str, Any], arrays: Arrays) -> None:
    """The same contents give the same bytes."""
    with replacing(path) as scratch, zipfile.ZipFile(scratch, "w") as archive:
        text = json.dumps({"kind": kind, "version": VERSION, **header}, indent=1)
        archive.writestr(zipfile.ZipInfo("header.json"), text)
        for name, array in arrays.items():
            with archive.open(zipfile.ZipInfo(f"{name}.npy"), "w") as file:
                np.save(file, array, allow_pickle=False)


def load_archive(path: Path, kind: str, max_bytes: int) -> tuple[dict[str, Any], Arrays]:
    not_ours = InputError(f"{path}: is no {kind} file of amplease doe train, or is damaged")
    try:
        with zipfile.ZipFile(path) as archive:
            if sum(entry.file_size for entry in archive.infolist()) > max_bytes:
                raise not_ours
            header = json.loads(archive.read("header.json"))
            names = [name for name in archive.namelist() if name.endswith(".npy")]
            arrays = {name.removesuffix(".npy"): _array(archive, name) for name in names}
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {describe(error)}") from None
    except (zipfile.BadZipFile, zlib.error, EOFError, KeyError, RuntimeError, ValueError):
        raise not_ours from None
    if not isinstance(header, dict) or header.pop("kind", None) != kind:
        raise not_ours
    if (version := header.pop("version", None)) != VERSION:
        raise InputError(f"{path}: has version {version}, and this amplease reads {VERSION}")
    return header, arrays


def _array(archive: zipfile.ZipFile, name: str) -> NDArray[Any]:
    """Not `np.load`, which allocates whatever size the file claims."""
    with archive.open(name) as file:
        np.lib.format.read_magic(file)
        shape, by_column, dtype = np.lib.format.read_array_header_1_0(file)
        if dtype.kind not in "fi":
            raise ValueError(dtype)
        flat = np.frombuffer(file.read(math.prod(shape) * dtype.itemsize), dtype)
        return flat.reshape(shape, order="F" if by_column else "C")
