"""Floods a BMS that a test has started on loopback: `-m tests.support.flooder PORT KEY S N`."""

import json
import random
import socket
import sys
import time
from collections import Counter
from contextlib import suppress
from pathlib import Path

from amplease.base.ranges import Range
from amplease.node_runtime.link.settings import read_key
from amplease.protocol.messages import Ping, Query, Reason, Refusal, Release, Request, Topic
from amplease.protocol.session import Session
from amplease.protocol.wire import MalformedError

PEERS = 40  # More than a BMS takes.


class Peer:
    """Speaks the protocol through a socket of its own, and waits for nothing."""

    def __init__(self, port, key, node, rng):
        self.session = Session(node, key, rng.getrandbits)
        self.socket = socket.socket(type=socket.SOCK_DGRAM)
        self.socket.connect(("127.0.0.1", port))
        self.socket.setblocking(False)
        self.serial = 0

    def send(self, data):
        with suppress(OSError):
            self.socket.send(data)

    def seal(self, message):
        now = time.monotonic()
        return self.session.seal(message, now) if self.session.clock else self.session.hello(now)

    def answers(self):
        while True:
            try:
                frame = self.session.unseal(self.socket.recv(2048), time.monotonic())
            except OSError:
                return
            except MalformedError:
                continue
            if frame:
                yield frame.message

    def request(self, current_a, delay_s, slack_s=0.0):
        """One machine has one monotonic clock, so the BMS's time needs no estimate."""
        self.serial += 1
        release_s = time.monotonic() + delay_s
        return Request(
            self.serial,
            self.serial,
            Range(0, 6),
            Range(0, current_a),
            release_s,
            5.0,
            release_s + 5.0 + slack_s,
            name=f"flood-{self.serial}".ljust(64, "."),
        )


def valid_message(peer, rng):
    return rng.choice(
        [
            lambda: peer.request(1000.0, 0.0),
            lambda: peer.request(rng.uniform(0.01, 0.3), rng.uniform(600, 900), 300.0),
            lambda: Release(peer.serial - rng.randrange(20) & 0xFFFFFFFF, Reason.NONE, False, 0),
            lambda: Query(rng.choice(list(Topic))),
            lambda: Ping("flood"),
        ]
    )()


def flood(port, key, seconds, most):
    rng = random.Random(1)
    peers = [Peer(port, key, 1000 + node, rng) for node in range(PEERS)]
    forger = Session(1, b"another key", rng.getrandbits)
    forged = [forger.seal(peers[0].request(0.1, 0), 0.0) for _ in range(50)]
    junk = [rng.randbytes(rng.choice([0, 3, 60, 1472, 4000])) for _ in range(200)]
    junk += [b"AL" + rng.randbytes(60) for _ in range(50)]
    sent, answers = Counter(), Counter()
    until_s = time.monotonic() + seconds
    while time.monotonic() < until_s and sent.total() < most:
        peer = rng.choice(peers)
        valid = peer.seal(valid_message(peer, rng))
        for kind, data in (
            ("valid", valid),
            ("junk", rng.choice(junk)),
            ("forged", rng.choice(forged)),
            ("repeated", valid),
        ):
            peer.send(data)
            sent[kind] += 1
        for answer in peer.answers():
            answers[
                answer.reason.word if isinstance(answer, Refusal) else type(answer).__name__
            ] += 1
    return {"sent": sent, "answers": answers, "seconds": seconds + time.monotonic() - until_s}


if __name__ == "__main__":
    port, key_file, seconds, most = sys.argv[1:]
    print(json.dumps(flood(int(port), read_key(Path(key_file)), float(seconds), int(most))))
