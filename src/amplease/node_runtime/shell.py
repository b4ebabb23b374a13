"""Feeds a core with frames and timers, and carries out what it decides."""

from collections.abc import Callable
from typing import Any, Generic, Protocol, TypeVar

from amplease.node_runtime.effects import Effect, Send, SetSwitch
from amplease.node_runtime.loop import Loop, Timer
from amplease.node_runtime.switches import Outputs
from amplease.protocol.events import Event
from amplease.protocol.transport import Address, Transport


class Core(Protocol):
    @property
    def wake_at(self) -> float: ...

    def receive(self, data: bytes, sender: Address, now: float) -> None: ...

    def tick(self, now: float) -> None: ...

    def shut_down(self, now: float) -> None: ...

    def drain(self) -> list[Effect]: ...


C = TypeVar("C", bound=Core)


class Shell(Generic[C]):
    def __init__(
        self,
        core: C,
        loop: Loop,
        transport: Transport,
        outputs: Outputs,
        on_event: Callable[[Event], None],
    ) -> None:
        self.core = core
        self.loop = loop
        self._transport = transport
        self._outputs = outputs
        self._on_event = on_event
        self._timer = Timer(loop, self._ring)
        self._now = loop.time()
        self._halted = False
        transport.start(lambda data, sender: self.step(core.receive, data, sender))
        self._carry_out()

    def step(self, method: Callable[..., object], *arguments: Any) -> None:
        """Call one of the core's methods, with the time as its last argument.

        A method returns True to say that it has left nothing to carry out.
        """
        if not self._halted:
            if (now := self.loop.time()) > self._now:
                self._now = now
            if method(*arguments, self._now) is not True:
                self._carry_out()

    def stop(self) -> None:
        """An orderly end: the peer is told, and the outputs go off whatever happens."""
        try:
            self.step(self.core.shut_down)
        finally:
            self._outputs.all_off()
            self.halt()

    def halt(self) -> None:
        """Do nothing more, as a killed process would."""
        self._halted = True
        self._timer.cancel()
        self._transport.close()

    def _ring(self, now: float) -> None:
        self._now = max(self._now, now)
        self.step(self.core.tick)

    def _carry_out(self) -> None:
        effects = self.core.drain()
        self._timer.set(self.core.wake_at)
        events = []
        for effect in effects:
            if type(effect) is Send:
                self._transport.send(effect.data, effect.to, urgent=effect.urgent)
            elif type(effect) is SetSwitch:
                self._outputs.set(effect.output, effect.on)
            elif isinstance(effect, Event):
                events.append(effect)
        for event in events:  # Last, since a listener may be slow, or call `step` again.
            self._on_event(event)
