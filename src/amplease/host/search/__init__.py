"""Criticality search: the methods, the models that they try, and campaigns of many runs.

What it offers is loaded when first used, as every worker and `--help` import this package.
"""

import importlib
from typing import TYPE_CHECKING

__all__ = ["Failures", "find_failures"]

if TYPE_CHECKING:
    from amplease.host.search.arrays import Failures, find_failures
else:

    def __getattr__(name):
        if name not in __all__:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(importlib.import_module(f"{__name__}.arrays"), name)
