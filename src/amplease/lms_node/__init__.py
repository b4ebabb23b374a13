"""The load's node: requests, leases and switches, and a client for programs on it."""

from amplease.base.lazy import TYPE_CHECKING, exports_from

if TYPE_CHECKING:
    from amplease.lms_node.client import Power, PowerError, PowerLostError, PowerRefusedError, power

__all__ = ["Power", "PowerError", "PowerLostError", "PowerRefusedError", "power"]
__getattr__ = exports_from(__name__, "client")
