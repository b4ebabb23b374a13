"""The events of a fault that a scenario injects."""

from amplease.protocol.events import Event, RunEnded, event
from amplease.sim.scenario.file import InjectedFault


@event("injected")
class Injection(Event):
    kind: str
    begins: bool


def injection_event(fault: InjectedFault, begins: bool, t_s: float) -> Injection:
    text = fault.kind + (f" ({fault.node})" if fault.node else "") + ("" if begins else " is over")
    return Injection(t_s, text, fault.kind, begins)


def killed_with_its_lms(name: str, t_s: float) -> RunEnded:
    """What the LMS could not report."""
    detail = "its LMS was killed"
    return RunEnded(t_s, f"{name} expired: {detail}", name, 0, "expired", "lms_crash", detail)
