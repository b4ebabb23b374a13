"""The prototype's protocol, with datagrams packed here as its LMS packs them."""

import csv
import os
import socket
import struct
import subprocess
import sys

import pytest
from hypothesis import given
from hypothesis import strategies as st

from amplease.base.toml_file import write_toml
from amplease.bms_node.commands.status import describe_state
from amplease.bms_node.leasing.prototype_adapter import MAX_LEGACY_GRANTS, PrototypeAdapter
from amplease.bms_node.sensor import Measurement
from amplease.host.recording.runs import Runs
from amplease.protocol.messages import Grant, Refusal
from amplease.sim.runners.real_processes import free_port
from tests.support.peer import Bms, Peer
from tests.support.scenarios import BATTERY, PULSE_C


class Prototype:
    def __init__(self, **tables):
        self.bms = Bms(**tables)
        core = self.bms.core
        self.adapter = core.prototype = PrototypeAdapter(core, core.journal)
        self.replies = []

    def send(self, data):
        if reply := self.adapter.answer(data, "127.0.0.1", self.bms.now):
            self.replies.append(reply)
        self.bms.collect()

    def ask(self, token, amps, release_s=10, duration_s=10, deadline_s=10, volts=(0, 6)):
        watts = volts[0] * amps[0], volts[1] * amps[1]
        joules = (each * duration_s for each in watts)
        self.send(
            struct.pack(
                "<ii12f",
                1,
                12,
                *volts,
                *amps,
                *watts,
                release_s,
                duration_s,
                *joules,
                deadline_s,
                token,
            )
        )
        data = self.replies.pop()
        *head, code = struct.unpack("<ii2f", data)
        assert head == [2, 2, token]
        return code

    def draw(self, current_a, seconds):
        for _ in range(int(seconds * current_a / PULSE_C)):
            self.bms.advance(PULSE_C / current_a)
            self.bms.core.measured(Measurement(self.bms.now, PULSE_C), self.bms.now)
        self.bms.advance(30)
        return [(e.kind, e.loads) for e in self.bms.events if e.event == "anomaly"]


@pytest.mark.processes
def test_the_real_daemon_gives_the_recorded_datagrams_their_recorded_codes(real_data, tmp_path):
    with (real_data / "prototype" / "requests.csv").open() as file:
        rows = list(csv.DictReader(file))
    with (
        socket.socket(type=socket.SOCK_DGRAM) as out,
        socket.socket(type=socket.SOCK_DGRAM) as back,
    ):
        back.bind(("127.0.0.1", 0))
        back.settimeout(60)
        port = free_port()
        legacy = {"listen": f"127.0.0.1:{port}", "reply_port": back.getsockname()[1]}
        tables = {"battery": BATTERY, "link": {"listen": "127.0.0.1:0"}, "legacy": legacy}
        write_toml(tmp_path / "bms.toml", {"state_dir": "state", **tables})
        command = [
            sys.executable,
            "-m",
            "amplease.bms_node",
            "run",
            "--config",
            tmp_path / "bms.toml",
        ]
        environment = os.environ | {"GPIOZERO_PIN_FACTORY": "mock"}
        with subprocess.Popen(
            command, env=environment, stderr=subprocess.PIPE, text=True
        ) as daemon:
            try:
                next(line for line in daemon.stderr if "no authentication" in line)
                for row in rows:
                    out.sendto(bytes.fromhex(row["datagram_hex"]), ("127.0.0.1", port))
                    reply = 2, 2, int(row["token"], 16), int(row["reply_code"])
                    assert struct.unpack("<ii2f", back.recv(100)) == reply
            finally:
                daemon.terminate()
    assert (len(rows), daemon.returncode) == (7, 0)


@pytest.mark.parametrize(
    ("request_", "code"),
    [
        ({"amps": (0, 1.2)}, 0),
        ({"amps": (0, 0.1), "volts": (12, 24)}, 1),
        ({"amps": (7, 100)}, 2),
        ({"amps": (0.1, 2)}, 3),
        ({"amps": (1, 1), "duration_s": 5000}, 4),
        ({"amps": (0.1, 1), "deadline_s": 5000}, 5),
    ],
)
def test_each_code(request_, code):
    assert Prototype().ask(1, **request_) == code


def test_its_whole_window_is_kept_even_from_a_higher_priority():
    prototype = Prototype()
    assert [prototype.ask(1, (0, 0.8), deadline_s=60) for _ in range(2)] == [0, 0]
    peer = Peer(prototype.bms)
    assert isinstance(*peer.ask(peer.request(1, 0.8, in_s=50, priority=9)), Refusal)
    assert isinstance(*peer.ask(peer.request(2, 0.4, in_s=50)), Grant)


@pytest.mark.parametrize("late_s", [0.0, 1.0])
@pytest.mark.parametrize(
    ("amps", "found"),
    [
        ((0.35, 0.4), []),
        ((0, 0.25), [("over_current", ["0x0217"])]),
        ((0.6, 0.7), [("under_current", ["0x0217"])]),
    ],
)
def test_its_loads_are_watched(amps, found, late_s):
    prototype = Prototype()
    prototype.ask(0x217, amps, duration_s=20, deadline_s=20)
    prototype.bms.advance(10 + late_s)
    assert prototype.draw(PULSE_C * 12 / 19.99, 20) == found


def test_grants_are_limited_and_finished_ones_make_room():
    prototype = Prototype(battery={**BATTERY, "max_current_a": 100})
    codes = [prototype.ask(token, (0, 0.01)) for token in range(MAX_LEGACY_GRANTS + 1)]
    assert codes == [0] * MAX_LEGACY_GRANTS + [3]
    prototype.bms.advance(30)
    assert prototype.ask(99, (0, 0.01)) == 0


@given(
    st.lists(st.floats(width=32) | st.sampled_from([0.0, 1.0, 6.0]), min_size=12, max_size=12),
    st.binary(max_size=60),
)
def test_no_datagram_crashes_it(values, junk):
    prototype = Prototype()
    prototype.send(struct.pack("<ii12f", 1, 12, *values))
    prototype.send(junk)
    prototype.bms.advance(3)
    assert len(prototype.replies) <= 1


def test_its_grants_are_in_the_status_until_they_end():
    prototype = Prototype()
    prototype.ask(0x217, (0, 0.5))
    shown = []
    for seconds in (1, 11, 20):
        prototype.bms.advance(seconds)
        shown.append(describe_state(prototype.bms.core.state(prototype.bms.now), "here"))
    assert "0x0217 on 127.0.0.1: scheduled, 0 to 0.5 A, starts in 9.0 s" in shown[0]
    assert "0x0217 on 127.0.0.1: on" in shown[1]
    assert "grants       none" in shown[2]


def test_its_loads_have_the_ordinary_events_and_show_in_a_recording():
    prototype = Prototype()
    runs = Runs(prototype.bms.core.state(asked_s := prototype.bms.now))
    prototype.ask(0x217, (0.3, 0.4))
    prototype.bms.advance(10.5)
    assert prototype.draw(0.35, 10) == []
    events = [event for event in prototype.bms.events if event.text]
    assert [e.event for e in events] == ["granted", "watched", "switched", "switched", "ended"]
    for event in events:
        runs.take(event)
    (run,) = runs.all()
    assert (run.name, run.completed, run.spans) == ("0x0217", True, [(asked_s + 10, asked_s + 20)])


def test_a_caught_load_keeps_its_place_since_nothing_can_stop_it():
    prototype = Prototype()
    prototype.ask(1, (0, 0.3), duration_s=100, deadline_s=100)
    prototype.bms.advance(10)
    assert prototype.draw(0.9, 10) == [("over_current", ["0x0001"])]
    peer = Peer(prototype.bms)
    assert isinstance(*peer.ask(peer.request(1, 1.0, in_s=5, priority=9)), Refusal)


def test_it_need_not_draw_beyond_its_duration():
    prototype = Prototype()
    prototype.ask(1, (0.3, 0.4), duration_s=10, deadline_s=35)
    prototype.bms.advance(10)
    assert prototype.draw(0.35, 11) == []
