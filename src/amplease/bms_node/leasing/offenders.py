"""Remembers the loads revoked for what they drew: they back off, and are then locked out."""

from collections.abc import Iterable
from dataclasses import replace

from amplease.bms_node.detection.envelope import Owner
from amplease.bms_node.fault_table import ProtectionSettings
from amplease.bms_node.journal import Journal
from amplease.protocol.events import LockedOut, Pardoned
from amplease.protocol.messages import Reason
from amplease.protocol.state import Offender

MAX_OFFENDERS = 256
_FORGOTTEN_S = 86400.0  # After this long with no new offence, unless it is locked out.
_LONGEST_BACK_OFF_S = 3600.0
_OFFENCES = (Reason.OVER_CURRENT, Reason.UNDER_CURRENT, Reason.LOAD_MISMATCH)


class Offenders:
    def __init__(
        self, settings: ProtectionSettings, saved: Iterable[Offender], journal: Journal, now: float
    ) -> None:
        self._settings = settings
        self._journal = journal
        # Each with the time at which its `since_s` and `wait_s` held.
        self._known = {Owner(each.node_id, each.name): (each, now) for each in saved}

    def record(
        self, owner: Owner | None, node: str, kind: Reason, evidence: str, now: float
    ) -> None:
        if owner is None or kind not in _OFFENCES:
            return
        before = self._offender(owner, now)
        count = 1 + (before.revocations if before else 0)
        locked = 0 < self._settings.lock_out_after <= count
        wait_s = min(self._settings.back_off_s * 3 ** min(count - 1, 10), _LONGEST_BACK_OFF_S)
        offender = Offender(
            owner.name, node, owner.node, count, locked, wait_s, 0.0, str(kind), evidence
        )
        self._known.pop(owner, None)
        self._known[owner] = offender, now
        if len(self._known) > MAX_OFFENDERS:
            del self._known[min(self._known, key=lambda each: self._known[each][0].locked_out)]
        if locked:
            text = f"{owner.name} was revoked {count} times, and is locked out until a reset"
            self._journal.note(LockedOut(now, text, owner.name, node, str(kind)))

    def objection(self, owner: Owner, now: float) -> tuple[Offender, str] | None:
        offender = self._offender(owner, now) if self._known else None
        if offender is None or not (offender.locked_out or offender.wait_s):
            return None
        until = (
            "`amplease-bms reset`"
            if offender.locked_out
            else f"{offender.wait_s:.0f} s have passed"
        )
        return offender, f"it was revoked for {offender.reason}, and is refused until {until}"

    def summary(self, now: float) -> list[Offender]:
        return [each for owner in list(self._known) if (each := self._offender(owner, now))]

    def pardon(self, now: float) -> None:
        if self._known:
            self._known.clear()
            self._journal.note(Pardoned(now, "all earlier revocations are forgotten"))

    def _offender(self, owner: Owner, now: float) -> Offender | None:
        offender, then_s = self._known.get(owner, (None, now))
        if offender is None:
            return None
        since_s, wait_s = offender.since_s + now - then_s, max(0.0, offender.wait_s - now + then_s)
        if since_s > _FORGOTTEN_S and not offender.locked_out:
            del self._known[owner]
            return None
        return replace(offender, since_s=since_s, wait_s=wait_s)
