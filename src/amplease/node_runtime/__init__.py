"""What both daemons need: the event loop, the link, switches and service notification."""

from amplease.base.errors import AmpleaseError, InputError
from amplease.base.lazy import TYPE_CHECKING, exports_from

if TYPE_CHECKING:
    from amplease.node_runtime.switches import Switch

__all__ = ["AmpleaseError", "InputError", "Switch"]
__getattr__ = exports_from(__name__, "switches")
