"""From a recording, in which the sign may mean either thing, to what a load draws."""

import numpy as np

from amplease.base.errors import InputError
from amplease.base.ranges import MAX_AMPS
from amplease.host.characterize.from_log.load_log import LoadLog
from amplease.host.data import Recording

SHORTEST_S = 10.0
LONGEST_S = 10 * 366 * 86_400.0

_ONE_WAY = 0.9  # Of the charge. The rest may be a sensor's offset.
_UNCONFIRMED = (
    "which the voltage does not confirm"  # In the reader's note on a sign that it guessed.
)


def drawn_in(recording: Recording, *, sign_stated: bool) -> tuple[LoadLog, tuple[str, ...]]:
    """The log, and what was assumed.

    A recording's positive current charges, but a trace's is drawn. Where neither the voltage nor
    the user tells which this is, the load draws the way that nearly all the charge flows.
    """
    source, time_s = recording.source, recording.time_s
    if not SHORTEST_S <= time_s[-1] <= LONGEST_S:
        raise InputError(
            f"{source}: covers {time_s[-1]:g} s, and a log must cover {SHORTEST_S:g} s to 10 years"
        )
    notes = [note for note in recording.assumptions if _UNCONFIRMED not in note]
    confirmed = recording.voltage_v is not None and len(notes) == len(recording.assumptions)
    charges_c = recording.current_a[:-1] * np.diff(time_s)
    if not charges_c.any():
        raise InputError(f"{source}: no current flows in it, so there is nothing to learn from")
    positive = float(charges_c.clip(min=0).sum() / np.abs(charges_c).sum())
    if confirmed or sign_stated:
        if positive >= _ONE_WAY:
            raise InputError(
                f"{source}: its current charges the battery, so it is not a load's; "
                "if the sign is the other way round, say so with --read positive=discharge "
                "or --read positive=charge"
            )
        sign = -1
        notes.append("Took the current that discharges the battery as what the load draws.")
    elif max(positive, 1 - positive) >= _ONE_WAY:
        sign = 1 if positive > 0.5 else -1
        notes.append(f"Took {'positive' if sign > 0 else 'negative'} current as what it draws.")
    else:
        raise InputError(
            f"{source}: its current flows both ways, and nothing shows which of them the load "
            "draws; settle it with --read positive=discharge or --read positive=charge"
        )
    drawn_a = sign * recording.current_a
    if drawn_a.max() > MAX_AMPS:
        raise InputError(
            f"{source}: reaches {drawn_a.max():g} A after {time_s[drawn_a.argmax()]:g} s, and a "
            f"load can declare at most {MAX_AMPS:g} A; check that row, or --read current_unit=mA"
        )
    if drawn_a.min() < 0:
        other = 1 - positive if sign > 0 else positive
        notes.append(
            f"Counted current the other way as none: {other:.1%} of the charge, and up to "
            f"{-drawn_a.min():.3g} A. If a charger ran, the load drew more than was logged."
        )
    return LoadLog(time_s, np.maximum(drawn_a, 0.0)), tuple(notes)
