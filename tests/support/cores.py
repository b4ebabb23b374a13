"""Either node's core with no shell around it, fed with frames that arrive at given times."""

import random

from amplease.base.schema import structure
from amplease.bms_node.core import BmsCore
from amplease.bms_node.settings import Settings
from amplease.lms_node.core import LmsCore
from amplease.lms_node.loads.consistency import assign_tokens
from amplease.lms_node.loads.load import Load
from amplease.lms_node.timetable import Timetable
from amplease.node_runtime.effects import Send, SetSwitch
from tests.support.scenarios import BATTERY


def bms_core(key, seed, now, **tables):
    settings = structure(Settings, {"battery": BATTERY, **tables})
    return BmsCore(settings, key, random.Random(seed), now)


def lms_core(key, tables, node, seed, now, origin_s):
    core = LmsCore("pi", node, key, random.Random(seed).getrandbits, now)
    loads = [structure(Load, table) for table in tables]
    pins = {load.name: load.pin for load in loads}
    Timetable(core, loads, pins, assign_tokens(loads), now, origin_s)
    return core


def run_core(core, arrivals, until_s):
    """Returns the frames that it sent, its events as JSON, and what it switched when."""
    sent, events, switchings = [], [], []

    def collect(now):
        for effect in core.drain():
            if isinstance(effect, Send):
                sent.append(effect.data)
            elif isinstance(effect, SetSwitch):
                switchings.append((now, effect.output, effect.on))
            else:
                events.append(effect.to_json())

    for t_s, data in [*arrivals, (until_s, b"")]:
        while (now := core.wake_at) < t_s:
            core.tick(now)
            collect(now)
        core.receive(data, "peer", t_s)
        collect(t_s)
    return sent, events, switchings
