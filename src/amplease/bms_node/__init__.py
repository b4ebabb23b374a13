"""The battery's node. It offers what another package needs to add a current sensor."""

from amplease.bms_node.sensor import PolledSensor, SensorSpec

__all__ = ["PolledSensor", "SensorSpec"]
