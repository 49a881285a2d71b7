"""From a dataset or a `Sweep` to its chains, each with the rates that were simulated for it."""

import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, TypeVar

import numpy as np
import xarray as xr

from sweep._analysis.assembly import NO_CHAIN, frame_of, warn_of
from sweep._analysis.comparison import rate_note
from sweep._analysis.reading.coordinates import Coordinates
from sweep._analysis.reading.view import Finding, View
from sweep._errors import InputError
from sweep._loading.corrections import Simulated
from sweep._methods.rates.slow_ramp.interpolation import at_tension
from sweep._model.axes import arguments_of
from sweep._model.canonical import has_auto_b, spelled_out
from sweep._model.cell import Cell
from sweep._model.checks import check, check_arguments
from sweep._model.grid import labelled_dimensions
from sweep._model.springs import RAMPS
from sweep._spec.model import Sweep
from sweep._store.dataset import schema
from sweep._units.quantities import naming_si
from sweep.theory._dispatch import refined_theory
from sweep.theory._loads import DIGITS

T = TypeVar("T")


class Variable(NamedTuple):
    """One of a result."""

    long_name: str
    dims: tuple[str, ...] = ()  # after those of the source
    units: str = ""  # if the source has any


VERDICT = {
    "source": Variable("what the rates rest on: simulation, theory or fit"),
    "reliable": Variable("whether the values and their errors can be trusted"),
    "note": Variable("what to know about these values"),
}


class Family(NamedTuple):
    """The cells of a source that differ only in what a function varies itself."""

    cell: Cell  # one of them, without its ramp; its b may be "auto"
    arguments: dict[str, Any]  # of that cell, with its special bonds by their places
    cells: list[Cell]
    simulated: list[Simulated] | None  # None for a `Sweep`


def _simulated(found: Finding | None) -> list[Simulated]:
    """The reliable rates of a cell: its own, or those at which its slow ramp was held."""
    if not (found and found.estimate.reliable):
        return []
    cell, rates = found.cell, []
    if (rate := found.estimate.rate) and not rate_note(found, refined_theory(cell)):
        rates.append(Simulated(cell, rate.log, rate.rel_error, rate.bond_counts))
    for tension, excess, rel_error in found.estimate.held:
        log = refined_theory(held := at_tension(cell, tension)).log_rate - math.log(cell.time_unit)
        rates.append(Simulated(held, log + excess, rel_error, None))
    return rates


def check_unloaded(cell: Cell) -> None:
    """Refuse a chain that is impossible whatever its b="auto" stands for."""
    if has_auto_b(cell):
        check_arguments(cell)
    else:
        check(cell)


class Source:
    """A dataset or a `Sweep`."""

    def __init__(self, given: Any) -> None:
        self.view = None
        if isinstance(given, Sweep):
            ds = xr.Dataset(coords={n: tuple(c) for n, c in schema.coordinates(given).items()})
            self.coordinates = Coordinates(ds, tuple(labelled_dimensions(given)))
        elif isinstance(given, xr.Dataset):
            self.view = View(given)
            ds, self.coordinates = self.view.ds, self.view.coordinates
        else:
            raise InputError(f"source: needs a dataset or a sweep.Sweep, not {given!r:.60}")
        self.si, self.frame = self.coordinates.si, frame_of(ds, self.coordinates)

    def family(self, members: list[int]) -> Family:
        """That of the cells with these numbers."""
        points, view = self.coordinates.points, self.view
        if not (members := [i for i in members if points[i]]):
            raise InputError(str(NO_CHAIN))
        arguments = Cell._field_defaults | arguments_of(points[members[0]] or {})
        arguments |= dict.fromkeys(RAMPS, 0.0)
        cells = [cell for i in members if (cell := self.coordinates.cells[i])]
        simulated = [x for i in members for x in _simulated(view.finding(i))] if view else None
        return Family(spelled_out(arguments, DIGITS), arguments, cells, simulated)


class Families:
    """A source without the dimensions of the parameters that are `replaced`, and of any ramp."""

    def __init__(self, source: Source, *replaced: str) -> None:
        self._source, coordinates, names = source, source.coordinates, {*replaced, *RAMPS}
        gone = [dim for dim in coordinates.dims if {*(coordinates.varying(dim) or [dim])} <= names]
        self._sizes = {dim: size for dim, size in coordinates.sizes.items() if dim not in gone}
        frame = source.frame.drop_dims(gone, errors="ignore")
        self._frame = frame.drop_vars(
            {*names, "seed", "requested_method"} - {*self._sizes}, errors="ignore"
        )
        numbers = np.arange(len(coordinates.points)).reshape(coordinates.shape)
        ordered = xr.Variable(coordinates.dims, numbers).transpose(*self._sizes, *gone)
        self._members = ordered.values.reshape(math.prod(self._sizes.values()), -1).tolist()

    def each(self, function: Callable[[Family], T]) -> list[T | InputError]:
        """A function of each family, or why it refused. If it refuses all, that is raised."""
        found: list[T | InputError] = []
        for members in self._members:
            try:
                found.append(function(self._source.family(members)))
            except InputError as error:
                found.append(naming_si(error, self._source.si))
        if all(isinstance(each, InputError) for each in found):
            raise InputError(str(found[0]))
        return found

    def result(self, rows: list[Any], variables: Mapping[str, Variable], own: Any) -> xr.Dataset:
        """`assembled`, over the dimensions that are left."""
        return assembled(rows, variables, own, self._source.si, self._frame, self._sizes)


def assembled(
    rows: list[dict[str, Any] | InputError],
    variables: Mapping[str, Variable],
    own: Mapping[str, Any],
    si: bool,
    frame: xr.Dataset | None = None,
    sizes: Mapping[str, int] | None = None,
) -> xr.Dataset:
    """The dataset of a row for each family, which warns unless all are reliable.

    `own` has the coordinates that all rows share, and `variables` describes those too. Arrays are
    padded with NaN, and a row that is an error has only its note.
    """
    frame, sizes, data = xr.Dataset() if frame is None else frame, sizes or {}, {}
    if taken := variables.keys() & {*frame.coords, *sizes}:
        raise InputError(f"the result needs the name {min(taken)!r}: rename that of the source")
    known: list[dict[str, Any]] = [
        row if isinstance(row, dict) else {"source": "none", "reliable": False, "note": str(row)}
        for row in rows
    ]
    for name, (long_name, dims, units) in variables.items():
        attrs = {"long_name": long_name} | ({"units": units} if si and units else {})
        if name in own:
            frame = frame.assign_coords({name: (dims, own[name], attrs)})
        elif any(name in row for row in known):
            shape = tuple(len(own[dim]) for dim in dims)
            kind = {"source": object, "note": object, "reliable": bool}.get(name, float)
            values: Any = np.full((len(known), *shape), np.nan).astype(kind)
            for i, row in enumerate(known):
                if name in row:
                    values[(i, *map(slice, np.shape(row[name])))] = row[name]
            data[name] = ((*sizes, *dims), values.reshape((*sizes.values(), *shape)), attrs)
    result = xr.Dataset(data, frame.coords)
    warn_of(result, ~result.reliable.values.ravel())
    return result
