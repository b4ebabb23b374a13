"""Criticality search: the methods, the models that they try, and campaigns of many runs."""

from typing import TYPE_CHECKING

from amplease.base.lazy import exports_from

__all__ = ["Failures", "find_failures"]

if TYPE_CHECKING:
    from amplease.host.search.python_api import Failures, find_failures
else:
    __getattr__ = exports_from(__name__, "python_api")
