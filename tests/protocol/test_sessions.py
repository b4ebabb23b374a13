"""Authentication, replay and restarts, against both nodes' cores."""

import random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from amplease.base.json_form import to_json
from amplease.base.ranges import Range
from amplease.bms_node.core import FAIR_SHARE, MAX_GRANTS
from amplease.bms_node.leasing.sessions import COSTLY_BURST, MAX_PEERS, MAX_TOOLS, SILENCE_S
from amplease.lms_node.core import LmsCore
from amplease.lms_node.load_run import LoadRun
from amplease.node_runtime.effects import Send, SetSwitch
from amplease.protocol import messages as m
from amplease.protocol.clock_bounds import ClockBounds
from amplease.protocol.events import Event
from amplease.protocol.frames import decode, encode
from amplease.protocol.replay_window import WIDTH, ReplayWindow
from tests.support.frames import frames, requests, values_of
from tests.support.peer import KEY, Bms, Peer
from tests.support.scenarios import HUGE_BATTERY

without_the_key = (
    st.binary(max_size=1600)
    | st.binary(max_size=200).map(lambda tail: b"AL\x01" + tail)
    | st.binary(max_size=80).map(lambda tail: b"AL" + tail)
    | frames().map(lambda frame: encode(frame, b"not the key"))
)


def state(bms):
    found = to_json(bms.core.state(bms.now))
    del found["link"]["dropped_frames"]
    return found


class Lms:
    """An LMS core that wants one load, wired straight to a BMS."""

    def __init__(self, bms):
        self.bms = bms
        self.core = LmsCore("lms", 1, KEY, random.Random(bms.now).getrandbits, bms.now)
        template = m.Request(0, 1, Range(0, 6), Range(0, 0.3), 0, 20, 20)
        self.core.submit(LoadRun(template, 17, bms.now, bms.now + 1, 20, bms.now + 21), bms.now)
        self.heard = []
        self.switches = []

    def run(self, seconds, *, connected=True):
        for _ in range(round(seconds * 20)):
            self.bms.advance(0.05)
            self.core.tick(self.bms.now)
            while effects := self.core.drain():
                self.switches += [each.on for each in effects if isinstance(each, SetSwitch)]
                for send in (each for each in effects if isinstance(each, Send) and connected):
                    for answer in self.bms.receive(send.data):
                        self.heard.append(answer)
                        self.core.receive(answer, None, self.bms.now)


@settings(max_examples=150)
@given(st.lists(without_the_key, min_size=1, max_size=4))
def test_no_bytes_change_either_node_without_the_key(datagrams):
    bms = Bms()
    lms = Lms(bms)
    lms.run(1.5)
    (load_run,) = lms.core.load_runs
    before = state(bms), repr(load_run), lms.core.wake_at
    for data in datagrams:
        assert all(answer == b"AL\x00\x01" and len(data) >= 4 for answer in bms.receive(data))
        lms.core.receive(data, None, bms.now)
    assert all(isinstance(effect, Event) for effect in lms.core.drain())
    assert (state(bms), repr(load_run), lms.core.wake_at) == before
    assert lms.switches == [True]


to_bms = st.one_of(
    requests(), requests(), *map(values_of, (m.Renew, m.Release, m.Query, m.Reset, m.Ping))
)


@settings(max_examples=200)
@given(st.lists(st.tuples(to_bms, st.sampled_from([0, 0.01, 2, 9])), min_size=2, max_size=8))
def test_no_message_with_the_key_crashes_or_stalls_the_bms(script):
    bms = Bms(battery=HUGE_BATTERY)
    peer = Peer(bms)
    for message, pause_s in script:
        peer.ask(message)
        if isinstance(message, m.Request):
            peer.ask(m.Renew(message.serial, 1, True, True, bms.now, bms.now, 0))
        bms.advance(pause_s / 3)
    assert Peer(bms, node=2).greeting == [m.Pong()]


def test_an_unknown_version_is_told_which_are_spoken():
    bms = Bms()
    assert bms.receive(b"AL\x07" + bytes(60)) == [b"AL\x00\x01"]
    assert bms.receive(b"AL\x00\x01") == []
    lms = Lms(bms)
    lms.core.receive(b"AL\x00\x02\x03", None, bms.now)
    assert [event.text for event in lms.core.drain()] == [
        "the BMS speaks protocol versions [2, 3], not 1"
    ]


@pytest.mark.parametrize(
    "since", ["nothing", "a new session", "silence", "a restart", "a restart at the same time"]
)
def test_recorded_frames_do_nothing_to_a_bms(since):
    bms = Bms()
    peer = Peer(bms)
    assert isinstance(*peer.ask(peer.request(1, in_s=500)), m.Grant)
    peer.ask(m.Reset(soc=0.9))
    peer.ask(m.Release(1, m.Reason.NONE, False, 0))
    bms.core.gauge.state.soc = 0.5
    if since == "a new session":
        bms.advance(0.01)
        Peer(bms)
    elif since == "silence":
        bms.advance(SILENCE_S + 2)
    elif since != "nothing":
        bms = Bms(seed=1, now=100.0 if "same" in since else 5.0)
    before = state(bms)
    answers = [decode(answer, KEY).message for data in peer.sent for answer in bms.receive(data)]
    assert {type(answer) for answer in answers} <= {m.Welcome, m.NoSession}
    assert state(bms) == before


def test_recorded_frames_do_nothing_to_an_lms():
    first = Lms(Bms())
    first.run(2)
    assert first.switches == [True]
    for lms in (first, Lms(Bms(now=100.5))):  # The same one, and one that has restarted.
        for _ in range(40):
            lms.run(0.1, connected=False)
            for data in first.heard:
                lms.core.receive(data, None, lms.bms.now)
        assert lms.switches == ([True, False] if lms is first else [])


def test_a_bms_takes_no_notice_of_its_own_frames():
    bms = Bms()
    assert [bms.receive(data) for data in Peer(bms).heard] == [[], []]


def test_a_repeated_request_is_one_grant_and_stays_ended():
    bms = Bms()
    peer = Peer(bms)
    request = peer.request(1, current_a=1.0)
    assert peer.ask(request) == peer.ask(request)
    assert len(state(bms)["grants"]) == 1
    peer.ask(m.Release(1, m.Reason.NONE, False, 0))
    assert isinstance(*peer.ask(request), m.Revoke)
    assert state(bms)["grants"] == []


def test_limits_on_peers_rate_and_grants_get_a_quick_refusal():
    bms = Bms(battery=HUGE_BATTERY)
    peers = [Peer(bms, node) for node in range(MAX_PEERS + 1)]
    assert peers[-1].greeting == [m.NoSession(m.Reason.BUSY)]

    def granted(peer):
        answers = [peer.ask(peer.request(serial, 0.001))[0] for serial in range(400)]
        assert {each.reason for each in answers if isinstance(each, m.Refusal)} == {m.Reason.BUSY}
        return sum(isinstance(each, m.Grant) for each in answers)

    common = MAX_GRANTS - FAIR_SHARE * MAX_PEERS
    assert [granted(peer) for peer in peers[:3]] == [
        COSTLY_BURST,
        common - COSTLY_BURST,
        FAIR_SHARE,
    ]


def test_tools_cannot_crowd_out_an_lms():
    bms = Bms()
    tools = [Peer(bms, node, first=m.Query(m.Topic.EVENTS)) for node in range(MAX_PEERS)]
    assert sum(isinstance(*tool.greeting, m.Status) for tool in tools) == MAX_TOOLS
    assert Peer(bms, 99).greeting == [m.Pong()]
    bms.advance(11)
    assert isinstance(*Peer(bms, 100, first=m.Query(m.Topic.EVENTS)).greeting, m.Status)


@given(st.lists(st.integers(0, 3 * WIDTH), max_size=60))
def test_the_replay_window_agrees_with_a_set(numbers):
    window, seen = ReplayWindow(), {0}
    for number in numbers:
        fresh = number not in seen and number > max(seen) - WIDTH
        assert window.accept(number) == fresh
        seen |= {number} if fresh else set()


@given(
    st.floats(-9e-4, 9e-4),
    st.lists(st.tuples(st.floats(0, 20), st.floats(0, 2), st.floats(0, 2)), min_size=1, max_size=8),
    st.floats(-5, 100),
)
def test_clock_bounds_hold_the_true_clock(drift, trips, ahead_s):
    def bms_clock(local_s):
        return 5000 + local_s * (1 + drift)

    bounds, now = None, 0.0
    for pause_s, there_s, back_s in trips:
        trip = now + pause_s, bms_clock(now + pause_s + there_s), now + pause_s + there_s + back_s
        bounds, now = bounds or ClockBounds(*trip), trip[2]
        bounds.observe(*trip)
    target_s = bms_clock(now + ahead_s)
    assert (
        bounds.surely_before(target_s) - 1e-6
        <= now + ahead_s
        <= bounds.surely_after(target_s) + 1e-6
    )
    assert (
        0
        <= target_s - bounds.earliest(now + ahead_s) + 1e-6
        <= bounds.spread_s(now + ahead_s) + 2e-6
    )
