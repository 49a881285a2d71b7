"""One table of a dataset, as plain arrays a cell, however xarray has reshaped them."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from sweep._analysis.reading.coordinates import axes_of
from sweep._errors import InputError
from sweep._methods.interface.tables import PENDING, Table, Values, Variable
from sweep._methods.selection import METHODS
from sweep._model.cell import Cell
from sweep._model.springs import bond_count
from sweep._numerics import Array, Mask
from sweep._store.dataset.schema import id_name

TABLES = tuple(dict.fromkeys(method.table for method in METHODS))


class Row(NamedTuple):
    """A cell's slots in one table. One that is neither done nor pending was masked or altered."""

    values: Values
    ids: Array | None
    done: Mask
    pending: Mask


def _own(table: Table) -> list[str]:
    """A table's variables whose names no other table has."""
    return [name for name in table.variables if name != "status"]


def tables_of(ds: xr.Dataset) -> list[Table]:
    return [table for table in TABLES if any(name in ds for name in _own(table))]


def result_dim(ds: xr.Dataset, table: Table) -> str:
    """The dimension along which a cell's results lie: the table's own, or a stacked one."""
    if table.unit in ds.dims:
        return table.unit
    if table.unit in ds.coords and ds[table.unit].ndim == 1:
        return str(ds[table.unit].dims[0])
    raise InputError(f"the dataset has lost its dimension {table.unit!r}: keep it")


def unstacked(ds: xr.Dataset) -> xr.Dataset:
    """The dataset, with cells that were stacked together with their results apart again."""
    for table in tables_of(ds):
        index = ds.indexes.get(dim := result_dim(ds, table))
        if isinstance(index, pd.MultiIndex) and axes_of(ds).keys() & index.names:
            ds = ds.unstack(dim)
    return ds


def variables_of(table: Table, cells: list[Cell]) -> dict[str, Variable]:
    """All that the methods of a table may read for these cells."""
    found = dict(table.variables)
    for kind in dict.fromkeys(cell.kind for cell in cells):
        for method in METHODS:
            if method.table is table and method.takes(kind):
                found |= method.variables(kind)
    return found


def anchor(ds: xr.Dataset, table: Table) -> xr.Variable:
    """The variable that has one value for each result."""
    if lacking := [name for name in _own(table) if name not in ds]:
        raise InputError(f"the dataset has lost its {', '.join(lacking)}: keep them all")
    if id_name(table) not in ds:
        return _status(ds, table)
    if (ids := ds.variables[id_name(table)]).dtype.itemsize < 8:
        raise InputError(f"{id_name(table)} was rounded to {ids.dtype}: keep it as float64")
    return ids


def _status(ds: xr.Dataset, table: Table) -> xr.Variable:
    """A table's status, which has either of two names, or both in joined datasets."""
    names, dim = (f"{table.unit}_status", "status"), result_dim(ds, table)
    found = [ds.variables[name] for name in names if name in ds and dim in ds[name].dims]
    if not found:
        raise InputError("the dataset has lost its status: keep it")
    return found[0] if len(found) == 1 else found[0].fillna(found[1])


class Columns:
    """One table of a dataset, with the cells' dimensions `sizes` in front."""

    def __init__(
        self, ds: xr.Dataset, table: Table, sizes: dict[str, int], cells: list[Cell]
    ) -> None:
        self.table, self._variables = table, variables_of(table, cells)
        dim, others = result_dim(ds, table), {result_dim(ds, t) for t in tables_of(ds)}
        # `where` and `concat` spread one table along the other's dimension.
        spread = [str(name) for name in anchor(ds, table).dims if name in others - {dim}]
        layout = sizes | {name: ds.sizes[name] for name in (*spread, dim)}
        self._depth = len(spread)

        def arranged(variable: xr.Variable, along: str = "") -> NDArray[Any]:
            due = layout | ({along: ds.sizes[along]} if along else {})
            for name in set(variable.dims) - set(due):
                variable = variable.reduce(np.fmax.reduce, [name])
            return variable.set_dims(due).values

        self._arrays = {"status": arranged(_status(ds, table))}
        for name, variable in self._variables.items():
            if name != "status" and name in ds:
                if variable.along and variable.along not in ds[name].dims:
                    raise InputError(f"the dataset has lost its dimension {variable.along!r}")
                if variable.width and ds.sizes[variable.along] != variable.width:
                    raise InputError(
                        f"the dimension {variable.along!r} has the length "
                        f"{ds.sizes[variable.along]}, not {variable.width}: keep it whole"
                    )
                self._arrays[name] = arranged(ds.variables[name], variable.along)
        self._ids = arranged(anchor(ds, table)) if id_name(table) in ds else None
        self._bonds = None
        if any(v.along == "bond" for v in self._variables.values()):
            given = ds["bond"].values if "bond" in ds.coords else np.arange(ds.sizes["bond"]) + 1
            self._bonds = {number: i for i, number in enumerate(given.tolist())}

    def row(self, place: tuple[int, ...], cell: Cell) -> Row:
        """The results of the cell at a place, in their stored types, and which are sound."""
        values = {name: array[place] for name, array in self._arrays.items()}
        ids = None if self._ids is None else self._ids[place]
        if self._depth and ids is not None:
            ids, values = _distinct_lines(ids, values, self._depth)
        sound, bonds = values["status"] >= 0, bond_count(cell.ends, cell.M)
        for name, variable in self._variables.items():
            if name not in values:  # another method's, or it came with a later release
                shape = (len(sound), variable.width or bonds) if variable.along else (len(sound),)
                values[name] = np.broadcast_to(np.array(variable.fill, variable.dtype), shape)
            elif variable.along == "bond":
                values[name] = self._by_bond(name, values[name], bonds)
            elif values[name].dtype != variable.dtype:
                given = np.where(np.isnan(values[name]), variable.fill, values[name])
                with np.errstate(invalid="ignore"):
                    values[name] = given.astype(variable.dtype)
                if values[name].dtype.kind == "i":
                    sound &= values[name] == given
        status = values["status"]
        pending = sound & (status == PENDING)
        done = sound & ~pending & ~self.table.torn(values)
        done &= status <= max(self._variables["status"].attrs["flag_values"])
        if "break_bond" in values:
            done &= values["break_bond"] <= bonds
        return Row(values, ids, done, pending if ids is None else pending & np.isnan(ids))

    def _by_bond(self, name: str, array: NDArray[Any], bonds: int) -> NDArray[Any]:
        """A variable along `bond`, in the order of a chain's bonds and without padding."""
        assert self._bonds is not None
        if not np.isfinite(array).any():
            return np.full((len(array), bonds), np.nan, array.dtype)
        order = [self._bonds.get(number, -1) for number in range(1, bonds + 1)]
        array = array[:, :bonds] if order == list(range(bonds)) else array[:, order]
        if -1 in order or (name in self.table.variables and np.isnan(array).all(axis=0).any()):
            raise InputError(f"{name} has lost some bonds: select them from the result instead")
        return array


def _distinct_lines(ids: Array, values: Values, depth: int) -> tuple[Array, Values]:
    """Results that were spread along `depth` further dimensions, end to end without the copies."""
    lines = ids.reshape(-1, ids.shape[-1])
    kept = list({line.tobytes(): i for i, line in enumerate(lines)}.values())
    where = np.unravel_index(kept, ids.shape[:depth])
    joined = {name: a[where].reshape(-1, *a.shape[depth + 1 :]) for name, a in values.items()}
    return lines[kept].ravel(), joined
