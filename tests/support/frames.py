"""Hypothesis strategies for every message, built from the messages' own annotations."""

import dataclasses
import hmac
from enum import IntEnum
from typing import Annotated, get_args, get_origin, get_type_hints

from hypothesis import strategies as st

from amplease.base.ranges import LARGEST, Range
from amplease.protocol import messages as m
from amplease.protocol.frames import Frame
from amplease.protocol.wire import U32, U64
from tests.support.peer import KEY

_INTEGERS = {"h": (-(2**15), 2**15 - 1), "I": (0, 2**32 - 1), "Q": (0, 2**64 - 1)}
reals = st.floats(-LARGEST, LARGEST) | st.floats(95, 125)


def tagged(signed):
    return signed + hmac.digest(KEY, signed, "sha256")[:16]


def ranges(values):
    return st.tuples(values, values).map(lambda ends: Range(*sorted(ends)))


@st.composite
def requests(draw):
    durations = st.floats(m.MIN_DURATION_S, 30) | st.floats(m.MIN_DURATION_S, m.MAX_SECONDS)
    currents = ranges(st.floats(-0.5, 1) | st.floats(-m.MAX_AMPS, m.MAX_AMPS))
    amounts = st.just(m.UNLIMITED) | ranges(st.floats(0, LARGEST))
    spans = st.just(0.0) | st.floats(0, 10) | st.floats(0, LARGEST)
    release_s, duration_s = draw(st.floats(95, 125) | st.floats(-1e9, 1e9)), draw(durations)
    period_s = draw(st.just(0.0) | st.floats(m.MIN_PERIOD_S, 20))
    return draw(
        st.builds(
            m.Request,
            serial=st.integers(0, 3) | values_of(U32),
            token=values_of(U32),
            voltage_v=amounts,
            current_a=currents,
            release_s=st.just(release_s),
            duration_s=st.just(duration_s),
            deadline_s=spans.map(lambda slack_s: min(LARGEST, release_s + duration_s + slack_s)),
            power_w=amounts,
            energy_j=amounts,
            priority=st.integers(-2, 2),
            period_s=st.just(period_s),
            on_s=st.floats(m.MIN_DURATION_S, max(0.02, period_s), exclude_max=True),
            min_duty=st.floats(0, 1, exclude_min=True),
            max_delay_s=spans,
            spread_s=spans,
            running=st.booleans(),
            name=st.text(max_size=16),
            steps=st.lists(st.builds(m.Step, durations, currents), max_size=4).map(tuple),
        )
    )


def values_of(kind):
    if get_origin(kind) is Annotated:
        base, note = get_args(kind)
        if base is int:
            return st.integers(0, 3) | st.integers(*_INTEGERS[note])
        if base is str:
            return st.text(max_size=note.count // 4)
        return st.lists(values_of(get_args(base)[0]), max_size=note.count).map(tuple)
    plain = {float: reals, bool: st.booleans(), Range: ranges(reals), m.Request: requests()}
    if kind in plain:
        return plain[kind]
    if issubclass(kind, IntEnum):
        return st.sampled_from(kind)
    hints = get_type_hints(kind, include_extras=True)
    return st.builds(kind, *(values_of(hints[field.name]) for field in dataclasses.fields(kind)))


def frames():
    any_message = st.one_of([values_of(kind) for kind in m.KINDS.values()])
    return st.builds(
        Frame, values_of(U32), values_of(U64), values_of(U64), reals, reals, any_message
    )
