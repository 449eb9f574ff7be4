"""How every numba kernel is compiled."""

from collections.abc import Callable
from typing import Any

import numba
from numba import extending


def _compiled(function: Callable[..., Any], **options: Any) -> Callable[..., Any]:
    try:
        return numba.njit(function, cache=True, nogil=True, error_model="numpy", **options)
    except RuntimeError:  # no cache folder is writable
        return numba.njit(function, nogil=True, error_model="numpy", **options)


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Serial, cached and free of the GIL, with floating-point operations in the order written."""
    return _compiled(function)


def summing_kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """A kernel whose sums may be reordered, which lets them use vector instructions."""
    return _compiled(function, fastmath={"reassoc", "contract", "nsz"})


def inlined(function: Callable[..., Any]) -> Callable[..., Any]:
    """A formula that becomes part of the kernel that calls it."""
    return numba.njit(function, inline="always", error_model="numpy")


def intrinsic(function: Callable[..., Any]) -> Callable[..., Any]:
    """An operation written in LLVM's own terms. Kernels call it without its first argument."""
    return extending.intrinsic(function)
