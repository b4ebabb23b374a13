"""The status as tools page through it. Peers share a large one, as it costs time and memory."""

import math
from collections import deque
from collections.abc import Callable
from weakref import WeakKeyDictionary, ref

from amplease.base.json_form import to_json
from amplease.bms_node.journal import Stream, line
from amplease.bms_node.leasing.sessions import Peer
from amplease.protocol.state import BmsState

_SMALL_BYTES = 16 * 1024  # Made afresh for each query, so that it shows a change just made.
_LARGE_EVERY_S = 0.5
_LARGE_KEPT = 3


class Snapshots:
    def __init__(self, state: Callable[[float], BmsState]) -> None:
        self._state = state
        self._small: WeakKeyDictionary[Peer, Stream] = WeakKeyDictionary()
        self._reading: WeakKeyDictionary[Peer, ref[Stream]] = WeakKeyDictionary()
        self._large: deque[Stream] = deque(maxlen=_LARGE_KEPT)
        self._large_s = -math.inf

    def begin(self, peer: Peer, now: float) -> Stream:
        if now - self._large_s < _LARGE_EVERY_S:
            stream = self._large[-1]
        elif len(text := line(to_json(self._state(now)))) <= _SMALL_BYTES:
            stream = self._small[peer] = Stream(text)
        else:
            stream, self._large_s = Stream(text), now
            self._large.append(stream)
        self._reading[peer] = ref(stream)
        return stream

    def resume(self, peer: Peer) -> Stream:
        """Empty if it is gone, which makes the client begin again."""
        reading = self._reading.get(peer)
        return (reading and reading()) or Stream()
