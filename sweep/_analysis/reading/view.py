"""Walk over the cells of a dataset, whatever xarray has done to it, and estimate each."""

import math
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import xarray as xr

from sweep._analysis.reading import columns
from sweep._analysis.reading.coordinates import AXES, Places, Site, in_order, is_physical
from sweep._analysis.reading.provenance import (
    ALTERED,
    FOREIGN,
    PICKED,
    RESCALED,
    Owners,
    Run,
    rescaled,
)
from sweep._analysis.reading.requests import UNPROVEN, Record
from sweep._errors import InputError
from sweep._methods.interface.estimate import Estimate, nothing
from sweep._methods.interface.tables import BROKEN, CENSORED, FURTHER, PENDING, REPLICAS, Table
from sweep._methods.selection import OFFERS
from sweep._model.cell import Cell
from sweep._model.checks import exists
from sweep._model.springs import bond_count
from sweep._store.dataset import schema

FAULTS = (ALTERED, FOREIGN, PICKED, RESCALED, UNPROVEN)  # a note begins with any that it has
NOT_ASKED = "no sweep has asked for this cell"


class Finding(NamedTuple):
    """What a dataset shows of one cell."""

    cell: Cell
    method: str
    estimate: Estimate
    pending: int
    fault: str = ""  # what was done to the results
    broken: int = 0
    censored: int = 0
    repeats: int = 0
    ids: str = ""  # of the results used, as ranges

    @property
    def notes(self) -> list[str]:
        """On the results themselves."""
        unfinished = bool(self.pending and self.estimate.used)
        return [
            self.fault,
            "unfinished: uses the leading results" * (unfinished and self.fault != PICKED),
            f"{self.repeats:,} repeated results are counted once" * bool(self.repeats),
        ]


class View:
    def __init__(self, ds: xr.Dataset) -> None:
        ours = isinstance(ds, xr.Dataset) and columns.tables_of(ds)
        if not ours or not ("requested_method" in ds.variables or "specification" in ds.attrs):
            raise InputError("expected a Dataset from sweep.run or sweep.open, or a part of one")
        # Computed here: a current Dask client's workers may not see the store.
        self._record, ds = Record(ds.attrs), columns.unstacked(ds.compute(scheduler="synchronous"))
        tables, self._format_1 = columns.tables_of(ds), "requested_method" not in ds.variables
        needed = [*AXES, *["seed"] * any(schema.id_name(table) in ds for table in tables)]
        lacking = [name for name in needed if name not in ds.variables]
        self.ds = ds = self._record.completed(ds)
        lacking += [name for name in ("seed", "requested_method") if name not in ds.variables]
        if lacking:
            raise InputError(f"the dataset has lost its {', '.join(lacking)}: keep them all")
        within = FURTHER | {columns.result_dim(ds, table) for table in tables}
        spanned = [columns.anchor(ds, table) for table in tables]
        if not all(variable.size for variable in spanned):
            raise InputError(f"the dataset is empty: its sizes are {dict(ds.sizes)}")
        spanned += [variable for name, variable in ds.variables.items() if is_physical(name)]
        self.places = Places(ds, in_order({d for v in spanned for d in v.dims} - within))
        known = [cell for cell in self.places.cells if cell]
        self.most_bonds = max((bond_count(cell.ends, cell.M) for cell in known), default=1)
        self._columns = [columns.Columns(ds, table, self.places.sizes, known) for table in tables]
        seeds = [[*map(int, each)] for each in self.places.labels(ds.variables["seed"])]
        requests = self.places.labels(ds.variables["requested_method"])
        given = zip(self.places.cells, self.places.points, requests, seeds, strict=True)
        self._sites = [
            Site(cell, point, next(filter(OFFERS.get, names), "auto"), own)
            if cell and point
            else None
            for cell, point, names, own in given
        ]
        self._owners, self._copies = Owners(s for own in seeds for s in own), Counter(known)
        # For a result: the specification, if it is these cells' own.
        own = all(self._record.describes(site.point) for site in self._sites if site)
        self.attrs = {"specification": ds.attrs["specification"]} if own and known else {}

    def __iter__(self) -> Iterator[Finding | None]:
        return map(self.finding, range(len(self._sites)))

    def finding(self, i: int) -> Finding | None:
        """The best that any method makes of a cell. None if its coordinates name no chain."""
        if not (site := self._sites[i]) or bond_count(site.cell.ends, site.cell.M) < 1:
            return None
        place, slots = tuple(map(int, np.unravel_index(i, self.places.shape))), 0
        found: list[Finding] = []
        for table in self._columns:
            row = table.row(place, site.cell)
            slots = max(slots, unfilled := len(row.done) - int(np.count_nonzero(row.done)))
            if (runs := self._runs(site, table.table, row)) is None:
                return _empty(site, 0, FOREIGN)
            del row  # its masks are as long as the results
            for method in dict.fromkeys(run.method for run in runs):
                own = [run for run in runs if run.method is method]
                found.append(self._pooled(site, own, unfilled))
        if not found:
            asked = max((self._record.replicas(site, seed) for seed in site.seeds), default=slots)
            if not asked:
                return _empty(site, 0, "", NOT_ASKED)
            return _empty(site, int(min(slots, asked * max(1, len(site.seeds)))))
        return min(found, key=_merit)._replace(pending=min(each.pending for each in found))

    def _runs(self, site: Site, table: Table, row: columns.Row) -> list[Run] | None:
        if not row.done.any():
            return []
        if row.ids is not None and (row.done & ~np.isnan(row.ids)).any():
            return self._owners.runs(row, site, table)
        method = OFFERS[site.requested].candidates(site.cell).get(table)
        if not (method and site.seeds and exists(site.cell)):
            return None
        whole = self._copies[site.cell] == 1 and self._record.vouches(row, site, method)
        values = row.values | {"status": row.values["status"] * row.done}
        first = schema.first_id(site.cell, method.name, site.seeds[0])
        return [Run(method, site.seeds[0], values, first, fault=UNPROVEN * (not whole))]

    def _pooled(self, site: Site, runs: list[Run], unfilled: int) -> Finding:
        cell, method = site.cell, runs[0].method
        read = (name for name, v in method.variables(cell).items() if not v.derive)
        if not self._format_1 and (lost := {*read} - self.ds.variables.keys()):
            raise InputError(f"the dataset has lost its {', '.join(lost)}: keep them all")
        parts = [method.usable(cell, run.values, self._record.sizes) for run in runs]
        ends = [run.first + run.step * len(p["status"]) for run, p in zip(runs, parts, strict=True)]
        ids = " ".join(f"{run.first:.0f}:{end:.0f}" for run, end in zip(runs, ends, strict=True))
        values = parts[0]
        if len(parts) > 1:
            values = {name: np.concatenate([part[name] for part in parts]) for name in values}
        estimate = method.estimate(cell, values)
        broken, censored = (
            sum(int(np.count_nonzero(run.values["status"] == status)) for run in runs)
            * (method.table is REPLICAS)
            for status in (BROKEN, CENSORED)
        )
        fault = next((run.fault for run in runs if run.fault), rescaled(cell, estimate))
        if contradiction := method.contradiction(cell, values):
            unfilled = 0
            fault = f"{ALTERED} ({contradiction}): convert or mask compare's result instead"
        elif "replicas" not in OFFERS[site.requested].settings:  # empty slots are only padding
            unfilled = sum(self._short(site, run) for run in runs)
        else:
            unfilled -= sum(self._spare(site, run) for run in runs)
        repeats = sum(run.repeats for run in runs)
        return Finding(cell, method.name, estimate, unfilled, fault, broken, censored, repeats, ids)

    def _spare(self, site: Site, run: Run) -> int:
        """The empty slots beyond a cell's replicas, which are there because another has more."""
        zero = schema.first_id(site.cell, run.method.name, run.seed)
        status = run.values["status"]
        within = (zero + self._record.replicas(site, run.seed) - run.first) / run.step
        beyond = status[math.ceil(np.clip(within, 0, len(status))) :]
        return int(np.count_nonzero(beyond == PENDING))

    def _short(self, site: Site, run: Run) -> int:
        """How many more results `rtol` is known to need."""
        status = run.values["status"]
        if goal := self._record.goal(site, run.seed):
            wanted = run.method.wanted(site.cell, run.values, goal)
        else:
            wanted = len(status) - int((status[::-1] > 0).argmax())
        return wanted - int(np.count_nonzero(status[:wanted]))


def _empty(site: Site, slots: int, fault: str = "", why: str = "") -> Finding | None:
    """A cell without results: by a `fault`, for another reason, or else as it has not begun."""
    if not exists(site.cell):
        return None
    estimate = nothing(site.cell)._replace(doubt=why) if fault or why else nothing(site.cell)
    return Finding(site.cell, "none", estimate, slots, fault)


def _merit(finding: Finding) -> tuple[bool, bool, float]:
    estimate = finding.estimate
    error = np.inf if np.isnan(estimate.rel_error) else estimate.rel_error
    return not estimate.used, bool(finding.fault or estimate.doubt), error
