"""Walk over the cells of a dataset, whatever xarray has done to it, and estimate each."""

import math
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import xarray as xr

from sweep._analysis.reading import columns, format_1
from sweep._analysis.reading.coordinates import (
    AXES,
    CellCoordinates,
    Coordinates,
    axes_of,
    in_order,
    is_si,
)
from sweep._analysis.reading.provenance import (
    FOREIGN,
    PICKED,
    IdResolver,
    ResultSet,
    rescaling_flag,
)
from sweep._analysis.reading.requests import Requests
from sweep._analysis.reading.stored_units import STORED, check_units, with_one_temperature
from sweep._errors import InputError
from sweep._methods.interface.estimate import Estimate, no_estimate
from sweep._methods.interface.tables import (
    BROKEN,
    CENSORED,
    FURTHER_DIMENSIONS,
    PENDING,
    REPLICAS,
    Table,
)
from sweep._methods.old_batches import reader_of
from sweep._methods.selection import SELECTORS
from sweep._methods.skipping import Skip, skip_of_chain
from sweep._model.cell import Cell
from sweep._model.checks import exists
from sweep._model.springs import bond_count
from sweep._reasons import Reason
from sweep._store.dataset import schema

NOT_ASKED = Reason("no sweep has asked for this cell")
_UNFINISHED = Reason("unfinished: uses the leading results")
_REPEATED = Reason("{:,} repeated results are counted once")


class Finding(NamedTuple):
    """What a dataset shows of one cell."""

    cell: Cell
    method: str
    estimate: Estimate
    pending: int
    broken: int = 0
    censored: int = 0
    repeats: int = 0
    ids: str = ""  # of the results used, as ranges

    @property
    def notes(self) -> list[Reason]:
        """What to know about the results themselves."""
        notes = []
        if self.pending and self.estimate.used and self.estimate.data_flag != PICKED:
            notes.append(_UNFINISHED)
        if self.repeats:
            notes.append(_REPEATED.with_figures(self.repeats))
        return notes


class View:
    """A dataset as a sequence of findings, one a cell, in the order of `coordinates`.

    Making one refuses a dataset that has lost what is needed to tell its results.
    """

    def __init__(self, ds: xr.Dataset) -> None:
        ours = isinstance(ds, xr.Dataset) and columns.tables_of(ds)
        if not ours or not ("requested_method" in ds.variables or "specification" in ds.attrs):
            is_result = isinstance(ds, xr.Dataset) and "mean_time" in ds
            raise InputError(
                "expected a Dataset from sweep.run or sweep.open, or a part of one"
                + (", and not the result of compare" if is_result else "")
            )
        self._requests = Requests(ds.attrs)
        check_units(ds, STORED)
        # Computed here: a current Dask client's workers may not see the store.
        ds = with_one_temperature(columns.unstacked(ds.compute(scheduler="synchronous")))
        tables, self._format_1 = columns.tables_of(ds), "requested_method" not in ds.variables
        has_ids = any(schema.id_name(table) in ds for table in tables)
        needed = [*AXES, "seed"] if has_ids else AXES
        lacking = [name for name in needed if name not in ds.variables]
        self.ds = ds = format_1.completed(ds, self._requests.spec)
        lacking += [name for name in ("seed", "requested_method") if name not in ds.variables]
        if not lacking and "potential" not in ds.variables and ds["kappa"].isnull().all():
            lacking.append("potential")  # a `Bond`, which brought its own kappa
        if lacking:
            raise InputError(f"the dataset has lost its {', '.join(lacking)}: keep them all")
        within = FURTHER_DIMENSIONS | {columns.result_dim(ds, table) for table in tables}
        spanned = [columns.anchor(ds, table) for table in tables]
        if not all(variable.size for variable in spanned):
            raise InputError(f"the dataset is empty: its sizes are {dict(ds.sizes)}")
        axes = axes_of(ds)
        spanned += [ds.variables[name] for name in axes]
        dims = {dim for variable in spanned for dim in variable.dims} - within
        self.coordinates = Coordinates(ds, in_order(dims, axes, is_si(ds)))
        known = [cell for cell in self.coordinates.cells if cell]
        self.most_bonds = max((bond_count(cell.ends, cell.M) for cell in known), default=1)
        self._columns = [columns.Columns(ds, t, self.coordinates.sizes, known) for t in tables]
        seeds = [[*map(int, each)] for each in self.coordinates.labels(ds.variables["seed"])]
        requests = self.coordinates.labels(ds.variables["requested_method"])
        given = zip(self.coordinates.cells, self.coordinates.points, requests, seeds, strict=True)
        self._sites = [
            CellCoordinates(cell, point, next(filter(SELECTORS.get, names), "auto"), some)
            if cell and point
            else None
            for cell, point, names, some in given
        ]
        self._resolver, self._copies = IdResolver(s for some in seeds for s in some), Counter(known)
        self._is_altered: dict[int, bool] = {}
        # For a result: the specification, if it is these cells' own.
        matches = all(self._requests.describes(site.point) for site in self._sites if site)
        self.attrs = {"specification": ds.attrs["specification"]} if matches and known else {}

    def __iter__(self) -> Iterator[Finding | None]:
        return map(self.finding, range(len(self._sites)))

    def finding(self, i: int) -> Finding | None:
        """The best that any method makes of a cell. None if its coordinates name no chain."""
        found = self._best(i)
        self._is_altered[i] = bool(found and found.estimate.data_flag)
        return found

    def skip(self, i: int) -> Skip | None:
        """Why a cell without results was skipped, if it was."""
        if not (site := self._sites[i]):
            return None
        if self._requests.describes(site.point):
            return self._requests.skip(site)
        if self._requests.refuse_impossible:
            return None
        return skip_of_chain(site.cell, self.coordinates.si)

    def is_altered(self, i: int) -> bool:
        """Whether a cell has a data flag."""
        if i not in self._is_altered:
            self.finding(i)
        return self._is_altered[i]

    def _best(self, i: int) -> Finding | None:
        if not (site := self._sites[i]) or bond_count(site.cell.ends, site.cell.M) < 1:
            return None
        place, slots = tuple(map(int, np.unravel_index(i, self.coordinates.shape))), 0
        found: list[Finding] = []
        for table in self._columns:
            row = table.row(place, site.cell)
            slots = max(slots, unfilled := len(row.done) - int(np.count_nonzero(row.done)))
            if (sets := self._result_sets(site, table.table, row)) is None:
                return _empty(site, no_estimate(site.cell, None)._replace(data_flag=FOREIGN))
            del row  # its masks are as long as the results
            for method in dict.fromkeys(results.method for results in sets):
                own = [results for results in sets if results.method is method]
                found.append(self._pooled(site, own, unfilled))
        if not found:
            asked = max((self._requests.replicas(site, seed) for seed in site.seeds), default=slots)
            if not asked:
                return _empty(site, no_estimate(site.cell, NOT_ASKED))
            pending = int(min(slots, asked * max(1, len(site.seeds))))
            return _empty(site, no_estimate(site.cell), pending)
        return min(found, key=_rank)._replace(pending=min(each.pending for each in found))

    def _result_sets(
        self, site: CellCoordinates, table: Table, row: columns.Row
    ) -> list[ResultSet] | None:
        """A cell's results in one table, by method and seed. None if any is not this cell's."""
        if not row.done.any():
            return []
        if row.ids is not None and (row.done & ~np.isnan(row.ids)).any():
            return self._resolver.result_sets(row, site, table)
        return format_1.result_sets(self._requests, row, site, table, self._copies[site.cell] == 1)

    def _pooled(self, site: CellCoordinates, sets: list[ResultSet], unfilled: int) -> Finding:
        """The finding from one method's results, of one or more seeds, beside `unfilled` slots."""
        cell, method = site.cell, sets[0].method
        read = {n for n, v in method.variables(cell.kind).items() if not (v.derive or v.optional)}
        if not self._format_1 and (lost := read - self.ds.variables.keys()):
            raise InputError(f"the dataset has lost its {', '.join(lost)}: keep them all")
        reader = reader_of(method, cell, *(each.values for each in sets))
        parts = [reader.usable(cell, each.values, self._requests.sizes) for each in sets]
        values = parts[0]
        if len(parts) > 1:
            values = {name: np.concatenate([part[name] for part in parts]) for name in values}
        estimate = reader.estimate(cell, values)

        if estimate.data_flag:  # its variables contradict each other, so nothing tells what lacks
            pending = 0
        elif "replicas" in SELECTORS[site.requested].settings:
            pending = unfilled - sum(self._padding(site, each) for each in sets) if unfilled else 0
        else:  # empty slots are only padding
            pending = sum(self._still_needed(site, each) for each in sets)
        if not estimate.data_flag:
            flags = (each.data_flag for each in sets if each.data_flag)
            estimate = estimate._replace(data_flag=next(flags, rescaling_flag(cell, estimate)))

        def replicas_with(status: int) -> int:
            if method.table is not REPLICAS:
                return 0
            return sum(int(np.count_nonzero(each.values["status"] == status)) for each in sets)

        ids = [
            f"{each.first:.0f}:{each.first + each.step * len(part['status']):.0f}"
            for each, part in zip(sets, parts, strict=True)
        ]
        return Finding(
            cell,
            method.name,
            estimate,
            pending,
            broken=replicas_with(BROKEN),
            censored=replicas_with(CENSORED),
            repeats=sum(each.repeats for each in sets),
            ids=" ".join(ids),
        )

    def _padding(self, site: CellCoordinates, results: ResultSet) -> int:
        """The number of empty slots beyond a cell's replicas, there because another has more."""
        zero = schema.first_id(site.cell, results.method.name, results.seed)
        status = results.values["status"]
        within = (zero + self._requests.replicas(site, results.seed) - results.first) / results.step
        beyond = status[math.ceil(np.clip(within, 0, len(status))) :]
        return int(np.count_nonzero(beyond == PENDING))

    def _still_needed(self, site: CellCoordinates, results: ResultSet) -> int:
        """How many more results `rtol` is known to need."""
        status = results.values["status"]
        if goal := self._requests.goal(site, results.seed):
            reader = reader_of(results.method, site.cell, results.values)
            wanted = reader.wanted(site.cell, results.values, goal)
        else:
            wanted = len(status) - int((status[::-1] > 0).argmax())
        return wanted - int(np.count_nonzero(status[:wanted]))


def _empty(site: CellCoordinates, estimate: Estimate, pending: int = 0) -> Finding | None:
    """The finding of a cell without results, or None if it is no possible chain."""
    return Finding(site.cell, "none", estimate, pending) if exists(site.cell) else None


def _rank(finding: Finding) -> tuple[bool, bool, float]:
    """Orders a cell's findings: those with results, without flags, and most precise first."""
    estimate = finding.estimate
    error = np.inf if np.isnan(estimate.rel_error) else estimate.rel_error
    return not estimate.used, bool(estimate.data_flag or estimate.flags), error
