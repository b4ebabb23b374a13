"""A daemon's note of the outputs that it has claimed, so that `off` needs no config.

The config may have been edited since, and reading it takes ten times as long as Python's start.
Only modules that are loaded anyway, or are tiny, may be imported here.
"""

# ruff: noqa: PTH
# ruff: noqa: PTH100, PTH105, PTH108, PTH113, PTH123
import os
import zlib

_HEADING = "amplease claims 1"
_SHARED_MEMORY = "/dev/shm"  # Like the pins' levels, it outlasts a process and not a reboot.


class Claims:
    def __init__(
        self, stamp: str, library: str, chip: str, active_high: dict[int, bool], plugins: str
    ) -> None:
        self.stamp = stamp  # Of the config, when the daemon read it.
        self.library = library
        self.chip = chip  # The device, or empty if only the library knows the way to the pins.
        self.active_high = active_high
        self.plugins = plugins  # Other packages' switches, as TOML.


def stamp_of(config: str) -> str:
    """It changes with the file, and with the variable that overrides the file's pin library."""
    if not os.path.isfile(config):  # A pipe can be read only once.
        return "unreadable"
    try:
        with open(config, "rb") as file:
            mark = zlib.crc32(file.read(2**25))
    except OSError:
        return "unreadable"
    return f"{mark:08x} {os.environ.get('GPIOZERO_PIN_FACTORY', '')!r}"


def write(node: str, config: str, claims: Claims) -> None:
    pins = " ".join(f"{pin}:{int(high)}" for pin, high in claims.active_high.items())
    text = "\n".join((_HEADING, claims.stamp, claims.library, claims.chip, pins, claims.plugins))
    path = _path(node, config)
    scratch = f"{path}.{os.urandom(4).hex()}"
    descriptor = os.open(scratch, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600)
    try:
        with open(descriptor, "wb") as file:
            file.write(text.encode())
        os.replace(scratch, path)
    except OSError:
        os.unlink(scratch)
        raise


def read(node: str, config: str) -> Claims | None:
    """None unless this user's daemon has left a note that this version understands."""
    try:
        flags = os.O_RDONLY | os.O_NOFOLLOW | os.O_NONBLOCK
        with open(os.open(_path(node, config), flags), "rb") as file:
            if os.fstat(file.fileno()).st_uid != os.geteuid():
                return None
            heading, stamp, library, chip, pins, plugins = file.read().decode().split("\n", 5)
        pairs = (pair.split(":") for pair in pins.split())
        active_high = {int(pin): bool(int(high)) for pin, high in pairs}
    except (OSError, ValueError):
        return None
    return Claims(stamp, library, chip, active_high, plugins) if heading == _HEADING else None


def _path(node: str, config: str) -> str:
    folder = os.environ.get("RUNTIME_DIRECTORY", "").partition(":")[0] or _SHARED_MEMORY
    mark = zlib.crc32(os.fsencode(os.path.abspath(config)))
    return f"{folder}/amplease-{node}-{os.geteuid()}-{mark:08x}.claims"
