"""The battery's node. It offers what another package needs to add a current sensor."""

from amplease.base.lazy import TYPE_CHECKING, exports_from

if TYPE_CHECKING:
    from amplease.bms_node.sensor import PolledSensor, SensorSpec

__all__ = ["PolledSensor", "SensorSpec"]
__getattr__ = exports_from(__name__, "sensor")
