"""A link that loses, repeats, reorders and replays frames."""

import random
from collections import Counter

from amplease.node_runtime.loop import Loop
from amplease.protocol.transport import Address, Receiver
from amplease.sim.scenario.file import Network

BMS = ("bms",)
_RECORDED_FRAMES = 256


class LossyLink:
    def __init__(self, loop: Loop, network: Network, rng: random.Random) -> None:
        self.network = network
        self.outages: Counter[Address] = Counter()  # By LMS. None stands for all.
        self.receivers: dict[Address, Receiver] = {}
        self._loop = loop
        self._rng = rng
        self._recorded: list[tuple[bytes, Address, Address]] = []

    def carry(self, data: bytes, sender: Address, to: Address) -> None:
        network, rng = self.network, self._rng
        for _ in range(2 if network.duplicate and rng.random() < network.duplicate else 1):
            if not (network.loss and rng.random() < network.loss):
                self._post(data, sender, to)
        if network.replay:
            if len(self._recorded) < _RECORDED_FRAMES:
                self._recorded.append((data, sender, to))
            elif rng.random() < 0.1:  # Slowly, so that some recordings outlive restarts.
                self._recorded[rng.randrange(_RECORDED_FRAMES)] = data, sender, to
            if rng.random() < network.replay:
                self._post(*rng.choice(self._recorded))

    def _post(self, data: bytes, sender: Address, to: Address) -> None:
        arrival_s = self._loop.time() + self._rng.uniform(*self.network.delay_s)
        self._loop.call_at(arrival_s, self._deliver, data, sender, to)

    def _deliver(self, data: bytes, sender: Address, to: Address) -> None:
        outages = self.outages
        if to in self.receivers and not (
            outages and (outages[None] or outages[sender] or outages[to])
        ):
            self.receivers[to](data, sender)


class Port:
    """One node's transport."""

    def __init__(self, link: LossyLink, address: Address) -> None:
        self._link = link
        self._address = address

    def start(self, receiver: Receiver) -> None:
        self._link.receivers[self._address] = receiver

    def send(self, data: bytes, to: Address = None, *, urgent: bool = False) -> None:
        self._link.carry(data, self._address, to or BMS)

    def close(self) -> None:
        self._link.receivers.pop(self._address, None)
