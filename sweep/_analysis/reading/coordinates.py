"""Which chain lies where in a dataset, or in a result made from one. Only coordinates say."""

import json
import math
from collections.abc import Collection, Hashable, Mapping
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from sweep._bonds.bond import Bond
from sweep._bonds.mappings import as_mapping, from_mapping
from sweep._errors import InputError
from sweep._model.cell import OF_A_BOND, PARAMETERS, Cell
from sweep._model.coordinates import DEFINITIONS, Coordinate, coordinate
from sweep._model.grid import axis_name, cell_at, defined, split_axis, usual_value
from sweep._model.unit_system import DIMENSIONS
from sweep._units import temperature
from sweep._units.dimensions import IN_SI, UNIT_SYSTEM, marked
from sweep._values import bond_order, significant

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
    """Whether a name is that of a parameter, or of its value for one bond."""
    return name in PARAMETERS or bool(split_axis(str(name))[0])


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
    return marked(plain(value), DIMENSIONS.get(name) if si else None)


def in_order(names: Collection[Hashable], si: bool = False) -> tuple[str, ...]:
    """Names sorted: the user's own, and then the axes in the order of a new dataset's."""

    def rank(name: str) -> tuple[int, tuple[int, int], str]:
        name = temperature.parameter(name, si)
        parameter, bond = split_axis(name)
        place = list(PARAMETERS).index(parameter or name) if is_physical(name) else -1
        return place, bond_order(bond), name

    return tuple(sorted(map(str, names), key=rank))


def plain(value: Any) -> Any:
    """A label as Python has it, whatever a file format made of it. None for a hole."""
    if isinstance(value, np.floating):
        value = float(str(value))  # float32(0.1) is 0.1
    value = value.item() if isinstance(value, np.generic) else value
    value = value.decode() if isinstance(value, bytes) else value
    return None if value != value or value == "" else value


def _definitions(ds: xr.Dataset) -> dict[str, Bond]:
    """The bonds that a dataset's labels stand for. Joined datasets each bring their own."""
    found: dict[str, Bond] = {}
    texts = {plain(text) for text in ds[DEFINITIONS].values.flat} if DEFINITIONS in ds else set()
    for text in texts - {None}:
        try:
            bonds = {name: from_mapping(given) for name, given in json.loads(text).items()}
        except (ValueError, TypeError, AttributeError) as error:
            raise InputError(f"the coordinate {DEFINITIONS} has been altered: {error}") from None
        for name, bond in bonds.items():
            if found.setdefault(name, bond) != bond:
                raise InputError(
                    f"the name {name!r} stands for two different bonds in the joined datasets: "
                    "analyse them apart, or give each Bond its own name="
                )
    return found


def _parsed(name: str, value: Any, definitions: Mapping[str, Bond]) -> Point | None:
    """What one coordinate's value adds to a point, or None if it names no chain."""
    parameter, bond = split_axis(name)
    if value is None:
        if bond:  # that bond is like the others here
            return {}
        return {name: None} if name in OF_A_BOND else None
    try:
        if not parameter:
            given = PARAMETERS[name].parse(defined(name, json.loads(value), definitions))
            return {axis_name(name, n): x for n, x in given.items()}
        parse, given = PARAMETERS[parameter].parse, defined(name, value, definitions)
        value = parse({bond: given}).get(bond, usual_value(name)) if bond else parse(given)
    except (ValueError, TypeError) as error:
        advice = ""
        if (parameter or name) in ("potential", "bonds"):
            advice = (
                f". Keep {DEFINITIONS}, and join datasets with coords='different', compat='equals'"
            )
        raise InputError(
            f"the coordinate {name} cannot be {value!r:.60}: {error}{advice}"
        ) from None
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
        self.si, self._definitions = is_si(ds), _definitions(ds)
        self.physical = {
            name: _constant(name, ds.variables[name].to_base_variable(), dims)
            for name in in_order([name for name in ds.variables if is_physical(name)])
        }

    @property
    def definitions(self) -> Coordinate:
        """The coordinate that defines every bond of the dataset."""
        return coordinate(DEFINITIONS, json.dumps(self._definitions, default=as_mapping))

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
            parsed = {label: _parsed(name, label, self._definitions) for label in set(labels)}
            if len(parsed) == 1 and not split_axis(name)[1]:
                shared = _joined(shared, parsed[labels[0]])
            else:
                parts = np.array([parsed[label] for label in labels], object)
                columns.append(
                    self._flat(xr.Variable(variable.dims, parts.reshape(variable.shape)))
                )
        points = (_joined(shared, *(c[i] for c in columns)) for i in range(math.prod(self.shape)))
        return [point if point and _is_whole(point) else None for point in points]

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


def _is_whole(point: Point) -> bool:
    """Whether a point has `kappa` and `b`, or a `Bond` that brings them."""
    return isinstance(point.get("potential"), Bond) or None not in (point["kappa"], point["b"])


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
