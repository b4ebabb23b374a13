"""What both daemons need: the event loop, config reading, pins and service notification."""

from amplease.node_runtime.errors import AmpleaseError, InputError

__all__ = ["AmpleaseError", "InputError"]
