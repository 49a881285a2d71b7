"""Which chain lies where in a dataset, or in a result made from one. Only coordinates say."""

import json
import math
from collections.abc import Collection, Hashable, Mapping
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from sweep._errors import InputError
from sweep._model.cell import PARAMETERS, Cell
from sweep._model.grid import cell_at, split_axis
from sweep._values import significant

# The coordinates of format 1: every dataset has them, and CSV files begin with them.
AXES = ("ends", "M", "kappa", "b", "zeta", "kT", "dt", "tension")

Point = dict[str, Any]  # a value on each axis


class CellCoordinates(NamedTuple):
    """What the coordinates say of one cell."""

    cell: Cell
    point: Point
    requested: str  # method
    seeds: list[int]


def is_physical(name: Hashable) -> bool:
    """Whether a name is that of a parameter, or of one bond's factor."""
    return name in PARAMETERS or bool(split_axis(str(name))[0])


def in_order(names: Collection[Hashable]) -> tuple[str, ...]:
    """Names sorted: the user's own, and then the axes in the order of a new dataset's."""

    def rank(name: str) -> tuple[int, int, str]:
        parameter, bond = split_axis(name)
        return list(PARAMETERS).index(parameter or name) if is_physical(name) else -1, bond, name

    return tuple(sorted(map(str, names), key=rank))


def plain(value: Any) -> Any:
    """A label as Python has it, whatever a file format made of it. None for a hole."""
    if isinstance(value, np.floating):
        value = float(str(value))  # float32(0.1) is 0.1
    value = value.item() if isinstance(value, np.generic) else value
    value = value.decode() if isinstance(value, bytes) else value
    return None if value != value or value == "" else value


def _parsed(name: str, value: Any) -> Point | None:
    """What one coordinate's value adds to a point, or None if it names no chain."""
    parameter, bond = split_axis(name)
    if value is None:
        if bond:  # that bond has no factor here
            return {}
        optional = name in Cell._field_defaults and Cell._field_defaults[name] is None
        return {name: None} if optional else None
    try:
        if not parameter:
            return {f"{name}_{n}": x for n, x in PARAMETERS[name].parse(json.loads(value)).items()}
        parse = PARAMETERS[parameter].parse
        value = parse({bond: value}).get(bond, 1.0) if bond else parse(value)
    except (ValueError, TypeError) as error:
        raise InputError(f"the coordinate {name} cannot be {value!r:.60}: {error}") from None
    return {name: significant(value[0] if isinstance(value, tuple) else value)}


def _constant(name: str, variable: xr.Variable, dims: Collection[str]) -> xr.Variable:
    """A coordinate without the dimensions along which one cell's results lie."""
    if not (others := [dim for dim in variable.dims if dim not in dims]):
        return variable
    variable = variable.transpose(..., *others)
    kept = variable.dims[: -len(others)]
    codes, values = pd.factorize(variable.values.ravel())
    codes = codes.reshape(*variable.shape[: len(kept)], -1)
    code = codes.max(axis=-1)
    if ((codes != code[..., None]) & (codes >= 0)).any():
        raise InputError(
            f"{name} differs along {others[0]!r}, so different chains would be pooled: "
            f"concatenate along {name!r}, or along a new dimension"
        )
    chosen = np.append(values.astype(object), np.nan)[code]
    return xr.Variable(kept, np.array(chosen, values.dtype if len(values) else float))


class Coordinates:
    """The cells of a dataset, in the order of its flattened `dims`."""

    def __init__(self, ds: xr.Dataset, dims: tuple[str, ...]) -> None:
        self.dims, self.shape = dims, tuple(ds.sizes[dim] for dim in dims)
        self.sizes = dict(zip(self.dims, self.shape, strict=True))
        self.physical = {
            name: _constant(name, ds.variables[name].to_base_variable(), dims)
            for name in in_order([name for name in ds.variables if is_physical(name)])
        }

    def _flat(self, variable: xr.Variable) -> np.ndarray[Any, Any]:
        """A variable's value for each cell."""
        return variable.to_base_variable().set_dims(self.sizes).values.ravel()

    @cached_property
    def points(self) -> list[Point | None]:
        """Each cell's values on the axes; None where xarray has filled a hole with NaN."""
        shared: Point | None = {}
        columns = []
        for name, variable in self.physical.items():
            labels = [plain(value) for value in variable.values.flat]
            parsed = {label: _parsed(name, label) for label in set(labels)}
            if len(parsed) == 1 and not split_axis(name)[1]:
                shared = _joined(shared, parsed[labels[0]])
            else:
                parts = np.array([parsed[label] for label in labels], object)
                columns.append(
                    self._flat(xr.Variable(variable.dims, parts.reshape(variable.shape)))
                )
        return [_joined(shared, *(c[i] for c in columns)) for i in range(math.prod(self.shape))]

    @cached_property
    def cells(self) -> list[Cell | None]:
        """The chain at each of `points`."""
        return [cell_at(point) if point else None for point in self.points]

    def labels(self, variable: xr.Variable) -> list[list[Any]]:
        """Each cell's values of a coordinate that may differ among its results."""
        kept = [dim for dim in variable.dims if dim in self.dims]
        values = variable.to_base_variable().transpose(*kept, ...).values
        found = np.empty(values.shape[: len(kept)], object)
        for place in np.ndindex(found.shape):
            distinct = map(plain, pd.unique(values[(*place, ...)].ravel()))
            found[place] = [label for label in distinct if label is not None]
        return list(self._flat(xr.Variable(kept, found)))

    def varying(self, dim: str) -> list[str]:
        """The parameters that differ along a dimension."""
        return [
            name
            for name, variable in self.physical.items()
            if dim in variable.dims
            and any(
                len(set(map(plain, line)) - {None}) > 1
                for line in variable.transpose(..., dim).values.reshape(-1, self.sizes[dim])
            )
        ]


def _joined(*parts: Mapping[str, Any] | None) -> Point | None:
    """The parts of a point as one, or None if any part is None."""
    joined: Point = {}
    for part in parts:
        if part is None:
            return None
        joined |= part
    return joined


def coordinates_of(summary: xr.Dataset) -> Coordinates:
    """The coordinates of a result of `compare` or `pool_bonds`."""
    return Coordinates(summary, tuple(str(dim) for dim in summary.bond_count.dims if dim != "bond"))
