"""A measurement in words, and as JSON."""

from typing import Any

from amplease.host.characterize.load_table import round_down, round_up
from amplease.host.characterize.measure import Measurement

_LIMITS = {
    "gain": (
        "the sensors' gain is known only to ±{gain:.3g}%. "
        "Check them against a meter, and give --gain-error"
    ),
    "offset": (
        "the offset, and whatever else flows, is known only to ±{share_ma:.2g} mA after "
        "{rest_s:.0f} s of rest. Give more --max-time-s, or fit a shunt or a larger sense resistor"
    ),
    "noise": (
        "the readings leave ±{share_ma:.2g} mA of doubt. Give more --max-time-s or --run-time-s"
    ),
    "variation": (
        "the current varied by ±{share_ma:.3g} mA, in this load or in something without a lease, "
        "and the interval covers every level seen. If it only starts slowly, give more --settle-s"
    ),
    "other_loads": (
        "other loads stayed on, and their leases let them change by {share_ma:.3g} mA. "
        "Switch them off"
    ),
    "disagreement": (
        "the shunt and the counter disagree. Check their resistances in the BMS's config; "
        "if the load draws in bursts, give more --run-time-s"
    ),
}


def limit_in_words(found: Measurement) -> str | None:
    if found.limited_by is None:
        return None
    return _LIMITS[found.limited_by].format(
        gain=100 * found.gain_error,
        share_ma=1000 * found.estimate.shares_a[found.limited_by],
        rest_s=found.attempt.rest.high - found.attempt.rest.low,
    )


def in_words(found: Measurement) -> dict[str, str]:
    estimate, on_s = found.estimate, found.attempt.on_s
    (low_a, high_a), (low_w, high_w) = estimate.interval_a, found.power_interval_w
    volts = (
        f"a measured {found.measured_v:.3g} V"
        if found.measured_v
        else f"the nominal {found.nominal_v:g} V"
    )
    return {
        "Current": (
            f"{estimate.current_a:.3g} A, between {round_down(low_a):g} and "
            f"{round_up(high_a):g} A (±{100 * estimate.precision:.1f}%)"
        ),
        "Power": (
            f"{found.power_w:.3g} W, between {round_down(low_w):g} and {round_up(high_w):g} W, "
            f"at {volts}"
        ),
        "Energy": (
            f"{found.power_w * on_s:.1f} J in the {on_s:.0f} s that it was on; "
            f"an hour takes {1000 * estimate.current_a:.0f} mAh"
        ),
        "Surge": surge_in_words(found),
        "Background": f"{1000 * found.background_a:.1f} mA with the load off, and taken off",
    }


def surge_in_words(found: Measurement) -> str:
    start_up = found.start_up
    if start_up and start_up.peak_a:
        return f"{start_up.peak_a:.3g} A, settled after {start_up.duration_s:.2f} s"
    if start_up and start_up.surges and found.measured_v:
        return "there is one, but the readings are too slow to size it; the block allows the guard"
    if start_up and start_up.surges:
        return "the counter saw one, but only a shunt can size it, so the block allows the guard"
    if start_up:
        return f"none; it starts slowly, and has settled after {start_up.duration_s:.2f} s"
    if not found.attempt.log.shows_surges:
        return "none seen, though such slow readings can hide a brief one"
    return "none" if found.measured_v else "none seen, though a brief one needs a shunt to show"


def to_json(found: Measurement) -> dict[str, Any]:
    estimate, start_up, on_s = found.estimate, found.start_up, found.attempt.on_s
    return {
        "name": found.attempt.request.name,
        "current_a": estimate.current_a,
        "interval_a": list(estimate.interval_a),
        "precision": estimate.precision,
        "limited_by": found.limited_by,
        "steady": estimate.steady,
        "voltage_v": found.measured_v or found.nominal_v,
        "power_w": found.power_w,
        "energy_j": found.power_w * on_s,
        "energy_interval_j": [power_w * on_s for power_w in found.power_interval_w],
        "surge": {"current_a": start_up.peak_a, "duration_s": start_up.duration_s}
        if start_up and start_up.surges
        else None,
        "background_a": found.background_a,
        "on_s": on_s,
        "duration_s": found.took_s,
    }
