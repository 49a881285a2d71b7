"""How kernels are compiled and cached.

Kernels run without numba's runtime, so they cannot allocate and pay for no reference
counts: the caller hands in all scratch space.
"""

import contextlib
import hashlib
import logging
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core.caching import FunctionCache
from numba.core.registry import cpu_target

F = TypeVar("F", bound=Callable[..., Any])

_OPTIONS: dict[str, Any] = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}


def _build_digest() -> str:
    """Name the sources and the processor that machine code is valid for."""
    digest = hashlib.sha256(repr(cpu_target.target_context.codegen().magic_tuple()).encode())
    for source in sorted(Path(__file__).parent.glob("*.py")):
        digest.update(source.read_bytes())
    return digest.hexdigest()[:12]


class _OptionalCache(FunctionCache):
    """A cache whose failures (a damaged file, a full disk) cost only a compilation."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            compiled = super().load_overload(sig, target_context)
        except Exception:
            compiled = None
            with contextlib.suppress(OSError):
                self.flush()
        if compiled is None:
            _announce(self._py_func)
        return compiled

    def save_overload(self, sig: Any, data: Any) -> None:
        with contextlib.suppress(OSError):
            super().save_overload(sig, data)


def _announce(function: Callable[..., Any]) -> None:
    logging.getLogger("kernels").warning(
        "Compiling the %s kernel for this processor; this takes a few seconds.",
        function.__module__.rpartition(".")[2],
    )


def kernel(function: F) -> F:
    """Compile an entry point: it releases the GIL, and is cached where that is possible.

    Numba names cache files after the function and watches only its own source file. With
    the digest in the name, an edit to any kernel file compiles afresh, and unlike machines
    that share a home folder never write the same file.
    """
    function.__qualname__ += "_" + _build_digest()
    dispatcher: Any = numba.njit(nogil=True, **_OPTIONS)(function)
    with contextlib.suppress(RuntimeError):  # no folder is writable
        dispatcher._cache = _OptionalCache(function)
    return cast(F, dispatcher)


def inline(function: F) -> F:
    """Compile a helper that melts into its callers, so that vectors stay in registers."""
    return cast(F, numba.njit(forceinline=True, no_cpython_wrapper=True, **_OPTIONS)(function))


def helper(function: F) -> F:
    """Compile a helper that is called seldom, or is too large to repeat."""
    return cast(F, numba.njit(no_cpython_wrapper=True, **_OPTIONS)(function))
