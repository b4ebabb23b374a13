"""What both daemons need: the event loop, the link, switches and service notification."""

from amplease.base.errors import AmpleaseError, InputError
from amplease.node_runtime.switches import Switch

__all__ = ["AmpleaseError", "InputError", "Switch"]
