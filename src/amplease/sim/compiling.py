"""How every hot loop is compiled, the arrays that it takes, and the cores that it may use."""

import os
from collections.abc import Callable
from typing import TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
F = TypeVar("F", bound=Callable[..., object])

_OPTIONS = {"error_model": "numpy", "fastmath": {"contract", "arcp", "nsz"}}


def compiled(function: F) -> F:
    """Cached on disk. The cache watches only the function's own file, so keep its callees there."""
    try:
        return cast(F, numba.njit(cache=True, nogil=True, **_OPTIONS)(function))
    except RuntimeError:  # Nowhere to keep a cache, as in a read-only install with no home.
        return cast(F, numba.njit(nogil=True, **_OPTIONS)(function))


def inlined(function: F) -> F:
    """For a part of a compiled function. Python cannot call it."""
    hidden = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return cast(F, numba.njit(forceinline=True, **hidden, **_OPTIONS)(function))


def usable_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1
