"""Read and check a sample: so many chains of each length, or a table of molar masses."""

import logging
import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from sweep import _values as v
from sweep._errors import InputError
from sweep._numerics import Array
from sweep._units.columns import Columns, name_and_unit
from sweep._units.dimensions import AVOGADRO, MASS

log = logging.getLogger("sweep")

LONGEST = 10_000  # beads
_BASELINE = 0.01  # of the whole weight: so much of it may be negative, as a detector's noise

# The names of the columns, as `name_and_unit` gives them
_LENGTHS = ("length",)
_MASSES = ("molar_mass", "molecular_weight", "mol_weight", "mol_wt", "mw", "slice_mw", "m")
_LOG_MASSES = ("logm", "log_m", "logmw", "log_mw", "slice_log_mw", "log10_m", "log10m", "log")
_WEIGHTS = ("weight", "weight_fraction", "mass_fraction", "w")
_NUMBERS = ("number", "number_fraction", "mole_fraction", "count")
_OF_AMOUNTS = ("", "-", "1", "%", "wt %", "mol %", "a.u.", "g", "mg", "ug", "mol")  # their units
# Headings such as dw/dlogM, dwt/d(logM) and W(log M)
_DENSITY = re.compile(r"(?i)d?w[tf]?/?d?log(10)?mw?(\[.*\])?")


def _of_mapping(given: Mapping[Any, Any]) -> Array:
    numbers = np.zeros(LONGEST + 1)
    for length, number in given.items():
        beads = v.parsed("initial: a length in beads", v.whole(1, LONGEST), length)
        numbers[beads] += v.parsed(f"initial: the number at {beads}", v.not_negative, number)
    return numbers


def _first(table: Columns, names: tuple[str, ...]) -> int | None:
    return next((place for name in names if (place := table.find(name)) is not None), None)


def _amounts(table: Columns) -> tuple[int, str]:
    """The column that says how much there is of each size, and whether by weight or by number."""
    bare = [re.sub(r"[\s_()]", "", heading) for heading in table.headings]
    if densities := [i for i, heading in enumerate(bare) if _DENSITY.fullmatch(heading)]:
        return densities[0], "density"
    for kind, names in (("weight", _WEIGHTS), ("number", _NUMBERS)):
        if (place := _first(table, names)) is not None:
            if name_and_unit(table.headings[place])[1].strip().lower() not in _OF_AMOUNTS:
                break  # it may be cumulative, or a density over something else
            return place, kind
    raise table.error(
        "a sample needs the column weight or number, for each row's own, or dw/dlogM, but has "
        f"{table.known_headings}"
    )


def _sizes(table: Columns) -> tuple[int, str]:
    """The column that gives the chains' size. A mass with its unit comes before its logarithm."""
    kinds = {"length": _LENGTHS, "mass": _MASSES, "log": _LOG_MASSES}
    places = {kind: x for kind, names in kinds.items() if (x := _first(table, names)) is not None}
    if {"mass", "log"} <= places.keys() and not name_and_unit(table.headings[places["mass"]])[1]:
        del places["mass"]
    for kind, place in places.items():
        return place, kind
    raise table.error(
        f"a sample needs the column molar mass, log M or length, but has {table.known_headings}"
    )


def _in_beads(table: Columns, place: int, kind: str, sizes: Array, mass: float, si: bool) -> Array:
    unit = name_and_unit(table.headings[place])[1].strip()
    if kind == "length":
        if unit not in ("", "beads"):
            raise table.error(f"the length is in {unit!r}: give it in beads")
        return sizes
    if not mass:
        raise table.error("has molar masses, and the beads have no mass: give bead_mass")
    if kind == "mass":
        return np.asarray(sizes * table.unit(place, MASS, si).size / mass)
    # A logarithm is that of the number of g/mol, unless its heading names another unit.
    has_unit = unit.lower() not in ("", "-", "m", "mw")
    size = table.unit(place, MASS, si).size if has_unit else 1e-3 / AVOGADRO if si else 1
    table.refuse(sizes > 20, "has a log M above 20: check the headings")
    return np.asarray(10**sizes * size / mass)


def _without_baseline(table: Columns, amounts: Array) -> Array:
    if (negative := -amounts[amounts < 0].sum()) > _BASELINE * amounts[amounts > 0].sum():
        table.refuse(amounts < 0, "has an amount below 0: correct the baseline")
    if negative:
        share = negative / amounts[amounts > 0].sum()
        log.warning("The sample's negative amounts, %.2g %% of all, are taken as 0.", 100 * share)
    return np.maximum(amounts, 0)


def _spread(table: Columns, beads: Array, density: Array) -> Array:
    """The weight at each whole length, from a density that is straight between its rows."""
    steps = np.diff(beads)
    table.refuse(np.append(False, steps * steps[:1] <= 0), "is out of order: sort the rows by size")
    if len(beads) < 2:
        raise table.error("dw/dlogM needs two rows or more")
    rising, edges = np.argsort(beads), np.log(np.arange(LONGEST + 1) + 0.5)
    known, density = np.log(beads[rising]), density[rising]
    points = np.union1d(known, edges.clip(known[0], known[-1]))
    values = np.interp(points, known, density)
    below = np.append(0, np.cumsum(np.diff(points) * (values[1:] + values[:-1]) / 2))
    return np.asarray(np.diff(np.interp(edges, points, below), prepend=0))


def _of_table(data: Any, mass: float, si: bool) -> Array:
    keys = [*_MASSES, *_LOG_MASSES, *_LENGTHS]
    table = Columns(data, keys, "initial", "call them molar mass [g/mol] and weight")
    (of_size, size_kind), (of_amount, kind) = _sizes(table), _amounts(table)
    table.warn_of_unused([of_size, of_amount], "sample")
    sizes, amounts = table.numbers([of_size, of_amount])
    table.refuse(~np.isfinite(sizes + amounts), "lacks a finite size or amount: give both")
    beads = _in_beads(table, of_size, size_kind, sizes, mass, si)
    amounts = _without_baseline(table, amounts)
    for wrong, why in (
        (beads < 0.5, "less than one: check the unit, and the mass of a bead"),
        (
            beads >= LONGEST + 0.5,
            f"above the limit of {LONGEST:,}: cut the tail, or use larger beads",
        ),
    ):
        wrong &= (amounts > 0) | ((kind == "density") & (beads <= 0))
        table.refuse(wrong, f"has chains of {beads[wrong.argmax()]:.6g} beads, which is {why}")
    if kind == "density":
        whole = _spread(table, beads, amounts)
    else:
        nearest = beads.clip(0, LONGEST).round().astype(int)
        whole = np.bincount(nearest, amounts, LONGEST + 1).astype(float)
    if kind == "number":
        return whole
    numbers = np.append(0, whole[1:] / np.arange(1, LONGEST + 1))
    return numbers / (numbers.sum() or 1)


def read_sample(data: Any, mass: float, si: bool) -> Array:
    """The number of chains at each length, from 0 beads to the longest.

    `mass` is a bead's, or 0 if that is not known. Weights give numbers that add up to 1.
    """
    if isinstance(data, xr.DataArray) and data.ndim == 1:
        data = data.to_series()
    if isinstance(data, pd.Series) and (data.name or data.index.name):  # the names say what it is
        data = data.rename_axis(data.index.name or "length").to_frame(data.name or "number")
    is_by_length = isinstance(data, Mapping) and not any(map(np.iterable, data.values()))
    is_by_length |= isinstance(data, pd.Series)
    numbers = _of_mapping(data) if is_by_length else _of_table(data, mass, si)
    if not numbers[2:].any():
        raise InputError("initial: has no chain of two beads or more")
    return np.asarray(np.trim_zeros(numbers, "b"))
