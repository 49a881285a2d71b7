"""Which chain lies where in a dataset, or in a result made from one. Only coordinates say."""

import json
import math
from collections.abc import Collection, Hashable, Mapping
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from sweep._bonds.bond import Bond, swept
from sweep._bonds.families import without_values
from sweep._bonds.mappings import as_definition, from_mapping
from sweep._errors import InputError
from sweep._model.axes import Axis, Point, axis_named, by_place_in, defined
from sweep._model.cell import BY_BOND, OF_A_BOND, Cell
from sweep._model.coordinates import DEFINITIONS, Coordinate, coordinate, dimension_of
from sweep._model.grid import cell_at
from sweep._units import temperature
from sweep._units.dimensions import IN_SI, UNIT_SYSTEM, marked

# The coordinates of format 1: every dataset has them, and CSV files begin with them.
AXES = ("ends", "M", "kappa", "b", "zeta", "kT", "dt", "tension")


class CellCoordinates(NamedTuple):
    """What the coordinates say of one cell."""

    cell: Cell
    point: Point
    requested: str  # method
    seeds: list[int]


def axes_of(ds: xr.Dataset) -> dict[str, Axis]:
    """The variables of a dataset that are axes, by name.

    A name such as `alpha` is the user's own, unless one of the dataset's bonds has a list for it.
    """
    arguments = frozenset(name for bond in _definitions(ds).values() for name in swept(bond))
    found = (axis_named(str(name), arguments) for name in ds.variables)
    return {str(axis): axis for axis in found if axis}


def is_si(ds: xr.Dataset | xr.DataArray) -> bool:
    """Whether a dataset or a result has units. One that is joined from both kinds is refused."""
    if UNIT_SYSTEM not in (ds.variables if isinstance(ds, xr.Dataset) else ds.coords):
        return False
    systems = set(map(plain, pd.unique(ds[UNIT_SYSTEM].values.ravel()))) - {None}
    if IN_SI in systems and len(systems) > 1:
        raise InputError(
            "some of the joined datasets have units and others have plain numbers, which never "
            "mix: analyse them apart"
        )
    return IN_SI in systems


def with_unit(name: str, value: Any, si: bool) -> Any:
    """A coordinate's label as Python has it, which shows its unit if it has one."""
    return marked(plain(value), dimension_of(name) if si else None)


def in_order(
    names: Collection[Hashable], axes: Mapping[str, Axis], si: bool = False
) -> tuple[str, ...]:
    """Names sorted: the user's own, and then the `axes` in the order of a new dataset's."""

    def rank(name: str) -> tuple[tuple[Any, ...], str]:
        axis = axes.get(temperature.parameter(name, si))
        return (axis.rank if axis else ()), name

    return tuple(sorted(map(str, names), key=rank))


def plain(value: Any) -> Any:
    """A label as Python has it, whatever a file format made of it. None for a hole."""
    if isinstance(value, np.floating):
        value = float(str(value))  # float32(0.1) is 0.1
    value = value.item() if isinstance(value, np.generic) else value
    value = value.decode() if isinstance(value, bytes) else value
    return None if value != value or value == "" else value


@lru_cache(maxsize=8)
def _bonds_in(text: str) -> dict[str, Bond]:
    try:
        return {name: from_mapping(given) for name, given in json.loads(text).items()}
    except (ValueError, TypeError, AttributeError) as error:
        raise InputError(f"the coordinate {DEFINITIONS} has been altered: {error}") from None


def _definitions(ds: xr.Dataset) -> dict[str, Bond]:
    """The bonds that a dataset's labels stand for. Joined datasets each bring their own."""
    found: dict[str, Bond] = {}
    texts = {plain(text) for text in ds[DEFINITIONS].values.flat} if DEFINITIONS in ds else set()
    for text in texts - {None}:
        for name, bond in _bonds_in(text).items():
            if without_values(found.setdefault(name, bond)) != without_values(bond):
                raise InputError(
                    f"the name {name!r} stands for two different bonds in the joined datasets: "
                    "analyse them apart, or give each Bond its own name="
                )
    return found


def _parsed(axis: Axis, value: Any, definitions: Mapping[str, Bond]) -> Point | None:
    """What one coordinate's value adds to a point, or None if it names no chain."""
    if value is None:
        if axis.place or axis.argument:  # that bond is like the others here, or has no such list
            return {}
        return {axis: None} if axis in OF_A_BOND else None
    try:
        if axis in BY_BOND:
            given = by_place_in(axis, value, definitions)
        else:
            given = {axis: defined(axis, value, definitions)}
        return {each: without_values(each.parsed(x)) for each, x in given.items()}
    except (ValueError, TypeError) as error:
        advice = ""
        if axis.holds_bonds:
            advice = (
                f". Keep {DEFINITIONS}, and join datasets with coords='different', compat='equals'"
            )
        raise InputError(
            f"the coordinate {axis} cannot be {value!r:.60}: {error}{advice}"
        ) from None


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
        self.si, self._definitions, self.axes = is_si(ds), _definitions(ds), axes_of(ds)
        self.physical = {
            name: _constant(name, ds.variables[name].to_base_variable(), dims)
            for name in in_order(self.axes, self.axes)
        }

    def axis(self, name: str) -> str:
        """A coordinate's name, as an `Axis` if it is one."""
        return self.axes.get(name, name)

    @property
    def definitions(self) -> Coordinate:
        """The coordinate that defines every bond of the dataset."""
        return coordinate(DEFINITIONS, json.dumps(self._definitions, default=as_definition))

    def _flat(self, variable: xr.Variable) -> np.ndarray[Any, Any]:
        """A variable's value for each cell."""
        return variable.to_base_variable().set_dims(self.sizes).values.ravel()

    @cached_property
    def points(self) -> list[Point | None]:
        """Each cell's values on the axes; None where xarray has filled a hole with NaN."""
        shared: Point | None = {}
        columns = []
        for name, variable in self.physical.items():
            axis, labels = self.axes[name], [plain(value) for value in variable.values.flat]
            parsed = {label: _parsed(axis, label, self._definitions) for label in set(labels)}
            if len(parsed) == 1 and not axis.place:
                shared = _joined(shared, parsed[labels[0]])
            else:
                parts = np.array([parsed[label] for label in labels], object)
                columns.append(
                    self._flat(xr.Variable(variable.dims, parts.reshape(variable.shape)))
                )
        points = (_joined(shared, *(c[i] for c in columns)) for i in range(math.prod(self.shape)))
        return [point if point and self._is_whole(point) else None for point in points]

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

    def _is_whole(self, point: Point) -> bool:
        """Whether a point has `kappa` and `b` or a `Bond`, and a value for each list of a bond."""
        needed = [axis.of_argument(name) for axis, x in point.items() for name in swept(x)]
        if lost := [axis for axis in needed if axis not in self.axes]:
            raise InputError(f"the dataset has lost its {', '.join(lost)}: keep them all")
        if not isinstance(point.get(Axis("potential")), Bond):
            needed += [Axis("kappa"), Axis("b")]
        return all(point.get(axis) is not None for axis in needed)


def _joined(*parts: Point | None) -> Point | None:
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
