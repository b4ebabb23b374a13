"""The ways a command fails, each with a message for people and an exit code."""


class AmpleaseError(Exception):
    """The command ran, and could not do what was asked."""

    exit_code = 1


class InputError(AmpleaseError, ValueError):
    """A file or option is wrong. The message names the file, the place and the cause."""

    exit_code = 2


class HardwareError(AmpleaseError):
    """A pin, a bus or a device cannot be reached at all."""

    def __init__(self, cause: str, fix: str) -> None:
        super().__init__(f"{cause}: {fix}")
        self.cause = cause
        self.fix = fix
