"""How every numba kernel is compiled."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any, ParamSpec, TypedDict, TypeVar, Unpack

import numba
from llvmlite import ir
from numba import extending
from numba.core.cpu import CPUContext
from numba.core.typing import Signature

from geoauto._runtime.kernel_cache import KernelCache

P = ParamSpec("P")
R = TypeVar("R")
# Emits an intrinsic's instructions, given the values of its arguments.
Builder = Callable[[CPUContext, ir.IRBuilder, Signature, Sequence[ir.Value]], ir.Value]
# What defines an intrinsic: its signature for the given types, and its builder.
Typed = tuple[Signature, Builder]
# An intrinsic as kernels call it. The types of its arguments and result are settled only when numba compiles the call.
Intrinsic = Callable[..., Any]


class _Options(TypedDict, total=False):
    """Leaving `fastmath` out is not the same as False: a kernel then inherits its caller's."""

    fastmath: set[str]


def _compiled(function: Callable[P, R], **options: Unpack[_Options]) -> Callable[P, R]:
    dispatcher = numba.njit(function, nogil=True, error_model="numpy", **options)
    with suppress(RuntimeError):  # no cache folder is writable
        dispatcher._cache = KernelCache(function)  # type: ignore[attr-defined]  # numba has no public way
    return dispatcher


def kernel(function: Callable[P, R]) -> Callable[P, R]:
    """Serial, cached and free of the GIL, with floating-point operations in the order written."""
    return _compiled(function)


def summing_kernel(function: Callable[P, R]) -> Callable[P, R]:
    """A kernel whose sums may be reordered, which lets them use vector instructions."""
    return _compiled(function, fastmath={"reassoc", "contract", "nsz"})


def inlined(function: Callable[P, R]) -> Callable[P, R]:
    """A formula that becomes part of the kernel that calls it."""
    return numba.njit(function, inline="always", error_model="numpy")


def intrinsic(function: Callable[..., Typed]) -> Intrinsic:
    """An operation written in LLVM's own terms. Kernels call it without its first argument."""
    return extending.intrinsic(function)
