"""From the keyword arguments of a theory function to cells."""

import inspect
import logging
import sys
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

import numpy as np

from sweep._bonds.bond import from_mapping
from sweep._errors import InputError
from sweep._model.arguments import spelled
from sweep._model.cell import PARAMETERS, Cell
from sweep._model.grid import ONE_SIDED, Grid, cell_count, cells, warn_of_idle_arguments
from sweep._model.help import PHYSICAL_HELP, physical_keywords
from sweep._numerics import usual_float_errors
from sweep._values import parsed, refuse_units
from sweep.theory._dispatch import default_b_warnings

F = TypeVar("F", bound=Callable[..., Any])

log = logging.getLogger("sweep")

# The help of the arguments that are not the chain's.
_OWN_HELP = {
    "t": "t : time\n    A number or an array, which broadcasts with the other arguments.",
    "refined": """\
refined : bool
    Whether to use the refined theory, which allows for a finite barrier and the start from rest.
    Otherwise it is the paper's, or Langer's for anharmonic bonds or beads with mass. Where a
    theory does not apply, the result is NaN, and a warning says why.""",
}


def _only(grid: Grid) -> Cell:
    if cell_count(grid) > 1:
        raise InputError("this function describes one chain: give one value for each argument")
    return cells(grid)[0]


def one_cell(arguments: dict[str, Any]) -> Cell:
    return _only(Grid(**spelled(arguments, Cell._fields)))


def _with_bonds(name: str, value: Any) -> Any:
    """A value or a list, with a `Bond` for each mapping that describes one."""
    if isinstance(value, list | tuple):
        return [_with_bonds(name, item) for item in value]
    is_bond = name in ("potential", "bonds") and isinstance(value, Mapping)
    return parsed(name, from_mapping, value) if is_bond else value


def _axes(arguments: dict[str, Any]) -> dict[tuple[str, Any], Any]:
    """The values that broadcast, by name and, for a factor, by bond."""
    found: dict[tuple[str, Any], Any] = {}
    for name, value in arguments.items():
        if PARAMETERS[name].by_bond:
            if isinstance(value, Mapping):
                found |= {(name, bond): _with_bonds(name, own) for bond, own in value.items()}
        elif name == "potential":
            found[name, None] = _with_bonds(name, value)
        elif isinstance(value, Mapping):  # a range, given by its start and stop as in a `Sweep`
            found[name, None] = np.array(parsed(name, PARAMETERS[name].parse, value))
        else:
            found[name, None] = value
    for (name, _), value in found.items():
        parsed(name, refuse_units, value)
    return found


def _cells(arguments: dict[str, Any], axes: list[tuple[str, Any]], points: list[Any]) -> list[Cell]:
    """The cell at each point, with the defaults and the warnings that one `Sweep` would give."""
    grids = {}
    for point in dict.fromkeys(points):
        given: dict[str, Any] = arguments | {name: {} for name, bond in axes if bond is not None}
        for (name, bond), value in zip(axes, point, strict=True):
            given[name] = value if bond is None else given[name] | {bond: value}
        grids[point] = Grid._without_warnings(given)
    found = {point: _only(grid) for point, grid in grids.items()}
    two_sided = {cell.kind.harmonic for cell in found.values()}
    if False in two_sided and "breaks_on" not in arguments:
        if True in two_sided:
            log.warning(ONE_SIDED)
        return _cells(arguments | {"breaks_on": "extension"}, axes, points)
    if len(two_sided) == 1:  # or else every argument has an effect somewhere
        telling = max(grids.values(), key=lambda grid: (grid.depth or 0, grid.breaks_on == "both"))
        warn_of_idle_arguments(telling)
    if "b" not in arguments:
        for warning in default_b_warnings(found[p] for p, grid in grids.items() if grid.b):
            log.warning("%s", warning)
    return [found[point] for point in points]


def _shape(names: list[str], arrays: tuple[Any, ...]) -> tuple[int, ...]:
    """The shape to which the arrays broadcast, or an error that names those which do not."""
    shapes = [np.shape(array) for array in arrays]
    try:
        return np.broadcast_shapes(*set(shapes))
    except ValueError:
        listed = ", ".join(f"{n} {shape}" for n, shape in zip(names, shapes, strict=True) if shape)
        raise InputError(
            f"the shapes of {listed} do not broadcast: give each an axis of its own, as with "
            "np.ix_ or xarray"
        ) from None


@usual_float_errors
def broadcast(
    function: Callable[..., Any], arguments: dict[str, Any], *extra: Any, by_bond: bool = False
) -> Any:
    """Apply `function(cell, *extra)` to each element of the arguments, broadcast together.

    With `by_bond` it returns an array, which becomes a last axis padded with NaN.
    """
    arguments = spelled(arguments, Cell._fields)
    axes = _axes(arguments)

    def over_arrays(*arrays: Any) -> Any:
        shape = _shape([name for name, _ in axes] + ["t"] * len(extra), arrays)
        rows = list(zip(*(np.broadcast_to(array, shape).flat for array in arrays), strict=True))
        rows = rows if arrays else [()]
        found = _cells(arguments, list(axes), [row[: len(axes)] for row in rows])
        results = [function(c, *row[len(axes) :]) for c, row in zip(found, rows, strict=True)]
        if not by_bond:
            return np.array(results, float).reshape(shape)[()]
        padded = np.full((len(results), max(map(len, results), default=0)), np.nan)
        for row, result in zip(padded, results, strict=True):
            row[: len(result)] = result
        return padded.reshape(*shape, padded.shape[1])

    inputs = [*axes.values(), *extra]
    xr = sys.modules.get("xarray")  # if it is not loaded, no argument can be a DataArray
    if xr is None or not any(isinstance(value, xr.DataArray) for value in inputs):
        return over_arrays(*inputs)
    result = xr.apply_ufunc(
        over_arrays, *inputs, output_core_dims=[["bond"] if by_bond else []], keep_attrs=False
    )
    result.name = None
    return result.assign_coords(bond=np.arange(result.sizes["bond"]) + 1) if by_bond else result


def takes_a_chain(function: F) -> F:
    """Show the physical arguments, which `function` takes as `**chain`, in its help."""
    *own, rest = inspect.signature(function).parameters.values()
    shown = [parameter.replace(annotation=parameter.empty) for parameter in (*own, rest)]
    signature = inspect.Signature([*shown[:-1], *physical_keywords(), shown[-1]])
    function.__signature__ = signature  # type: ignore[attr-defined]
    entries = "\n".join([*(_OWN_HELP[parameter.name] for parameter in own), PHYSICAL_HELP])
    summary = inspect.cleandoc(function.__doc__ or "")
    function.__doc__ = f"{summary}\n\nParameters\n----------\n{entries}\n"
    return function
