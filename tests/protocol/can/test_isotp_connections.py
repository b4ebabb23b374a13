"""Identifiers, ISO-TP and pacing, in virtual time."""

import logging
import math
import random
from itertools import pairwise

import pytest

from amplease.protocol.can.adapter import Wiring
from amplease.protocol.can.identifiers import STATUS_IDENTIFIERS, CanFrame, route_between, route_of
from amplease.protocol.can.isotp_connections import IsoTpConnections
from amplease.protocol.can.pacing import SendPacer
from amplease.protocol.frames import Frame, encode
from amplease.protocol.messages import Reason, Release, Renew

PAGE = bytes(range(256)) * 5


def frame(text):
    identifier, data = text.split("#")
    return CanFrame(int(identifier, 16), bytes.fromhex(data))


def next_of(connections, now=0.0):
    connections.advance(now)
    return connections.pop(now)


def all_of(connections, now=0.0):
    return list(iter(lambda: next_of(connections, now), None))


class Wire:
    """Each node offers one CAN frame, and the lowest identifier wins, as on a real bus."""

    def __init__(self, *addresses):
        self.nodes = {address: IsoTpConnections(address) for address in addresses}
        self.carried = []
        self.arrived = []
        self._offers = dict.fromkeys(addresses)

    def run(self, frames=math.inf, now=0.0):
        while len(self.carried) < frames:
            for address, connections in self.nodes.items():
                self._offers[address] = self._offers[address] or next_of(connections, now)
            offers = [(offer, address) for address, offer in self._offers.items() if offer]
            if not offers:
                return
            winner, sender = min(offers)
            self._offers[sender] = None
            self.carried.append(winner)
            for address, connections in self.nodes.items():
                if address != sender and (whole := connections.take(winner, now)):
                    self.arrived.append((whole[1], address, whole[0]))


def test_the_example_in_the_manual():
    wire = Wire(0, 5)
    wire.nodes[5].put(bytes(range(16)), 0, 0.0)
    wire.run()
    assert wire.carried == [
        frame("18EF0005#1010000102030405"),
        frame("14EF0500#302000"),
        frame("18EF0005#21060708090A0B0C"),
        frame("18EF0005#220D0E0F"),
    ]
    assert wire.arrived == [(5, 0, bytes(range(16)))]


def test_the_repair_in_the_manual():
    bms, lms = IsoTpConnections(0), IsoTpConnections(5)
    lms.put(bytes(range(16)), 0, 0.0)
    bms.take(next_of(lms), 0.0)
    lms.take(next_of(bms), 0.0)
    _, last = all_of(lms)
    assert bms.take(last, 0.0) is None
    assert all_of(bms) == [frame("15EF0500#0001")]
    lms.take(frame("15EF0500#0001"), 0.0)
    assert all_of(lms) == [frame("19EF0005#01060708090A0B0C")]
    assert bms.take(frame("19EF0005#01060708090A0B0C"), 0.0) == (bytes(range(16)), 5)


def test_revocations_win_then_the_bms_then_each_lms_then_tools():
    def identifiers(addresses, urgent):
        ends = [pair for address in addresses for pair in ((0, address), (address, 0))]
        return [route_between(*pair, urgent=urgent).identifier for pair in ends]

    urgent = identifiers(range(1, 128), True)
    routine, tools = identifiers(range(1, 128), False), identifiers(range(128, 254), False)
    assert urgent[:2] + routine[:2] == [0x04EF0100, 0x04EF0001, 0x14EF0100, 0x18EF0001]
    ranks = urgent, routine[::2], tools[::2], STATUS_IDENTIFIERS, routine[1::2], tools[1::2]
    assert all(max(winners) < min(losers) for winners, losers in pairwise(ranks))
    assert all(route_of(each).identifier == each for each in urgent + routine + tools)


@pytest.mark.parametrize(
    "identifier",
    [0x18DA0001, 0x14FF5000, 0x18EF0201, 0x18EF0000, 0x18EFFF00, 0x0CEF0001, 0x1AEF0001],
)
def test_other_devices_identifiers_are_not_ours(identifier):
    assert route_of(identifier) is None


@pytest.mark.parametrize("after_frames", [1, 20, 35, 70, 150])
def test_a_revocation_overtakes_transfers_that_are_under_way(after_frames):
    wire = Wire(0, 1, 2, 200)
    for source, target in ((0, 1), (0, 200), (1, 0), (2, 0)):
        for page in range(3):
            wire.nodes[source].put(PAGE + bytes([page]), target, 0.0)
    wire.run(frames=after_frames)
    wire.nodes[0].put(bytes(90), 1, 0.0, urgent=True)
    # 13 of data and 1 of flow control, after the one that each end's controller already holds.
    wire.run(frames=after_frames + 16)
    assert wire.arrived == [(0, 1, bytes(90))]
    wire.run()
    assert [data[:-1] for *_, data in wire.arrived[1:]] == [PAGE] * 12


def test_a_revocation_for_a_dead_lms_pauses_the_others_only_briefly():
    bms = IsoTpConnections(0)
    bms.put(b"lease", 2, 0.0)
    bms.put(bytes(90), 1, 0.0, urgent=True)
    assert [each.identifier for each in all_of(bms)] == [0x04EF0100]
    assert bms.advance(0.0) == 0.02
    assert [each.identifier for each in all_of(bms, 0.02)] == [0x14EF0200]


def test_equal_peers_take_turns_and_tools_come_last():
    bms = IsoTpConnections(0)
    for address in (200, 1, 2):
        for data in (b"x", b"y"):
            bms.put(data, address, 0.0)
    assert [each.identifier >> 8 & 0xFF for each in all_of(bms)] == [1, 2, 1, 2, 200, 200]


def test_the_oldest_and_the_stale_give_way():
    lms = IsoTpConnections(1)
    for number in range(200):
        lms.put(bytes([number]), 0, 0.0)
    assert [each.data[1] for each in all_of(lms)] == list(range(136, 200))
    lms.put(b"old", 0, 0.0)
    lms.put(b"new", 0, 0.9)
    assert all_of(lms, 1.1) == [frame("18EF0001#03" + b"new".hex())]


def test_a_repeat_replaces_only_the_frame_of_the_same_kind_and_serial():
    first, other = (Renew(serial, 0, True, True, 1.0, 2.0, 0.0) for serial in (7, 7 + 2**24))
    repeat = Renew(7, 1, True, False, 3.0, 3.0, 0.0)
    messages = first, other, Release(7, Reason.NONE, True, 3.0), repeat
    sent = [encode(Frame(9, 1, n, n, 0.0, each), b"key") for n, each in enumerate(messages)]
    wire = Wire(0, 1)
    for data in sent:
        wire.nodes[1].put(data, 0, 0.0)
    wire.run()
    assert [data for *_, data in wire.arrived] == [sent[3], sent[1], sent[2]]


def test_an_unanswered_transfer_is_given_up_and_holds_up_no_other_peer():
    wire = Wire(0, 2)
    bms = wire.nodes[0]
    for data, address in ((PAGE, 1), (b"behind it", 1), (PAGE, 2)):
        bms.put(data, address, 0.0)
    wire.run()
    assert wire.arrived == [(0, 2, PAGE)]
    assert (bms.busy, bms.advance(0.1)) == (True, 0.5)
    assert (bms.advance(0.5), bms.busy) == (math.inf, False)


def test_a_peer_may_pad_and_choose_its_own_block_size():
    bms = IsoTpConnections(0)
    bms.put(bytes(100), 1, 0.0)
    assert len(all_of(bms)) == 1
    bms.take(frame("18EF0001#300300CCCCCCCCCC"), 0.0)
    assert [each.data[0] for each in all_of(bms)] == [0x21, 0x22, 0x23]
    assert bms.take(frame("18EF0001#02ABCDCCCCCCCCCC"), 0.0) == (b"\xab\xcd", 1)


def test_too_long_a_frame_is_refused_at_its_first_can_frame():
    bms = IsoTpConnections(0)
    bms.put(bytes(1473), 1, 0.0)
    bms.take(frame("18EF0001#15C1000000000000"), 0.0)
    assert all_of(bms) == [frame("14EF0100#322000")]


def test_junk_raises_nothing_logs_nothing_and_spoils_no_later_frame(caplog):
    caplog.set_level(logging.INFO)
    rng = random.Random(0)
    wire = Wire(0, 1)
    bms = wire.nodes[0]
    for step in range(2000):
        data = bytes([rng.randrange(0x40)]) + rng.randbytes(8)
        bms.take(
            CanFrame(rng.choice([0x18EF0001, 0x19EF0001]), data[: rng.randrange(10)]), step / 100
        )
        bms.put(PAGE, 1, step / 100)
        next_of(bms, step / 100)
    all_of(bms, 60.0)
    wire.nodes[1].put(PAGE, 0, 70.0)
    wire.run(now=70.0)
    assert (1, 0, PAGE) in wire.arrived
    assert not caplog.records


@pytest.mark.parametrize(
    ("wiring", "frames_per_s"),
    [
        (Wiring("socketcan", "can0", 125_000), 125_000 / 140),
        (Wiring("slcan", "/dev/ttyUSB0@115200", 500_000), 11_520 / 27),
    ],
)
def test_the_adapter_is_fed_at_the_speed_of_the_wire_and_eight_frames_ahead(wiring, frames_per_s):
    written, now = [], 0.0
    outflow = SendPacer(
        lambda _: written.append(now) or True, lambda _: frame("0#00"), wiring.frame_s
    )
    while now < 1:
        now = outflow.run(now)
    assert len(written) == pytest.approx(frames_per_s, abs=9)
    assert max(count - t_s * frames_per_s for count, t_s in enumerate(written, 1)) < 8.6


def test_a_full_queue_loses_nothing_if_it_clears_and_is_an_error_if_it_stays():
    waiting, written, room = [frame("1#01"), frame("2#02")], [], False
    outflow = SendPacer(
        lambda each: room and not written.append(each),
        lambda _: waiting.pop(0) if waiting else None,
        1e-3,
    )
    assert outflow.run(0.0) < 0.01
    room = True
    assert outflow.run(0.9) == math.inf
    assert written == [frame("1#01"), frame("2#02")]
    waiting, room = [frame("3#03")], False
    outflow.run(2.0)
    with pytest.raises(TimeoutError, match="stays full"):
        outflow.run(3.1)
