"""Parameter sweeps of the thermal breakage of a bead-spring chain (arXiv:0906.3754).

The names in `__all__`, and those in `sweep.theory.__all__`, are the public interface.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from sweep import theory
    from sweep._analysis.comparison import compare
    from sweep._analysis.forces import force_density
    from sweep._analysis.plots.overview import plot
    from sweep._analysis.pooling import pool_bonds
    from sweep._analysis.sheets import table
    from sweep._analysis.survival import survival
    from sweep._bonds.bond import Bond
    from sweep._errors import RunError
    from sweep._fitting.api import fit
    from sweep._loading.one_chain import under_load
    from sweep._loading.whole_sample import fragment
    from sweep._planning import plan
    from sweep._scheduling.api import attach, run, submit
    from sweep._scheduling.job import Job
    from sweep._spec.model import Sweep
    from sweep._store.reader import open_store as open

__all__ = [
    "Bond",
    "Job",
    "RunError",
    "Sweep",
    "attach",
    "compare",
    "fit",
    "force_density",
    "fragment",
    "open",
    "plan",
    "plot",
    "pool_bonds",
    "run",
    "submit",
    "survival",
    "table",
    "theory",
    "under_load",
]

# Each name is imported on first use, so that `import sweep` loads none of the heavy libraries.
_HOMES = {
    "Bond": "_bonds.bond:Bond",
    "Job": "_scheduling.job:Job",
    "RunError": "_errors:RunError",
    "Sweep": "_spec.model:Sweep",
    "attach": "_scheduling.api:attach",
    "compare": "_analysis.comparison:compare",
    "fit": "_fitting.api:fit",
    "force_density": "_analysis.forces:force_density",
    "fragment": "_loading.whole_sample:fragment",
    "open": "_store.reader:open_store",
    "plan": "_planning:plan",
    "plot": "_analysis.plots.overview:plot",
    "pool_bonds": "_analysis.pooling:pool_bonds",
    "run": "_scheduling.api:run",
    "submit": "_scheduling.api:submit",
    "survival": "_analysis.survival:survival",
    "table": "_analysis.sheets:table",
    "theory": "theory:",
    "under_load": "_loading.one_chain:under_load",
    "__version__": "_release:VERSION",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'sweep' has no attribute {name!r}")
    home, _, attribute = _HOMES[name].partition(":")
    module = import_module(f"sweep.{home}")
    return getattr(module, attribute) if attribute else module


def __dir__() -> list[str]:
    return sorted({*__all__, *(name for name in globals() if name.startswith("__"))})
