"""Turns a missing optional library into one line that names the install command."""

from collections.abc import Iterator
from contextlib import contextmanager

from amplease.base.errors import AmpleaseError

_EXTRAS = {
    "can": ("can", "isotp", "serial"),
    "pi": ("smbus2",),
    "train": ("gymnasium", "jax", "optax"),
}
_BENCH = ("jinja2", "numpy", "plotly", "prometheus_client", "rich", "starlette", "typer", "uvicorn")


@contextmanager
def missing_extra_as_error() -> Iterator[None]:
    try:
        yield
    except ModuleNotFoundError as error:
        library = (error.name or "").partition(".")[0]
        if library in ("", "amplease"):
            raise
        extra = next((name for name, members in _EXTRAS.items() if library in members), "host")
        lighter = ', or ".[bench]" for the bench tools alone' if library in _BENCH else ""
        raise AmpleaseError(
            f'this needs {library}: in a clone of amplease, run pip install ".[{extra}]"{lighter}'
        ) from None
