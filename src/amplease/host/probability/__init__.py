"""How likely a rare event is: distributions, subset simulation and importance sampling.

The rest is loaded when first used, as the distributions are needed without numba.
"""

import importlib
from typing import TYPE_CHECKING

from amplease.host.probability.distributions import Distribution

__all__ = ["Distribution", "Estimate", "failure_probability"]

if TYPE_CHECKING:
    from amplease.host.probability.estimate import Estimate
    from amplease.host.probability.study import failure_probability
else:

    def __getattr__(name):
        if name not in __all__:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(importlib.import_module(f"{__name__}.study"), name)
