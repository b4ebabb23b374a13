"""A BMS core, and a hand-driven peer that talks to it with no link in between."""

import random

from amplease.base.ranges import Range
from amplease.base.schema import structure
from amplease.bms_node.core import BmsCore
from amplease.bms_node.settings import Settings
from amplease.node_runtime.effects import Send
from amplease.protocol.events import Event
from amplease.protocol.messages import Ping, Request
from amplease.protocol.session import Session
from tests.support.scenarios import BATTERY

KEY = bytes(range(32))


class Bms:
    def __init__(self, seed=0, battery=BATTERY, now=100.0, **tables):
        settings = structure(Settings, {"battery": battery, **tables})
        self.core = BmsCore(settings, KEY, random.Random(seed), now)
        self.now = now
        self.events = []
        self.advance(settings.lease_s + 1)

    def advance(self, seconds):
        until_s, sent = self.now + seconds, []
        while self.core.wake_at <= until_s:
            self.now = max(self.now, self.core.wake_at)
            self.core.tick(self.now)
            sent += self.collect()
        self.now = until_s
        return sent

    def receive(self, data):
        self.core.receive(data, "peer", self.now)
        return self.collect()

    def collect(self):
        effects = self.core.drain()
        self.events += [effect for effect in effects if isinstance(effect, Event)]
        return [effect.data for effect in effects if isinstance(effect, Send)]


class Peer:
    def __init__(self, bms, node=1, name="peer", first=None):
        self.bms = bms
        self.session = Session(node, KEY, random.Random(f"{node} {bms.now}").getrandbits)
        self.sent = []
        self.heard = []
        self.send(self.session.hello(bms.now))
        self.greeting = self.ask(first or Ping(name))

    def ask(self, message):
        return self.send(self.session.seal(message, self.bms.now))

    def send(self, data):
        self.sent.append(data)
        answers = self.bms.receive(data)
        self.heard += answers
        frames = (self.session.unseal(answer, self.bms.now) for answer in answers)
        return [frame.message for frame in frames if frame]

    def request(self, serial, current_a=0.3, in_s=10.0, duration_s=10.0, slack_s=0.0, **more):
        release_s = self.bms.now + in_s
        window = release_s, duration_s, release_s + duration_s + slack_s
        return Request(serial, serial, Range(0, 6), Range(0, current_a), *window, **more)
