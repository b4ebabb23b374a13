"""The asking end of a session with a BMS, for an LMS or a tool. It does no I/O."""

from collections.abc import Callable

from amplease.protocol.clock_bounds import ClockBounds
from amplease.protocol.frames import Frame, decode, encode
from amplease.protocol.messages import LEVEL, Hello, NoSession, ToBms, ToLms, Welcome
from amplease.protocol.replay_window import ReplayWindow

RandomBits = Callable[[int], int]


class Session:
    """Send `hello()` until a `Welcome` comes; after a `NoSession`, start again."""

    def __init__(self, node: int, key: bytes, random_bits: RandomBits) -> None:
        self._node = node
        self._key = key
        self._random_bits = random_bits
        self._id = 0
        self._sequence = 0
        self._echo_s = 0.0
        self._window = ReplayWindow()
        self._nonce = random_bits(64)
        self.level = 0  # Of the protocol, as agreed with this BMS.
        self.clock: ClockBounds | None = None  # None until the session is open.

    def hello(self, now: float) -> bytes:
        return encode(Frame(self._node, 0, LEVEL, now, 0.0, Hello(self._nonce)), self._key)

    def seal(self, message: ToBms, now: float) -> bytes:
        self._sequence += 1
        frame = Frame(self._node, self._id, self._sequence, now, self._echo_s, message)
        return encode(frame, self._key)

    def unseal(self, data: bytes, now: float) -> Frame | None:
        """The frame, or None if it is old or for someone else. Raises `MalformedError`."""
        frame = decode(data, self._key)
        message = frame.message
        if frame.node != self._node or not isinstance(message, ToLms) or frame.echo_s > now:
            return None
        if isinstance(message, Welcome):
            return self._open(frame, now) if message.nonce == self._nonce else None
        if self.clock is None or frame.session != self._id:
            return None
        if isinstance(message, NoSession):
            self.clock = None
            return frame
        if not self._window.accept(frame.sequence):
            return None
        self._echo_s = max(self._echo_s, frame.time_s)
        self.clock.observe(frame.echo_s, frame.time_s, now)
        return frame

    def _open(self, frame: Frame, now: float) -> Frame:
        self._nonce = self._random_bits(64)
        self._id, self.level = frame.session, frame.sequence
        self._sequence = 0
        self._echo_s = frame.time_s
        self._window = ReplayWindow()
        self.clock = ClockBounds(frame.echo_s, frame.time_s, now)
        return frame
