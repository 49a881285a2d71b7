"""The dataset's variables and coordinates, their shapes and their blocks."""

import itertools
import json
import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from sweep._bonds.mappings import as_definition
from sweep._methods.interface.stopping import PILOT_REPLICAS
from sweep._methods.interface.tables import BATCHES, REPLICAS, Table, Variable
from sweep._model.axes import labelled
from sweep._model.cell import BY_BOND, Cell, cell_key
from sweep._model.coordinates import DEFINITIONS, Coordinate, axis_coordinates, coordinate
from sweep._model.grid import (
    cell_count,
    corners,
    dimensions,
    is_si,
    labelled_dimensions,
    named_bonds,
    values_of,
)
from sweep._model.springs import bond_count
from sweep._spec.model import Sweep, goal, selector
from sweep._units.dimensions import IN_SI, PLAIN, UNIT_SYSTEM, units_attribute

Index: TypeAlias = tuple[int, ...]  # of a chunk

FORMAT_VERSION = 5
ATTRIBUTES = ("format_version", "specification", "requests", "versions", "created")
RESULT_DIMENSIONS = (REPLICAS.unit, BATCHES.unit)

_BLOCK = 2**16  # results in a chunk: a quick write, and ten million need about a thousand files


class Part(NamedTuple):
    """One table of a dataset, with all the variables that the sweep's methods store in it."""

    table: Table
    variables: dict[str, Variable]  # in the order of writing: `status` never vouches for a gap
    status: str  # its name in the dataset

    @property
    def id(self) -> str:
        return id_name(self.table)

    def name(self, variable: str) -> str:
        """A variable's name in the dataset."""
        return self.status if variable == "status" else variable

    @property
    def computed(self) -> dict[str, Variable]:
        """The variables that tasks give. The others are worked out from these, and not held."""
        return {name: v for name, v in self.variables.items() if not v.derive and name != self.id}


def id_name(table: Table) -> str:
    return f"{table.unit}_id"


def first_id(cell: Cell, method: str, seed: int) -> float:
    """The id of a cell's first result. That of any other is this plus its index.

    It is 52 bits of the cell's key, so a float holds the sum exactly.
    """
    low, high, _ = map(int, cell_key(cell, method, seed))
    return float((high << 32 | low) >> 12)


def parts(spec: Sweep) -> list[Part]:
    """A part for each table that the sweep's methods fill."""
    extras: dict[Table, dict[str, Variable]] = {
        method.table: {} for method in selector(spec).methods
    }
    for cell in corners(spec):
        for table, method in selector(spec).candidates(cell.kind).items():
            extras[table] |= method.variables(cell.kind)
    found: list[Part] = []
    for table, more in extras.items():
        text = f"tells this {table.unit} from those of any other index, cell, method or seed"
        ids = {id_name(table): Variable("float64", np.nan, {"long_name": text})}
        status = f"{table.unit}_status" if found else "status"
        variables = {
            name: v._replace(attrs=v.attrs | units_attribute(v.dimension, is_si(spec)))
            for name, v in (ids | dict(sorted(more.items())) | table.variables).items()
        }
        found.append(Part(table, variables, status))
    return found


def unit(spec: Sweep) -> str:
    """The word for what the sweep's results are counted in."""
    units = {method.table.unit for method in selector(spec).methods}
    return units.pop() if len(units) == 1 else "result"


def most_bonds(spec: Sweep) -> int:
    return max(bond_count(ends, spec.M[-1]) for ends in values_of(spec, "ends"))


def _width(spec: Sweep, variable: Variable) -> int:
    """The number of values that one result has of a variable."""
    return variable.width or (most_bonds(spec) if variable.along else 1)


def sizes(spec: Sweep, table: Table, length: int, variable: Variable) -> dict[str, int]:
    """A variable's dimensions, with `length` results a cell."""
    cells = {name: len(values) for name, values in labelled_dimensions(spec).items()}
    further = {variable.along: _width(spec, variable)} if variable.along else {}
    return cells | {table.unit: length} | further


def bytes_needed(spec: Sweep, part: Part, length: int) -> int:
    each = sum(np.dtype(v.dtype).itemsize * _width(spec, v) for v in part.variables.values())
    return cell_count(spec) * length * each


def block_shape(spec: Sweep, part: Part, length: int) -> tuple[int, ...]:
    """The chunk of every variable of a part, over the cell dimensions and the results.

    Where the results grow as a run goes, it is the same whatever their length.
    """
    if any(variable.along for variable in part.table.variables.values()):
        room = max(4, 4 * _BLOCK // most_bonds(spec))  # batches: a megabyte of bond shares
        shape = [min(room, 512)]
    else:
        room = _BLOCK
        # Exponential lifetimes need 1 / rtol^2 replicas, and the stopping rule a few more.
        likely = 2 ** math.ceil(math.log2(max(PILOT_REPLICAS, 1.2 / spec.rtol**2)))
        shape = [min(room, length if goal(spec).replicas else likely)]
    for values in reversed(dimensions(spec).values()):
        shape.insert(0, min(len(values), max(1, room // math.prod(shape))))
    return tuple(shape)


def blocks(shape: Sequence[int], block_shape: Sequence[int]) -> Iterator[Index]:
    """The index of every chunk of an array."""
    counts = (range(-(-size // step)) for size, step in zip(shape, block_shape, strict=True))
    return itertools.product(*counts)


def region(block: Index, block_shape: Sequence[int]) -> tuple[slice, ...]:
    """The part of an array that a chunk holds."""
    return tuple(slice(i * n, (i + 1) * n) for i, n in zip(block, block_shape, strict=True))


def coordinates(spec: Sweep) -> dict[str, Coordinate]:
    """The dataset's coordinates: all that decides a cell's physics and noise.

    Every dataset has the same scalars, so that any two can be joined: single bonds' values that
    are not swept stand together, as JSON. A `Bond` is labelled by its name, and defined once.
    """
    found: dict[str, Any] = {}
    for name in BY_BOND:
        given = getattr(spec, name).items()
        found[name] = json.dumps({n: labelled(x) for n, x in given if not isinstance(x, tuple)})
    found[DEFINITIONS] = json.dumps(named_bonds(spec), default=as_definition)
    found[UNIT_SYSTEM] = IN_SI if is_si(spec) else PLAIN
    found["seed"] = spec.seed if spec.seed < 2**53 else str(spec.seed)  # exact even as a float
    # Not `method`: that is a variable of `compare`'s result, which people merge with this.
    found["requested_method"] = spec.method
    if any(v.along == "bond" for m in selector(spec).methods for v in m.table.variables.values()):
        found["bond"] = tuple(range(1, most_bonds(spec) + 1))
    return axis_coordinates(spec) | {name: coordinate(name, value) for name, value in found.items()}


def names(spec: Sweep) -> dict[str, dict[str, Any]]:
    """Every array of the dataset with its attributes, in the order of writing."""
    found = {name: each.attrs for name, each in coordinates(spec).items()}
    return found | {p.name(name): v.attrs for p in parts(spec) for name, v in p.variables.items()}
