"""A conversation between the released nodes, with today's node taking one side.

It was recorded in virtual time, with both clocks at 100 s at the start, the LMS's timetable at
105 s and no pulses. These seeds give today's nodes the recorded session and nonce.
"""

import json

import pytest

from tests.released.samples import INTERFACES, V1
from tests.support.cores import bms_core, lms_core, run_core
from tests.support.scenarios import load

KEY = bytes.fromhex((V1 / "link.key").read_text())
FRAMES = [json.loads(line) for line in (INTERFACES / "conversation.jsonl").read_text().splitlines()]
LOADS = [
    load("lamp", (0, 0.1), 1, 6, pin=17),
    load("huge", (0, 9), 1, 3, pin=18),
    load("dead", (0.9, 1), 10, 20, pin=22),
]


def frames_from(node):
    return [(f["arrives_s"], bytes.fromhex(f["bytes"])) for f in FRAMES if f["from"] == node]


def kinds(frames):
    """The fourth byte of a frame tells its message."""
    return {data[3] for data in frames}


def test_the_bms_answers_the_released_lms_as_the_released_bms_did():
    sent, events, _ = run_core(bms_core(KEY, seed=0, now=100.0), frames_from("lms"), 122.0)
    assert kinds(sent) == kinds(data for _, data in frames_from("bms"))
    verdicts = [(e["event"], e["name"], e["reason"]) for e in events if "reason" in e]
    assert verdicts == [
        ("refused", "huge", "over_current"),
        ("ended", "lamp", None),
        ("revoked", "dead", "under_current"),
        ("ended", "dead", "under_current"),
    ]


def test_the_lms_obeys_the_released_bms():
    core = lms_core(KEY, LOADS, node=7, seed=1, now=100.0, origin_s=105.0)
    sent, events, switchings = run_core(core, frames_from("bms"), 122.0)
    assert kinds(sent) == kinds(data for _, data in frames_from("lms"))
    endings = [(e["name"], e["outcome"]) for e in events if e["event"] == "ended"]
    assert endings == [("huge", "rejected"), ("lamp", "completed"), ("dead", "revoked")]
    revoked_s = next(t_s for t_s, data in frames_from("bms") if data[3] == 0x87)
    expected = [(106, 17, True), (112, 17, False), (115, 22, True), (revoked_s, 22, False)]
    assert switchings == [(pytest.approx(t_s, abs=0.02), *rest) for t_s, *rest in expected]
