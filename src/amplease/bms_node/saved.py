"""What a BMS carries across a restart."""

from dataclasses import dataclass

from amplease.base.json_form import optional
from amplease.bms_node.sensing.gauge import GaugeState
from amplease.protocol.state import Offender


@dataclass(frozen=True)
class Strike:
    """A load drew one step of the counter too much, which alone could be a glitch."""

    node_id: int
    name: str
    since_s: float


@dataclass(frozen=True)
class Saved:
    gauge: GaugeState
    latched: tuple[str, ...] = ()
    offenders: tuple[Offender, ...] = optional(())
    strikes: tuple[Strike, ...] = optional(())
