"""A BMS's config file."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated

from amplease.base.schema import BadValueError, Limits
from amplease.bms_node.history.layout import HistorySettings
from amplease.bms_node.hooks import MAX_HOOKS, Hook
from amplease.bms_node.leasing.prototype_adapter import PrototypeSettings
from amplease.bms_node.settings import Settings
from amplease.node_runtime.link.settings import BmsLink
from amplease.node_runtime.pins import PinLibrary


@dataclass(frozen=True, kw_only=True)
class BmsConfig(Settings):
    state_dir: Path | None = None
    pin_library: PinLibrary = "auto"
    gpio_chip: Annotated[str, Limits(1, 255)] | None = None
    link: BmsLink = field(default_factory=BmsLink)
    legacy: PrototypeSettings | None = None
    history: HistorySettings = field(default_factory=HistorySettings)
    hook: Annotated[tuple[Hook, ...], Limits(0, MAX_HOOKS)] = ()

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.legacy and not self.link.can and self.legacy.listen == self.link.listen:
            raise BadValueError("legacy.listen", "must differ from link.listen")
