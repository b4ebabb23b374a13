"""Exports that are imported when first used, so that `--help` and workers start quickly."""

TYPE_CHECKING = False  # As in `typing`, which costs as much to import as Python's own start.

if TYPE_CHECKING:
    from collections.abc import Callable


def exports_from(package: str, *modules: str) -> "Callable[[str], object]":
    """A package's `__getattr__`, which looks for a name of its `__all__` in these modules."""

    def find(name: str) -> object:
        from importlib import import_module

        for module in modules if name in import_module(package).__all__ else ():
            if hasattr(home := import_module(f"{package}.{module}"), name):
                return getattr(home, name)
        raise AttributeError(f"module {package!r} has no attribute {name!r}")

    return find
