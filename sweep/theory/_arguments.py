"""Apply a function of one cell to all that the arguments of a theory function describe."""

import inspect
import sys
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NamedTuple, TypeVar

import numpy as np

from sweep._errors import InputError
from sweep._model.cell import Cell
from sweep._model.coordinates import axis_coordinates, coordinate
from sweep._model.grid import cells, is_si, labelled, labelled_dimensions
from sweep._model.help import PHYSICAL_HELP, physical_keywords
from sweep._numerics import usual_float_errors
from sweep._text import describe
from sweep._units.dimensions import IN_SI, UNIT_SYSTEM, Dimension, units_attribute
from sweep._units.quantities import bare_value, has_unit
from sweep._values import parsed, refuse_units
from sweep.theory._cells import Keywords, grid_of, possible
from sweep.theory._doubts import warn_of

F = TypeVar("F", bound=Callable[..., Any])

# The help of the arguments that are not the chain's.
_OWN_HELP = {
    "t": "t : time\n    A number or an array, which broadcasts with the other arguments.",
    "force": "force : force\n    A number or an array, which broadcasts with the other arguments.",
    "spec": """\
spec : Sweep
    The chains, in place of the arguments below. The result is then a DataArray over the sweep's
    dimensions, and any argument that is given too replaces the sweep's.""",
    "refined": """\
refined : bool
    Whether to use the refined theory, which allows for a finite barrier, the start from rest and
    `dt`. Otherwise it is Kramers', as in the paper, or Langer's for anharmonic bonds or beads with
    mass. Where a theory does not apply, the result is NaN. One warning gives the reasons for
    that and for any doubt, with the values that they concern.""",
}


class Along(NamedTuple):
    """The argument of a curve, such as the time of a survival curve."""

    name: str
    value: Any
    dimension: Dimension
    dim: str  # that a list of them gets beside a `Sweep`'s dimensions


def _numbers(along: Along, si: bool) -> Any:
    """A curve's argument as floats: a DataArray if it was one."""
    value = bare_value(along.name, along.value, along.dimension, "the chain", si)
    parsed(along.name, refuse_units, value)
    try:
        if np.asarray(value).dtype.kind not in "mM" and None not in np.ravel(value).tolist():
            return value.astype(float) if hasattr(value, "coords") else np.asarray(value, float)
    except (TypeError, ValueError):
        pass
    raise InputError(f"{along.name}: needs a number or an array of them, not {value!r:.60}")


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


class _Chains(NamedTuple):
    """Arrays that broadcast, and how to find the cell for each set of their elements."""

    names: list[str]
    arrays: list[Any]
    cells_at: Callable[[list[tuple[Any, ...]]], list[Cell | None]]
    si: bool
    place: Callable[[tuple[Any, ...]], str]  # the values at such a set, in words


def _place(axes: Mapping[str, Any], point: Any) -> str:
    """The values at a point of the axes that vary, or of all if none does."""
    varied = [name for name, values in axes.items() if np.size(values) > 1] or axes
    values = dict(zip(axes, point, strict=True))
    return ", ".join(f"{name}={describe(labelled(values[name]))}" for name in varied)


def _of_keywords(given: Keywords) -> _Chains:
    names = [name if bond is None else f"{name}[{bond}]" for name, bond in given.axes]
    axes = dict(zip(names, given.axes.values(), strict=True))
    return _Chains(names, list(axes.values()), given.cells_at, given.si, partial(_place, axes))


def _of_sweep(spec: Any, changes: dict[str, Any]) -> _Chains:
    """A sweep's cells, by an array of their numbers that has the dataset's coordinates."""
    import xarray as xr

    grid = grid_of(spec, changes)
    every, dims = cells(grid), labelled_dimensions(grid)
    kept = possible(every, is_si(grid))
    numbers = np.arange(len(every)).reshape([len(values) for values in dims.values()])
    coords = {name: tuple(c) for name, c in axis_coordinates(grid).items() if c.dims}
    if is_si(grid):  # so that the result has its unit as an argument too
        coords[UNIT_SYSTEM] = tuple(coordinate(UNIT_SYSTEM, IN_SI))

    def cells_at(points: list[tuple[Any, ...]]) -> list[Cell | None]:
        return [every[i] if every[i] in kept else None for (i,) in points]

    def place(point: tuple[Any, ...]) -> str:
        indices = np.unravel_index(point[0], numbers.shape)
        return _place(dims, [values[i] for values, i in zip(dims.values(), indices, strict=True)])

    numbered = xr.DataArray(numbers, coords, list(dims))
    return _Chains(["spec"], [numbered], cells_at, is_si(grid), place)


def _labelled(along: Along, values: Any, si: bool) -> Any:
    """A curve's argument, along a dimension of its own if it is a list."""
    import xarray as xr

    if hasattr(values, "coords") or not values.ndim:
        return values
    if values.ndim > 1:
        raise InputError(f"{along.name}: beside a Sweep, give a flat list or a DataArray")
    return xr.DataArray(values, [(along.dim, values, units_attribute(along.dimension, si))])


def _results(function: Callable[..., Any], found: list[Cell | None], at: Any, by_bond: bool) -> Any:
    """A row for each of `found`. A curve is asked for all of one cell's values of `at` at once."""
    rows: dict[Cell, list[int]] = {}
    for i, cell in enumerate(found):
        if cell:
            rows.setdefault(cell, []).append(i)
    each = {c: function(c) if at is None else function(c, at[where]) for c, where in rows.items()}
    width = [max(map(len, each.values()), default=0)] if by_bond else []
    results = np.full([len(found), *width], np.nan)
    for cell, where in rows.items():
        if by_bond:
            results[where, : len(each[cell])] = each[cell]
        else:
            results[where] = each[cell]
    return results


@usual_float_errors
def broadcast(
    function: Callable[..., Any],
    spec: Any,
    arguments: dict[str, Any],
    gives: Dimension | None = None,
    along: Along | None = None,
    by_bond: bool = False,
    doubts: Mapping[Cell, list[str]] | None = None,
) -> Any:
    """Apply `function(cell)`, or `function(cell, along)`, to each chain. It `gives` a number.

    With `by_bond` it gives an array, which becomes a last axis padded with NaN. What it adds to
    `doubts` is logged at the end.
    """
    if spec is None:
        with_unit = along.name if along and has_unit(along.value) else ""
        chains = _of_keywords(Keywords(arguments, with_unit))
    else:
        chains = _of_sweep(spec, arguments)
    names, inputs, count = list(chains.names), list(chains.arrays), len(chains.arrays)
    if along:
        values = _numbers(along, chains.si)
        names.append(along.name)
        inputs.append(values if spec is None else _labelled(along, values, chains.si))

    def over_arrays(*arrays: Any) -> Any:
        shape = _shape(names, arrays)
        flat = [np.broadcast_to(array, shape).ravel() for array in arrays]
        points = list(zip(*flat[:count], strict=True)) if count else [()]
        found = chains.cells_at(points)
        results = _results(function, found, flat[-1] if along else None, by_bond)
        point_of = dict(zip(found, points, strict=True))
        warn_of(doubts or {}, lambda cell: chains.place(point_of[cell]))
        return results.reshape(shape + results.shape[1:])[()]

    xr = sys.modules.get("xarray")  # if it is not loaded, no argument can be a DataArray
    if xr is None or not any(isinstance(value, xr.DataArray) for value in inputs):
        return over_arrays(*inputs)
    result = xr.apply_ufunc(
        over_arrays,
        *inputs,
        output_core_dims=[["bond"] if by_bond else []],
        keep_attrs="override",  # for the coordinates
    )
    result.name, result.attrs = None, units_attribute(gives, chains.si)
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
