"""Numba's compiler, with its cache wherever there is a folder to keep one in."""

from collections.abc import Callable
from typing import Any, TypeVar

from numba import njit

Function = TypeVar("Function", bound=Callable[..., Any])


def compiled(**options: Any) -> Callable[[Function], Function]:
    """As `numba.njit`, for code that releases the GIL."""

    def decorate(function: Function) -> Function:
        try:
            return njit(cache=True, nogil=True, **options)(function)
        except RuntimeError:  # No folder is writable, as in a read-only container.
            return njit(nogil=True, **options)(function)

    return decorate
