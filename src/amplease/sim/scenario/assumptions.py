"""Where a scenario has been given better sensors than the same tables give on a Pi."""

from collections.abc import Iterator

from amplease.sim.scenario.file import Scenario


def assumptions(scenario: Scenario, peak_a: float = 0.0) -> Iterator[str]:
    """`peak_a` is the most that flowed, in either direction."""
    (counter, sensors), used = scenario.as_written, scenario.sensors
    most_a = max(peak_a, *scenario.battery.supplies.values())
    if sensors.counter and counter.max_a is None and most_a > counter.range_a:
        yield (
            f"the simulated counter has no limit, and on a Pi this one saturates at "
            f"{counter.range_a:.3g} A; set counter.max_a = {counter.range_a:.3g} to simulate that"
        )
    if used.shunt_ohm != sensors.shunt_ohm:
        yield (
            f"the simulated shunt is {used.shunt_ohm:.3g} ohm, and on a Pi the default of "
            f"{sensors.shunt_ohm:g} ohm saturates at {sensors.shunt_range_a:.3g} A; "
            "set sensors.shunt_ohm"
        )
    if used.voltage_divider != sensors.voltage_divider:
        yield (
            f"the simulated {used.shunt_chip.upper()} has a voltage divider of "
            f"{used.voltage_divider:.3g}, and on a Pi it has none; set sensors.voltage_divider"
        )
