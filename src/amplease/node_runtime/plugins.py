"""A driver from another package, named in a config and found by its entry point."""

import inspect
from dataclasses import dataclass, field
from typing import Annotated, Any, Literal

from amplease.base.errors import HardwareError, InputError
from amplease.base.json_form import Json
from amplease.base.schema import Limits

Group = Literal["amplease.sensors", "amplease.switches"]


@dataclass(frozen=True)
class Plugin:
    driver: Annotated[str, Limits(1, 64)]
    options: Json = field(default_factory=dict, hash=False)

    def __str__(self) -> str:
        return f'driver "{self.driver}"'

    def load(self, group: Group) -> Any:
        """The driver's class, once it is known to take these options."""
        from importlib.metadata import entry_points  # Slow, and most nodes have no plug-in.

        installed = entry_points(group=group)
        if self.driver not in installed.names:
            known = ", ".join(sorted(installed.names)) or "none"
            raise InputError(f"{self}: is not installed; {group} has {known}")
        try:
            make = installed[self.driver].load()
        except Exception as error:  # Another package's code may fail in any way.
            raise HardwareError(f"{self} cannot be loaded: {error}", "install it again") from None
        try:
            inspect.signature(make).bind(**self.options)
        except TypeError as error:
            raise InputError(f"{self}: options: {error}") from None
        return make

    def open(self, group: Group) -> Any:
        make = self.load(group)
        try:
            return make(**self.options)
        except Exception as error:
            raise HardwareError(f"{self} cannot start: {error}", "check its options") from None
