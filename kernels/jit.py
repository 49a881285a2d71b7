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
from numba.core.caching import FunctionCache, NullCache
from numba.core.compiler import CompilerBase, DefaultPassBuilder
from numba.core.compiler_machinery import register_pass
from numba.core.lowering import Lower
from numba.core.registry import cpu_target
from numba.core.typed_passes import NativeLowering

F = TypeVar("F", bound=Callable[..., Any])


class _LowerSmall(Lower):
    def pre_lower(self) -> None:
        super().pre_lower()
        self.function.attributes.add("optsize")


@register_pass(mutates_CFG=True, analysis_only=False)
class _SmallLowering(NativeLowering):
    _name = "small_lowering"
    lowering_class = _LowerSmall


class _KeepLoops(CompilerBase):
    """Numba's usual pipeline, except that LLVM leaves loops as they are written.

    These loops are short and vectorised already. Unrolled, they run slower and take twice as
    long to compile.
    """

    def define_pipelines(self) -> list[Any]:
        passes = DefaultPassBuilder.define_nopython_pipeline(self.state)
        passes.passes = [
            (_SmallLowering if step is NativeLowering else step, text)
            for step, text in passes.passes
        ]
        passes.finalize()
        return [passes]


_PLAIN: dict[str, Any] = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}
_OPTIONS = _PLAIN | {"pipeline_class": _KeepLoops}


def _build_digest() -> str:
    """Name the sources and the processor that machine code is valid for."""
    digest = hashlib.sha256(repr(cpu_target.target_context.codegen().magic_tuple()).encode())
    for source in sorted(Path(__file__).parent.glob("*.py")):
        digest.update(source.read_bytes())
    return digest.hexdigest()[:12]


class _OptionalCache(NullCache):
    """A cache whose failures (nowhere to write, a damaged file) cost only a compilation."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._name = function.__module__.rpartition(".")[2]
        try:
            self._disk = FunctionCache(function)
        except RuntimeError:
            self._disk = NullCache()

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            if (compiled := self._disk.load_overload(sig, target_context)) is not None:
                return compiled
        except Exception:
            with contextlib.suppress(OSError):
                self._disk.flush()
        logging.getLogger("kernels").warning(
            "Compiling the %s kernel for this processor; this takes a few seconds.", self._name
        )
        return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with contextlib.suppress(OSError):
            self._disk.save_overload(sig, data)


def kernel(function: F) -> F:
    """Compile an entry point: it releases the GIL, and is cached where that is possible.

    Numba names cache files after the function and watches only its own source file. With
    the digest in the name, an edit to any kernel file compiles afresh, and unlike machines
    that share a home folder never write the same file.
    """
    function.__qualname__ += "_" + _build_digest()
    dispatcher: Any = numba.njit(nogil=True, **_OPTIONS)(function)
    dispatcher._cache = _OptionalCache(function)
    return cast(F, dispatcher)


def inline(function: F) -> F:
    """Compile a helper that melts into its callers, so that vectors stay in registers."""
    return cast(F, numba.njit(forceinline=True, no_cpython_wrapper=True, **_OPTIONS)(function))


def helper(function: F) -> F:
    """Compile a helper that is called seldom, or is too large to repeat."""
    return cast(F, numba.njit(no_cpython_wrapper=True, **_OPTIONS)(function))


def unrolled(function: F) -> F:
    """Like `inline`, for a helper whose loops have a fixed length and are to be written out."""
    return cast(F, numba.njit(forceinline=True, no_cpython_wrapper=True, **_PLAIN)(function))
