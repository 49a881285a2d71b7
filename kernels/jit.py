"""How kernels are compiled and cached.

Kernels run without numba's runtime, so they cannot allocate and pay for no reference
counts: the caller hands in all scratch space.

Numba's private interfaces only make kernels quicker to run or to load. Each is imported where it
is used, and a release that lacks it gets numba's usual way instead.
"""

import contextlib
import functools
import hashlib
import logging
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

F = TypeVar("F", bound=Callable[..., Any])

log = logging.getLogger("kernels")

_FOLDER = Path(__file__).parent
# Not `ast`, which fails in Python 3.11 when two threads use it at once.
_IMPORT = re.compile(r"^ *(?:from +(\S+) +)?import +(\([^)]*|.*)", re.MULTILINE)


def _without_runtime() -> dict[str, Any]:
    from numba.core.cpu import CPUTargetOptions

    return {"_nrt": False} if hasattr(CPUTargetOptions, "_nrt") else {}


def _keeping_loops() -> dict[str, Any]:
    """Numba's usual pipeline, except that LLVM leaves loops as they are written.

    These loops are short and vectorised already. Unrolled, they run slower and take twice as
    long to compile.
    """
    from numba.core.compiler import CompilerBase, DefaultPassBuilder
    from numba.core.compiler_machinery import register_pass
    from numba.core.lowering import Lower
    from numba.core.typed_passes import NativeLowering

    usual = DefaultPassBuilder.define_nopython_pipeline

    class LowerSmall(Lower):
        def pre_lower(self) -> None:
            super().pre_lower()
            self.function.attributes.add("optsize")

    @register_pass(mutates_CFG=True, analysis_only=False)
    class SmallLowering(NativeLowering):
        _name = "small_lowering"
        lowering_class = LowerSmall

    class KeepLoops(CompilerBase):
        def define_pipelines(self) -> list[Any]:
            passes = usual(self.state)
            passes.passes = [
                (SmallLowering if step is NativeLowering else step, text)
                for step, text in passes.passes
            ]
            passes.finalize()
            return [passes]

    return {"pipeline_class": KeepLoops}


def _if_offered(options: Callable[[], dict[str, Any]]) -> dict[str, Any]:
    """These options, or none and a warning if this release of numba lacks what they need."""
    try:
        return options()
    except (ImportError, AttributeError, TypeError) as error:
        log.warning("Kernels may run slower with numba %s: %s", numba.__version__, error)
        return {}


_PLAIN = {"error_model": "numpy", "no_cfunc_wrapper": True} | _if_offered(_without_runtime)
_OPTIONS = _PLAIN | _if_offered(_keeping_loops)


@functools.cache
def _imported_by(source: Path) -> set[Path]:
    """The files of this package that an import statement in `source` may name."""
    statements = _IMPORT.findall(source.read_text(encoding="utf-8"))
    names = re.findall(r"\w+", " ".join(part for parts in statements for part in parts))
    files = {_FOLDER / f"{name}.py" for name in names}
    return set(filter(Path.is_file, files))


def _build_digest(source: Path) -> str:
    """Name the compiler, the processor and the sources behind the machine code of `source`."""
    from numba.core.registry import cpu_target

    sources = {source}
    while more := {file for known in sources for file in _imported_by(known)} - sources:
        sources |= more
    target = numba.__version__, cpu_target.target_context.codegen().magic_tuple()
    digest = hashlib.sha256(repr(target).encode())
    for file in sorted(sources):
        digest.update(file.read_bytes())
    return digest.hexdigest()[:12]


def _optional_cache(function: Callable[..., Any]) -> Any:
    """A cache whose failures (nowhere to write, a damaged file) cost only a compilation."""
    from numba.core.caching import FunctionCache, NullCache

    try:
        disk = FunctionCache(function)
    except RuntimeError:
        disk = NullCache()

    class OptionalCache(NullCache):
        def load_overload(self, *arguments: Any) -> Any:
            try:
                if (compiled := disk.load_overload(*arguments)) is not None:
                    return compiled
            except Exception:
                with contextlib.suppress(OSError):
                    disk.flush()
            log.warning(
                "Compiling the %s kernel for this processor; this takes a few seconds.",
                function.__module__.rpartition(".")[2],
            )
            return None

        def save_overload(self, *arguments: Any) -> None:
            with contextlib.suppress(OSError):
                disk.save_overload(*arguments)

    return OptionalCache()


def kernel(function: F) -> F:
    """Compile an entry point: it releases the GIL, and is cached where that is possible.

    Numba names cache files after the function and watches only its own source file. With the
    digest in the name, an edit to any file that this one imports compiles afresh, and unlike
    machines that share a home folder never write the same file. So a kernel must import the
    helpers that it calls, and not be handed them.
    """
    try:
        function.__qualname__ += "_" + _build_digest(Path(function.__code__.co_filename))
        cache = _optional_cache(function)
    except (ImportError, AttributeError, TypeError, OSError) as error:
        log.warning("Kernels are not cached with numba %s: %s", numba.__version__, error)
        cache = None
    dispatcher: Any = numba.njit(nogil=True, **_OPTIONS)(function)
    if cache is not None:
        dispatcher._cache = cache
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
