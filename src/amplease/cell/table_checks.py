"""Rules that the cell file's tables share."""

from itertools import pairwise

from amplease.base.schema import BadValueError, entry


def check_rising(key: str, values: tuple[float, ...]) -> None:
    for index, (before, value) in enumerate(pairwise(values), start=1):
        if before >= value:
            raise BadValueError(key, f"must rise from each value to the next; see {entry(index)}")


def check_columns(table: object, axis: str, key: str) -> None:
    """`axis` rises, and `key` has a value for each of its entries."""
    check_rising(axis, getattr(table, axis))
    if len(getattr(table, key)) != len(getattr(table, axis)):
        raise BadValueError(key, f"needs one value for each {axis}")
