"""Work out the attributes of a store that has lost them, and has no manifest."""

import json
import math
from collections.abc import Callable
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np

from sweep._bonds.mappings import from_mapping
from sweep._errors import InputError
from sweep._methods.interface.tables import BROKEN, CENSORED, DONE, REPLICAS
from sweep._methods.interface.task import Task
from sweep._methods.selection import execute
from sweep._model.axes import Point, arguments_of, axis_named, by_place_in, defined
from sweep._model.cell import BY_BOND
from sweep._model.coordinates import DEFINITIONS
from sweep._model.grid import is_si
from sweep._model.unit_system import marked_arguments
from sweep._spec.model import Sweep, goal, is_possible, selector, stored, to_json
from sweep._store.dataset.results import Results
from sweep._store.recovery.format_1 import is_coordinate
from sweep._store.zarr import arrays
from sweep._store.zarr.decoder import Loaded
from sweep._store.zarr.metadata import MANIFEST, Altered, Survey
from sweep._units import temperature
from sweep._units.dimensions import IN_SI, UNIT_SYSTEM

_PATIENCE = 60.0  # seconds, for one result
_LOOSEST = 0.5  # rtol: claims the least about what was asked


class Unlabelled(Altered):
    """A store whose results cannot be tied to any sweep."""

    def __init__(self, path: Path) -> None:
        super().__init__(
            f"{path} has lost its root zarr.json, the only record of its seed, method, breaks_on "
            "and factors, and those that were tried do not reproduce its results. It is left as "
            "it is: run the sweep that made it on it again, or restore that file"
        )


def _coordinates(path: Path, found: Survey) -> dict[str, Any]:
    values = {}
    for name, document in found.documents.items():
        if is_coordinate(name, document["attributes"]):
            read = arrays.read(path / name, document)
            if not read.damaged:
                values[name] = read.values.tolist()
    return values


def _point(values: dict[str, Any]) -> Point:
    """The axes that a store's coordinates give."""
    bonds = {n: from_mapping(x) for n, x in json.loads(values.get(DEFINITIONS, "{}")).items()}
    point: Point = {}
    for name, value in values.items():
        if name in BY_BOND:
            point |= by_place_in(name, value, bonds)
        elif axis := axis_named(name):
            value = None if value != value else value
            point[axis] = defined(axis, tuple(value) if isinstance(value, list) else value, bonds)
    return point


def _attributes(path: Path, found: Survey, fallback: Sweep | None) -> tuple[dict[str, Any], bool]:
    """The store's attributes, and whether they are a guess.

    What the store does not say is taken from `fallback`, the sweep that is being run on it.
    """
    known, values = found.attributes.get("specification"), _coordinates(path, found)
    arguments = json.loads(known) if known else dict(fallback or {}) | {"rtol": _LOOSEST}
    for name, value in arguments_of(_point(values)).items():
        if name in values:  # format 1 has no coordinates for single bonds
            arguments[name] = value
    if values.get(UNIT_SYSTEM) == IN_SI or temperature.NAME in values:
        arguments = marked_arguments(arguments)
    if labelled := {"seed", "requested_method"} <= set(values):
        arguments |= {"seed": int(values["seed"]), "method": values["requested_method"]}
    sizes = arrays.sizes(found.documents["status"])
    try:
        spec = stored(arguments)
        if goal(spec).replicas:
            spec = stored(arguments | {"replicas": sizes.get(REPLICAS.unit, 1)})
    except InputError:
        raise Unlabelled(path) from None
    created = datetime.fromtimestamp((path / MANIFEST).stat().st_mtime, UTC)
    guessed = {"versions": "[]", "created": created.isoformat(timespec="seconds")}
    sweeps = {"specification": to_json(spec), "requests": f"[{to_json(spec)}]"}
    return guessed | found.attributes | sweeps, not (known or labelled)


def _claim_least(results: Results) -> None:
    """Stand in for the lost requests, with no longer a `max_time` than the results show."""
    if "max_time" in selector(results.spec).settings:
        status, times = (results.arrays[REPLICAS][n] for n in ("status", "first_passage_time"))
        if (status == CENSORED).any():
            shortest = times[status == CENSORED].min()
        elif status.any() and not status.all():
            shortest = times[status == BROKEN].max()
        else:
            return
        arguments = dict(results.spec) | {"max_time": float(shortest)}
        results.requests = [
            stored(marked_arguments(arguments) if is_si(results.spec) else arguments)
        ]


def _reproduces(results: Results) -> bool:
    """Whether one stored result comes out again. All that was guessed enters its noise."""
    spec, trials = results.spec, []
    for position, cell in enumerate(results.layout.cells):
        for table, method in selector(spec).candidates(cell.kind).items():
            done = np.flatnonzero(results.values(table, position)["status"] == DONE)
            if len(done) and is_possible(spec, cell):
                trials.append((method.cost(cell, goal(spec)).each, position, method, done[:1]))
    if not trials:
        return not any(values["status"].any() for values in results.arrays.values())
    _, position, method, index = min(trials, key=lambda trial: trial[0])
    cell, kept = results.layout.cells[position], results.values(method.table, position)
    label = method.as_begun(kept).label
    outcome = execute(Task(cell, label, spec.seed, math.inf, index, [], _PATIENCE, True))
    if len(outcome.finished) != 1:
        return False
    for name in method.table.variables:
        again = outcome.values[name]
        before = kept[name][index][..., : again.shape[-1]]
        if not np.allclose(before, again, rtol=1e-6, atol=0, equal_nan=True):
            return False
    return True


def load(
    path: Path, found: Survey, fallback: Sweep | None, decode: Callable[[dict[str, Any]], Loaded]
) -> Loaded:
    """Read such a store with `decode`, which takes its attributes. A guess must be proven."""
    attributes, guessed = _attributes(path, found, fallback)
    try:
        loaded = decode(attributes)
    except Altered:
        if guessed:
            raise Unlabelled(path) from None
        raise
    _claim_least(loaded.results)
    if guessed and not _reproduces(loaded.results):
        raise Unlabelled(path)
    return loaded
