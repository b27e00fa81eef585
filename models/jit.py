"""How the hot loops are compiled."""

import os
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.extending import intrinsic

_Function = TypeVar("_Function", bound=Callable[..., Any])


def kernel(function: _Function) -> _Function:
    """Compile with numba, cached on disk and free of the GIL so that threads use every core."""
    return cast(_Function, numba.njit(cache=True, nogil=True, error_model="numpy")(function))


def inline(function: _Function) -> _Function:
    """Compile into the calling kernel, whose loop can then be vectorised."""
    return cast(_Function, numba.njit(inline="always", error_model="numpy")(function))


def _prefer_512_bits(_typing_context: Any) -> Any:
    def generate(context: Any, builder: Any, _signature: Any, _arguments: Any) -> Any:
        # llvmlite's own `add` knows no attributes with values.
        set.add(builder.function.attributes, '"prefer-vector-width"="512"')
        return context.get_dummy_value()

    return numba.types.none(), generate


use_wide_vectors: Callable[[], None] = intrinsic(_prefer_512_bits)
"""Called in a kernel, lets it use AVX-512 where there is one; LLVM otherwise stops at 256 bits."""


def core_count() -> int:
    """The cores this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
