"""The most charge that a load can draw without being revoked by its limits on the mean."""

from collections.abc import Iterable

from amplease.protocol.messages import MeanLimit


def most_charge_c(limits: Iterable[MeanLimit], most_a: float, span_s: float) -> float:
    """An upper bound. The span is cut into whole windows, and the remainder into shorter ones."""
    longest_first = sorted(((x.window_s, x.mean_a) for x in limits if x.revokes), reverse=True)
    most_c = most_a * span_s
    for first in range(len(longest_first)):
        whole_c, rest_s = 0.0, span_s
        for window_s, mean_a in longest_first[first:]:
            windows, rest_s = divmod(rest_s, window_s)
            whole_c += windows * window_s * mean_a
            most_c = min(most_c, whole_c + min(window_s * mean_a, most_a * rest_s))
    return most_c
