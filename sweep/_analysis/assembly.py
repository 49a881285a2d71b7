"""From a row for each cell to a Dataset over the dimensions that the cells had."""

import logging
from collections.abc import Iterable
from typing import Any

import numpy as np
import xarray as xr

from sweep._analysis.reading.coordinates import Coordinates, axes_of, is_si, with_unit
from sweep._analysis.reading.view import View
from sweep._model.cell import Cell
from sweep._model.coordinates import DEFINITIONS, coordinate, dimension_of
from sweep._reasons import Reason, Reasons
from sweep._text import describe
from sweep._units import temperature
from sweep._units.dimensions import (
    FORCE,
    FORCE_DENSITY,
    IN_SI,
    LENGTH,
    RATE,
    TIME,
    UNIT_SYSTEM,
    units_attribute,
)
from sweep.theory._core.prediction import Prediction

log = logging.getLogger("sweep")

NO_CHAIN = Reason("no chain has these coordinates")

# The variables of any result that have a dimension.
DIMENSION_OF = {
    name: dimension
    for dimension, names in {
        TIME: "time mean_time mean_time_low mean_time_high theory_time refined_time",
        RATE: "rate rate_low rate_high theory_rate refined_rate bond_rate bond_rate_error",
        FORCE: "force mean_force force_error force_std theory_force refined_force window",
        FORCE_DENSITY: "force_density force_density_low force_density_high theory_force_density "
        "refined_force_density",
        LENGTH: "b_used",
    }.items()
    for name in names.split()
}


def theory_names(cells: Iterable[Cell | None]) -> list[str]:
    """The theories of a high barrier that these cells have."""
    names = {"Kramers" if cell.kind.gaussian else "Langer" for cell in cells if cell}
    return sorted(names) or ["Kramers"]


def theory_name(cells: Iterable[Cell | None]) -> str:
    """What tables and figures call those together."""
    return " or ".join(theory_names(cells))


def theory_notes(paper: Prediction, refined: Prediction) -> Reasons:
    """The notes of both theories. Where neither applies, one reason is enough."""
    neither = np.isnan(paper.log_time) and np.isnan(refined.log_time)
    return refined.reasons if neither else refined.reasons + paper.reasons


def _column(rows: list[dict[str, Any]], name: str, length: int) -> np.ndarray[Any, Any]:
    """One variable of every row. Arrays are padded with NaN to `length`."""
    first = next((row[name] for row in rows if name in row), np.nan)
    if not isinstance(first, np.ndarray):
        kind = object if isinstance(first, str) else None
        return np.array([row.get(name, np.nan) for row in rows], kind)
    values = np.full((len(rows), length), np.nan)
    for line, row in zip(values, rows, strict=True):
        line[: len(row[name])] = row[name]
    return values


def _labelled_as_si(frame: xr.Dataset) -> xr.Dataset:
    """A result's coordinates, with `unit_system` and their `units`, which xarray may drop."""
    frame = frame.assign_coords({UNIT_SYSTEM: tuple(coordinate(UNIT_SYSTEM, IN_SI))}).copy()
    axes = axes_of(frame)
    for name, variable in frame.variables.items():
        if variable.dtype.kind == "f":
            variable.attrs |= units_attribute(dimension_of(axes.get(str(name), str(name))), si=True)
    return frame


def frame_of(ds: xr.Dataset, coordinates: Coordinates) -> xr.Dataset:
    """The coordinates that a result takes over from its dataset."""
    frame = ds.drop_dims(set(ds.dims) - set(coordinates.dims))
    frame = frame.set_coords({"seed", "requested_method"} & set(frame.data_vars))
    frame = frame.coords.to_dataset().drop_encoding()
    if DEFINITIONS in ds and DEFINITIONS not in frame:  # it has become a variable
        frame = frame.assign_coords({DEFINITIONS: tuple(coordinates.definitions)})
    frame = frame.assign_coords({n: v for n, v in coordinates.physical.items() if n not in frame})
    if coordinates.si:
        frame = _labelled_as_si(frame)
    return frame


def assemble(
    view: View, rows: list[dict[str, Any]], long_names: dict[str, str], last: str, length: int
) -> xr.Dataset:
    """The dataset of the variables in `long_names`, from a row for each cell of a view.

    A row's arrays lie along the dimension `last`, of that `length`. What a row lacks is NaN.
    """
    coordinates, frame = view.coordinates, frame_of(view.ds, view.coordinates)
    # The user's own name may be one that the result needs, as after `concat(..., "method")`.
    given = {
        n: f"given_{n}" for n in (*long_names, last) if n in {*frame.coords, *coordinates.dims}
    }
    frame = frame.rename({n: new for n, new in given.items() if n in {*frame.coords, *frame.dims}})
    dims, data = tuple(given.get(dim, dim) for dim in coordinates.dims), {}
    for name, text in long_names.items():
        values = _column(rows, name, length)
        shaped = values.reshape(coordinates.shape + values.shape[1:])
        attrs = {"long_name": text} | units_attribute(DIMENSION_OF.get(name), coordinates.si)
        data[name] = ((*dims, last)[: shaped.ndim], shaped, attrs)
    return xr.Dataset(data, frame.coords, view.attrs)


def flagged(result: xr.Dataset, view: View | None) -> np.ndarray[Any, Any]:
    """For each cell of a result, whether it has results and they are not reliable.

    The `view` that it came from knows of results so altered that none of them could be used.
    """
    counts = result.used if "used" in result else result.bond_count.sum("bond")
    has_results = counts.values.ravel() > 0
    if view:
        has_results[~has_results] = list(
            map(view.is_altered, np.flatnonzero(~has_results).tolist())
        )
    return np.asarray(has_results & ~result.reliable.values.ravel())


def warn(result: xr.Dataset, view: View | None = None) -> None:
    """Log how many cells are `flagged`, and name the first."""
    warn_of(result, flagged(result, view))


def warn_of(result: xr.Dataset, not_reliable: np.ndarray[Any, Any]) -> None:
    """The same for the cells that are marked."""
    if not len(found := np.flatnonzero(not_reliable)):
        return
    log.warning(
        "Cells not reliable: %d. The first is %s: %s.",
        len(found),
        cell_label(result, found[0]),
        result.note.values.flat[found[0]],
    )


def cell_label(result: xr.Dataset, cell: int) -> str:
    """The text that tells one cell of a result from the others."""
    notes, si, axes = result.note, is_si(result), axes_of(result)
    own = notes[np.unravel_index(cell, notes.shape)]
    names = temperature.shown_names((n for n, values in notes.coords.items() if values.ndim), si)
    labels = (f"{n}={describe(with_unit(axes.get(n, n), own[n].item(), si))}" for n in names)
    return ", ".join(labels) or "the one"
