"""The parts of the charging system, compiled.

Each takes its settings as a tuple, in the order of the fields in `settings`.
"""

from amplease.cell.compiling import Floats, compiled, inlined

Values = tuple[float, ...]

STEP_S = 1.0
HOT, COLD, HIGH, LOW = 1, 2, 4, 8


@inlined
def _holds(was_set: int, past_trip: float, past_release: float) -> bool:
    return past_trip >= 0 or (was_set != 0 and past_release > 0)


@inlined
def approve(approval: Values, latches: int, celsius: float, volts: float) -> int:
    """The latches that are now set. With none, charging is approved."""
    hot, cooled, cold, warmed, high, fallen, low, risen, _ = approval
    return (
        HOT * _holds(latches & HOT, celsius - hot, celsius - cooled)
        | COLD * _holds(latches & COLD, cold - celsius, warmed - celsius)
        | HIGH * _holds(latches & HIGH, volts - high, volts - fallen)
        | LOW * _holds(latches & LOW, low - volts, risen - volts)
    )


@inlined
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


@inlined
def station_a(demanded_a: float, available_a: float) -> float:
    return demanded_a if demanded_a < available_a else available_a


@inlined
def step_battery(
    battery: Values, soc: float, celsius: float, current_a: float, ambient_c: float
) -> tuple[float, float, float]:
    """One explicit Euler step. Returns the state of charge, the temperature and the voltage."""
    capacity_ah, ohm, empty_v, full_v, heat_capacity, cooling = battery
    soc += current_a * (STEP_S / (3600 * capacity_ah))
    # Gathered so that each step waits on only one product of the step before.
    kept, per_w = 1 - cooling * STEP_S / heat_capacity, STEP_S / heat_capacity
    celsius = kept * celsius + (ohm * current_a * current_a + cooling * ambient_c) * per_w
    return soc, celsius, ohm * current_a + (full_v - empty_v) * soc + empty_v


@compiled
def charge_battery(
    battery: Values, approval: Values, management: Values, case: Values
) -> tuple[float, float, float, float]:
    """A whole charge. Returns its time, peak temperature, peak voltage and last state of charge."""
    ambient_c, available_a, soc, celsius, longest_s = case
    volts = step_battery(battery, soc, celsius, 0.0, ambient_c)[2]
    time_s, peak_c, peak_v, latches, current_a = 0.0, celsius, volts, 0, 0.0
    while soc < approval[-1] and time_s < longest_s:
        # While the current holds, no step has to wait for the decision before it.
        held_a = current_a
        while soc < approval[-1] and time_s < longest_s:
            latches = approve(approval, latches, celsius, volts)
            demanded_a = demand_a(management, latches == 0, soc, celsius, available_a)
            current_a = station_a(demanded_a, available_a)
            if current_a != held_a:
                break
            soc, celsius, volts = step_battery(battery, soc, celsius, held_a, ambient_c)
            peak_c = celsius if celsius > peak_c else peak_c  # `max` takes long to compile.
            peak_v = volts if volts > peak_v else peak_v
            time_s += STEP_S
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
