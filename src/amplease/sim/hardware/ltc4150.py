"""An LTC4150, as its data sheet describes it, with the glitches of real wiring."""

import math
import random

from amplease.bms_node.drivers.ltc4150 import CounterSettings
from amplease.sim.hardware.board import Board
from amplease.sim.scenario.file import Hardware


class Ltc4150Chip:
    """An up-down counter: it fires whenever the net charge crosses a multiple of one pulse."""

    def __init__(
        self, board: Board, wiring: CounterSettings, hardware: Hardware, rng: random.Random
    ) -> None:
        self.dead = 0  # How many faults keep it from counting.
        self.swallow = 0  # How many of the next edges are lost.
        self.lost_pulses = 0
        self._board = board
        self._wiring = wiring
        self._hardware = hardware
        self._rng = rng
        self._pulse_c = wiring.pulse_c
        self._phase_c = rng.random() * wiring.pulse_c
        self._rate_a = hardware.offset_a
        self._latched_pol: bool | None = None  # None while INT is high.
        board.inputs[wiring.int_pin] = lambda: self._latched_pol is None
        board.inputs[wiring.pol_pin] = lambda: (
            self._rate_a < 0 if self._latched_pol is None else self._latched_pol
        )
        if not wiring.clr_tied_to_int:
            board.on_drive[wiring.clr_pin] = self._on_clr

    def set_current(self, current_a: float) -> None:
        range_a = self._wiring.range_a
        seen_a = min(max(current_a, -range_a), range_a)
        self._rate_a = (
            0.0 if self.dead else seen_a * (1 + self._hardware.gain_error) + self._hardware.offset_a
        )

    def next_pulse_in_s(self) -> float:
        if not self._rate_a:
            return math.inf
        return ((self._pulse_c if self._rate_a > 0 else 0.0) - self._phase_c) / self._rate_a

    def flow(self, from_s: float, to_s: float) -> None:
        while (crossing_s := from_s + self.next_pulse_in_s()) <= to_s:
            from_s = crossing_s
            self._phase_c = 0.0 if self._rate_a > 0 else self._pulse_c
            if self.swallow:
                self.swallow -= 1
            else:
                self.fire(crossing_s)
        self._phase_c += self._rate_a * (to_s - from_s)

    def fire(self, t_s: float) -> None:
        if self._latched_pol is not None:  # The chip queues nothing.
            self.lost_pulses += 1
            return
        if not (
            self._wiring.clr_tied_to_int or self._board.driven.get(self._wiring.clr_pin) is False
        ):
            self._latched_pol = self._rate_a < 0
        self._board.edge(
            self._wiring.int_pin, False, t_s - self._rng.random() * self._hardware.jitter_s
        )

    def _on_clr(self) -> None:
        if self._board.driven[self._wiring.clr_pin] is False:
            self._latched_pol = None
