"""Reads a running BMS over its link, for tools that switch nothing."""

import asyncio
import json
import secrets
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager, suppress

from amplease.base.errors import AmpleaseError
from amplease.base.json_form import Json, from_json
from amplease.node_runtime.link.settings import LmsLink
from amplease.protocol.frames import VersionListError
from amplease.protocol.messages import (
    Message,
    NoSession,
    Pong,
    Query,
    Reason,
    Reset,
    Status,
    ToBms,
    Topic,
    Welcome,
)
from amplease.protocol.session import Session
from amplease.protocol.state import BmsState
from amplease.protocol.transport import Address, Transport
from amplease.protocol.wire import MalformedError

_RETRY_S = 0.25
_CAN_RETRY_S = 0.7  # A transfer repairs itself once it has begun, and a page can take 0.5 s.
_SILENCE = "check that it runs, its address, and that the keys match"


class NoAnswerError(AmpleaseError):
    """The BMS was silent for the whole timeout."""


class BmsClient:
    """One question at a time. It reconnects by itself when the BMS restarts."""

    def __init__(
        self,
        transport: Transport,
        key: bytes,
        where: str,
        timeout_s: float,
        retry_s: float = _RETRY_S,
    ) -> None:
        self.sessions = 0  # It rises when the BMS may have restarted, which voids all cursors.
        self.state_bytes = 0  # Of the last snapshot.
        self._loop = asyncio.get_running_loop()
        self._session = Session(secrets.randbits(32), key, secrets.randbits)
        self._transport = transport
        self._where = where
        self._timeout_s = timeout_s
        self._retry_s = retry_s
        self._hint = _SILENCE
        self._inbox: asyncio.Queue[Message] = asyncio.Queue(maxsize=64)
        transport.start(self._receive)

    @property
    def round_trip_s(self) -> float | None:
        """The shortest recent round trip."""
        return self._session.clock.spread_s(self._loop.time()) if self._session.clock else None

    async def state(self) -> BmsState:
        while True:
            text, length = "", 1
            while len(text) < length:
                page = await self._page(Topic.STATE, len(text))
                if text and page.length != length:  # The snapshot was replaced under us.
                    break
                text, length = text + page.text, page.length
            with suppress(json.JSONDecodeError):
                self.state_bytes = length
                return from_json(BmsState, json.loads(text))

    async def read(self, topic: Topic, cursor: int) -> tuple[list[Json], int, bool]:
        """All entries from `cursor` on, the next cursor, and whether any before them were lost."""
        text, start, lost = "", cursor, False
        while True:
            page = await self._page(topic, start + len(text))
            if page.offset != page.cursor:
                text, start, lost = "", page.offset, True
            text += page.text
            if start + len(text) >= page.length:
                return [json.loads(line) for line in text.splitlines()], start + len(text), lost

    async def end_of(self, topic: Topic) -> int:
        """The cursor from which only new entries are read."""
        return (await self._page(topic, 2**64 - 1)).length

    async def start_of_last(self, topic: Topic, most_bytes: int) -> int:
        """The cursor of the oldest whole entry within `most_bytes` of the end."""
        cursor = await self.end_of(topic) - most_bytes - 1
        while cursor >= 0:
            page = await self._page(topic, cursor)
            if "\n" in page.text or not page.text:
                return page.offset + page.text.find("\n") + 1
            cursor = page.offset + len(page.text)
        return 0

    async def reset(self, soc: float | None = None) -> None:
        await self._ask(
            Reset(-1.0 if soc is None else soc), lambda answer: isinstance(answer, Pong)
        )

    async def _page(self, topic: Topic, cursor: int) -> Status:
        page = await self._ask(
            Query(topic, cursor),
            lambda m: isinstance(m, Status) and (m.topic, m.cursor) == (topic, cursor),
        )
        assert isinstance(page, Status)
        return page

    async def _ask(self, question: ToBms, answers: Callable[[Message], bool]) -> Message:
        while not self._inbox.empty():
            self._inbox.get_nowait()
        until_s = self._loop.time() + self._timeout_s
        while (now := self._loop.time()) < until_s:
            session = self._session
            self._transport.send(
                session.seal(question, now) if session.clock else session.hello(now)
            )
            with suppress(TimeoutError):
                async with asyncio.timeout(min(self._retry_s, until_s - now)):
                    while not isinstance(message := await self._inbox.get(), Welcome | NoSession):
                        if answers(message):
                            return message
                    if message == NoSession(Reason.BUSY):
                        self._hint = "it has no room for another peer"
                        await asyncio.sleep(self._retry_s)
        raise NoAnswerError(f"no answer from the BMS at {self._where}: {self._hint}")

    def _receive(self, data: bytes, sender: Address) -> None:
        try:
            frame = self._session.unseal(data, self._loop.time())
        except MalformedError as error:
            self._hint = str(error) if isinstance(error, VersionListError) else self._hint
            return
        if frame and not self._inbox.full():
            self.sessions += isinstance(frame.message, Welcome)
            self._hint = _SILENCE
            self._inbox.put_nowait(frame.message)


@asynccontextmanager
async def connect(link: LmsLink, timeout_s: float = 3.0) -> AsyncIterator[BmsClient]:
    key = link.key()
    transport = link.for_tool().open(asyncio.get_running_loop())
    try:
        yield BmsClient(
            transport, key, str(link), timeout_s, _CAN_RETRY_S if link.can else _RETRY_S
        )
    finally:
        transport.close()
