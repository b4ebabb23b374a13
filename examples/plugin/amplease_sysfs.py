"""A sensor and a switch that the kernel drives, added to amplease from another package."""

from pathlib import Path

from amplease.bms_node import PolledSensor, SensorSpec


class Hwmon(PolledSensor):
    """Any current monitor under /sys/class/hwmon. The kernel gives milliamps and millivolts."""

    def __init__(self, folder: str, range_a: float) -> None:
        self.spec = SensorSpec(range_a)
        self._folder = Path(folder)

    def read(self) -> tuple[float, float]:
        return self._value("curr1_input"), self._value("in1_input")

    def _value(self, name: str) -> float:
        return int((self._folder / name).read_text()) / 1000


class Led:
    """An output under /sys/class/leds, as the gpio-led overlay makes of any pin."""

    def __init__(self, folder: str) -> None:
        self._brightness = Path(folder) / "brightness"

    def on(self) -> None:
        self._brightness.write_text("1")

    def off(self) -> None:
        self._brightness.write_text("0")
