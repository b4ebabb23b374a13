"""How a tool is told where the BMS is."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from amplease.base.errors import InputError

if TYPE_CHECKING:
    from amplease.node_runtime.link.settings import LmsLink

Config = Annotated[
    Path | None,
    typer.Option(metavar="FILE", help="A BMS's or an LMS's config file, for its [link]."),
]
BmsAddress = Annotated[
    str | None,
    typer.Option(metavar="HOST:PORT", help="Where the BMS listens. Default: 127.0.0.1:5219."),
]
KeyFile = Annotated[
    Path | None, typer.Option(metavar="FILE", help="The link's key. It replaces the config's.")
]


def choose_link(config: Path | None, bms: str | None, key_file: Path | None) -> "LmsLink":
    """The link that `--config`, or else `--bms` and `--key-file`, describe."""
    from amplease.base.schema import BadValueError, structure
    from amplease.node_runtime.link.settings import LmsLink

    if config and bms is not None:
        raise InputError("--config and --bms both say where the BMS is; give one of them")
    key = {"key_file": key_file.absolute()} if key_file else {}
    if config:
        return _link_in(config, key)
    try:
        return structure(LmsLink, key if bms is None else {"bms": bms, **key})
    except BadValueError as error:
        cause = error.cause.replace(
            "key_file, or insecure = true", "--key-file, or a --config with insecure = true"
        )
        raise InputError(f"--bms: {cause}") from None


def _link_in(config: Path, key: dict[str, Path]) -> "LmsLink":
    """Only `[link]` is read, since the rest may name files that are on the node alone."""
    from amplease.base.schema import BadValueError, structure
    from amplease.base.toml_file import read_toml
    from amplease.node_runtime.link.settings import BmsLink, LmsLink

    tables = {name.lower(): value for name, value in read_toml(config).items()}
    if not tables:
        raise InputError(f"{config}: is empty")
    if "duration_s" in tables:
        raise InputError(f"{config}: is a scenario, not the config file of a BMS or an LMS")
    link = tables.get("link", {})
    if not isinstance(link, dict):
        raise InputError(f"{config}: link: must be a table")
    link = {name: value for name, value in link.items() if name.lower() not in key} | key
    try:
        if "battery" in tables or "listen" in map(str.lower, link):
            return structure(BmsLink, link, config.parent).from_outside()
        return structure(LmsLink, link, config.parent)
    except BadValueError as error:
        raise InputError(f"{config}: {error.inside('link')}") from None
