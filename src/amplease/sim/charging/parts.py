"""The parts of the charging system, compiled. In one file, as numba's cache watches only one.

Each takes its settings as a tuple, in the order of the fields in `settings`.
"""

from amplease.sim.compiling import Floats, compiled

Values = tuple[float, ...]

STEP_S = 1.0
HOT, COLD, HIGH, LOW = 1, 2, 4, 8


@compiled
def _latch(latches: int, which: int, past_trip: float, past_release: float) -> int:
    return which if past_trip >= 0 or (latches & which and past_release > 0) else 0


@compiled
def approve(approval: Values, latches: int, celsius: float, volts: float) -> int:
    """The latches that are now set. With none, charging is approved."""
    hot, cooled, cold, warmed, high, fallen, low, risen, _ = approval
    return (
        _latch(latches, HOT, celsius - hot, celsius - cooled)
        | _latch(latches, COLD, cold - celsius, warmed - celsius)
        | _latch(latches, HIGH, volts - high, volts - fallen)
        | _latch(latches, LOW, low - volts, risen - volts)
    )


@compiled
def demand_a(
    management: Values, approved: bool, soc: float, celsius: float, available_a: float
) -> float:
    heat_up_a, slow_a, heat_up_below_c, fast_up_to_c, fast_from_soc, fast_to_soc = management
    if not approved:
        return 0.0
    if celsius < heat_up_below_c:
        return heat_up_a
    if fast_from_soc <= soc <= fast_to_soc and celsius <= fast_up_to_c:
        return available_a
    return slow_a


@compiled
def station_a(demanded_a: float, available_a: float) -> float:
    return min(demanded_a, available_a)


@compiled
def step_battery(
    battery: Values, soc: float, celsius: float, current_a: float, ambient_c: float
) -> tuple[float, float, float]:
    """One explicit Euler step. Returns the state of charge, the temperature and the voltage."""
    capacity_ah, ohm, empty_v, full_v, heat_capacity, cooling = battery
    soc += current_a * (STEP_S / (3600 * capacity_ah))
    celsius += (ohm * current_a**2 + cooling * (ambient_c - celsius)) * (STEP_S / heat_capacity)
    return soc, celsius, ohm * current_a + (full_v - empty_v) * soc + empty_v


@compiled
def charge_battery(
    battery: Values, approval: Values, management: Values, case: Values
) -> tuple[float, float, float, float]:
    """A whole charge. Returns its time, peak temperature, peak voltage and last state of charge."""
    ambient_c, available_a, soc, celsius, longest_s = case
    volts = step_battery(battery, soc, celsius, 0.0, ambient_c)[2]
    time_s, peak_c, peak_v, latches = 0.0, celsius, volts, 0
    while soc < approval[-1] and time_s < longest_s:
        latches = approve(approval, latches, celsius, volts)
        demanded_a = demand_a(management, latches == 0, soc, celsius, available_a)
        current_a = station_a(demanded_a, available_a)
        soc, celsius, volts = step_battery(battery, soc, celsius, current_a, ambient_c)
        time_s, peak_c, peak_v = time_s + STEP_S, max(peak_c, celsius), max(peak_v, volts)
    return time_s, peak_c, peak_v, soc


@compiled
def first_change(
    controls: tuple[Values, Values, float],
    latches: int,
    held_a: float,
    rows: tuple[Floats, Floats, Floats],
) -> tuple[int, int, float]:
    """The first row at which the current would not be `held_a`, or the battery is full.

    Failing that, the last row. Returns it, with the latches and the current from then on.
    """
    (approval, management, available_a), (soc, celsius, volts) = controls, rows
    row, current_a = 0, held_a
    for row in range(len(soc)):
        latches = approve(approval, latches, celsius[row], volts[row])
        demanded_a = demand_a(management, latches == 0, soc[row], celsius[row], available_a)
        current_a = station_a(demanded_a, available_a)
        if current_a != held_a or soc[row] >= approval[-1]:
            break
    return row, latches, current_a
