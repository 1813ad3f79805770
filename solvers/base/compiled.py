"""The one way in which kernels are compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

from numba import njit

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """Compile with numba, without the GIL, and cache on disk where a folder is writable.

    Sums may be reordered and fused so that they vectorise. Infinities keep their meaning.
    The cache misses edits in other files, so kernels that call each other share a file.
    """
    return _compiled(function)


def inner_kernel(function: Function) -> Function:
    """Compile a kernel that allocates nothing, without the reference counts on its arrays.

    They cost more than the work itself when a small kernel takes tuples of many arrays.
    """
    return _compiled(function, _nrt=False)


def _compiled(function: Function, **options: object) -> Function:
    options |= {
        "no_cfunc_wrapper": True,
        "nogil": True,
        "error_model": "numpy",
        "fastmath": {"contract", "reassoc"},
    }
    try:
        return cast(Function, njit(cache=True, **options)(function))
    except RuntimeError:  # Both the package and the home folder are read-only.
        return cast(Function, njit(**options)(function))
