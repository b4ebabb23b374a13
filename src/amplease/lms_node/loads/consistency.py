"""Checks the loads of one LMS against each other."""

import itertools
import math
from collections import defaultdict
from collections.abc import Sequence

from amplease.base.schema import BadValueError, entry
from amplease.lms_node.loads.load import Load
from amplease.node_runtime.switches import Output

_TOUCH_S = 1e-6


def check_together(loads: Sequence[Load]) -> None:
    names: set[str] = set()
    tokens: dict[int, str] = {}
    by_pin: dict[Output, list[Load]] = defaultdict(list)
    for index, load in enumerate(loads):
        if load.name in names:
            raise BadValueError(
                f"load[{index + 1}].name", f'"{load.name}" is the name of another load'
            )
        names.add(load.name)
        if load.token is not None and tokens.setdefault(load.token, load.name) != load.name:
            raise _clash(load, "token", f'{load.token:#06x} clashes with "{tokens[load.token]}"')
        if load.output is not None:
            by_pin[load.output].append(load)
    for pin, sharing in by_pin.items():
        _check_pin(pin, sharing)


def assign_tokens(loads: Sequence[Load]) -> dict[str, int]:
    taken = {load.token for load in loads}
    free = (token for token in itertools.count(1) if token not in taken)
    return {load.name: next(free) if load.token is None else load.token for load in loads}


def _check_pin(pin: Output, loads: list[Load]) -> None:
    for load in loads:
        if load.active_high != loads[0].active_high:
            raise _clash(
                load, "active_high", f'differs from "{loads[0].name}" on the same pin, {pin}'
            )
    timed = sorted(
        (load for load in loads if load.release_s is not None), key=lambda x: x.release_s or 0
    )
    once = [load for load in timed if not load.period_s]
    repeating = [load for load in timed if load.period_s]
    pairs = itertools.chain(
        itertools.pairwise(once),
        ((first, second) for first in repeating for second in timed if first is not second),
    )
    for first, second in pairs:
        if _overlap(first, second):
            raise _clash(
                second, "pin", f'{pin} clashes with "{first.name}", as their windows overlap'
            )


def _overlap(first: Load, second: Load) -> bool:
    gap_s = (second.release_s or 0.0) - (first.release_s or 0.0)
    if not first.period_s:
        return gap_s < first.reach_s - _TOUCH_S
    runs = (second.count or math.inf) if second.period_s else 1
    if runs > 1000 and (first.count or math.inf) > 1000 and second.period_s:
        # Over many runs, the starts differ by every multiple of the periods' common divisor.
        step_s = math.gcd(round(first.period_s * 1000), round(second.period_s * 1000)) / 1000
        offset_s = (gap_s + _TOUCH_S / 2) % step_s
        return offset_s < first.reach_s - _TOUCH_S or step_s - offset_s < second.reach_s - _TOUCH_S
    if runs > 1000:
        return _overlap(second, first)
    for run in range(int(runs)):
        from_s = gap_s + run * (second.period_s or 0.0)
        earliest = max(0, math.floor((from_s - first.reach_s + _TOUCH_S) / first.period_s) + 1)
        if (
            earliest < (first.count or math.inf)
            and earliest * first.period_s < from_s + second.reach_s - _TOUCH_S
        ):
            return True
    return False


def _clash(load: Load, key: str, cause: str) -> BadValueError:
    return BadValueError(f"load{entry(0, load.name)}.{key}", cause)
