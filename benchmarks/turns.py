"""A shared machine's speed drifts, so two sides are timed in turns."""

import numpy as np

TURNS = 5


def ratio_in_words(slower, faster, target):
    """Of each turn's two costs."""
    ratios = np.divide(slower, faster)
    return (
        f"{np.median(ratios):.3g} times (target {target:g}; "
        f"{ratios.min():.3g} to {ratios.max():.3g} over {len(ratios)} turns)"
    )
