"""How every hot loop is compiled, the arrays that it takes, and the cores that it may use."""

import hashlib
import os
import re
import sys
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
F = TypeVar("F", bound=Callable[..., object])

_IMPORT = re.compile(r"^from (amplease[\w.]*) import (\([^)]*|.*)", re.MULTILINE)
_OPTIONS = {"error_model": "numpy", "fastmath": {"contract", "arcp", "nsz"}}


def compiled(function: F) -> F:
    """Cached on disk, under a name that changes with any of our code that it can reach.

    Numba itself watches only the function's own file, and would keep stale callees and constants.
    """
    function.__qualname__ += f"_{source_digest(function.__module__)}"
    try:
        return cast(F, numba.njit(cache=True, nogil=True, **_OPTIONS)(function))
    except RuntimeError:  # Nowhere to keep a cache, as in a read-only install with no home.
        return cast(F, numba.njit(nogil=True, **_OPTIONS)(function))


def inlined(function: F) -> F:
    """For a part of a compiled function. Python cannot call it."""
    hidden = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return cast(F, numba.njit(forceinline=True, **hidden, **_OPTIONS)(function))


@cache
def source_digest(module: str) -> str:
    """Of a module, and of all that it imports from this package, however indirectly."""
    sources: dict[str, bytes] = {}
    waiting = [module]
    while waiting:
        path = getattr(sys.modules.get(name := waiting.pop()), "__file__", None)
        if path and name not in sources:
            sources[name] = Path(path).read_bytes()
            for home, names in _IMPORT.findall(sources[name].decode(errors="replace")):
                waiting += [home, *(f"{home}.{each}" for each in re.findall(r"\w+", names))]
    return hashlib.sha256(b"".join(sources.values())).hexdigest()[:12]


def usable_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1
