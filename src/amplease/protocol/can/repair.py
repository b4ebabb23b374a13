"""Asks again for single CAN frames of a transfer, which ISO-TP would give up at the first loss.

At 3 % loss a page of 200 CAN frames hardly ever arrives whole. Repairs have identifiers of their
own, so a peer with plain ISO-TP never sees them. All that is handled here is the frames' data.
"""

import math

BLOCK_FRAMES = 32
PATIENCE_S = 0.05  # Of silence, before the first asking. Each later one waits half as long again.
MOST_ASKS = 6
_FIRST, _CONSECUTIVE = 1, 2
_ASK = 0  # In place of a part's number, which counts from 1.
_CONTINUE = bytes([0x30, BLOCK_FRAMES, 0])


def _kind(data: bytes) -> int | None:
    return data[0] >> 4 if data else None


def _parts_in(first_frame: bytes) -> int:
    """How many consecutive frames follow it."""
    return (int.from_bytes(first_frame[:2], "big") & 0xFFF) // 7


class SentParts:
    """The consecutive frames of the latest transfer, as far as they have gone out."""

    def __init__(self) -> None:
        self._parts: list[bytes] = []
        self._count = 0

    def note(self, data: bytes) -> None:
        if _kind(data) == _FIRST:
            self._parts, self._count = [], _parts_in(data)
        elif _kind(data) == _CONSECUTIVE:
            self._parts.append(data[1:])

    def repeats(self, ask: bytes) -> list[bytes]:
        return [bytes([n]) + self._parts[n - 1] for n in ask[1:] if 0 < n <= len(self._parts)]

    def lost_flow_control(self, ask: bytes) -> bytes | None:
        """To ask for the first part of the next block is to say "continue"."""
        sent = len(self._parts)
        at_a_block = sent % BLOCK_FRAMES == 0 and sent < self._count
        return _CONTINUE if at_a_block and ask[1:2] == bytes([sent + 1]) else None


class Reassembly:
    """Hands a transfer's frames on in order, and holds back those that follow a gap."""

    def __init__(self) -> None:
        self.ask_s = math.inf
        self._count = self._passed = self._latest = self._asks = 0
        self._held: dict[int, bytes] = {}

    def take(self, data: bytes, now: float) -> list[bytes]:
        if _kind(data) == _CONSECUTIVE:
            step = (data[0] - self._latest) % 16
            self._latest += step
            return self._place(self._latest, data[1:], now) if step else []
        if _kind(data) in (0, _FIRST):  # It ends whatever was under way.
            self._count = _parts_in(data) if _kind(data) else 0
            self._passed, self._latest, self._held = 0, 0, {}
            self._heard(now)
        return [data]

    def take_repeat(self, repeat: bytes, now: float) -> list[bytes]:
        return self._place(repeat[0], repeat[1:], now)

    def ask(self, now: float) -> bytes | None:
        """The next request for missing parts, if one is due."""
        if now < self.ask_s:
            return None
        self._asks += 1
        self.ask_s = now + PATIENCE_S * 1.5**self._asks if self._asks < MOST_ASKS else math.inf
        return bytes([_ASK, *self._missing()[:7]])

    def _place(self, number: int, part: bytes, now: float) -> list[bytes]:
        if not self._passed < number <= self._block_end():
            return []
        self._held[number] = part
        self._latest = max(self._latest, number)
        in_order = []
        while self._passed + 1 in self._held:
            self._passed += 1
            in_order.append(bytes([0x20 | self._passed % 16]) + self._held.pop(self._passed))
        self._heard(now)
        if self._held and number == self._block_end():  # The sender has nothing more to send.
            self.ask_s = now
        return in_order

    def _heard(self, now: float) -> None:
        self._asks = 0
        self.ask_s = now + PATIENCE_S if self._passed < self._count else math.inf

    def _block_end(self) -> int:
        return min(self._count, (self._passed // BLOCK_FRAMES + 1) * BLOCK_FRAMES)

    def _missing(self) -> list[int]:
        return [n for n in range(self._passed + 1, self._block_end() + 1) if n not in self._held]


def is_ask(repair: bytes) -> bool:
    return repair[0] == _ASK
