"""From the keyword arguments of a theory function to cells."""

import logging
import sys
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from sweep._errors import InputError
from sweep._model.cell import PARAMETERS, Cell
from sweep._model.grid import ONE_SIDED, Grid, cell_count, cells
from sweep._model.hints import OTHER_NAMES
from sweep._model.numerics import usual_float_errors
from sweep._model.values import known_keys, refuse_units
from sweep.theory._dispatch import default_b_warnings

log = logging.getLogger("sweep")


def _physical(arguments: dict[str, Any]) -> dict[str, Any]:
    try:
        return known_keys(arguments, Cell._fields, OTHER_NAMES)
    except ValueError as error:
        raise InputError(str(error)) from None


def _only(grid: Grid) -> Cell:
    if cell_count(grid) > 1:
        raise InputError("this function describes one chain: give one value for each argument")
    return cells(grid)[0]


def one_cell(arguments: dict[str, Any]) -> Cell:
    return _only(Grid(**_physical(arguments)))


def _as_array(name: str, table: Mapping[Any, Any]) -> Any:
    """A range that is given as in a `Sweep`, by its start and stop."""
    try:
        return np.array(PARAMETERS[name].parse(table))
    except ValueError as error:
        raise InputError(f"{name}: {error}") from None


def _axes(arguments: dict[str, Any]) -> dict[tuple[str, Any], Any]:
    """What broadcasts, by its name and, for a factor, its bond."""
    found: dict[tuple[str, Any], Any] = {}
    for name, value in arguments.items():
        if not PARAMETERS[name].by_bond:
            found[name, None] = _as_array(name, value) if isinstance(value, Mapping) else value
        elif isinstance(value, Mapping):
            found |= {(name, bond): factor for bond, factor in value.items()}
    return found


def plain(name: str, value: Any) -> Any:
    """`value`, unless it has a unit, which NumPy would drop."""
    try:
        refuse_units(value)
    except ValueError as error:
        raise InputError(f"{name}: {error}") from None
    return value


def _cells(arguments: dict[str, Any], axes: list[tuple[str, Any]], points: list[Any]) -> list[Cell]:
    """As in a `Sweep`, one smooth chain sets the default of `breaks_on` for all."""
    grids = {}
    for point in dict.fromkeys(points):
        given: dict[str, Any] = arguments | {name: {} for name, bond in axes if bond is not None}
        for (name, bond), value in zip(axes, point, strict=True):
            given[name] = value if bond is None else given[name] | {bond: value}
        grids[point] = Grid._unchecked(given)
        grids[point]._check_cells()
    found = {point: _only(grid) for point, grid in grids.items()}
    if smooth := [point for point, cell in found.items() if cell.smooth]:
        if "breaks_on" not in arguments:
            if len(smooth) < len(found):
                log.warning(ONE_SIDED)
            return _cells(arguments | {"breaks_on": "extension"}, axes, points)
        if len(smooth) == len(found):
            max(grids.values(), key=lambda grid: grid.breaks_on)._warn({})
        for warning in default_b_warnings(found.values() if "b" not in arguments else ()):
            log.warning("%s", warning)
    elif grids:
        max(grids.values(), key=lambda grid: grid.depth or 0)._warn({})
    return [found[point] for point in points]


def _shape(names: list[str], arrays: tuple[Any, ...]) -> tuple[int, ...]:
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
    arguments = _physical(arguments)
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

    inputs = [*(plain(name, value) for (name, _), value in axes.items()), *extra]
    xr = sys.modules.get("xarray")  # if it is not loaded, no argument can be a DataArray
    if xr is None or not any(isinstance(value, xr.DataArray) for value in inputs):
        return over_arrays(*inputs)
    result = xr.apply_ufunc(
        over_arrays, *inputs, output_core_dims=[["bond"] * by_bond], keep_attrs=False
    )
    result.name = None
    return result.assign_coords(bond=np.arange(result.sizes["bond"]) + 1) if by_bond else result
