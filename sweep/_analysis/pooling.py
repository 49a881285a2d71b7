"""Add up the breaks of several cells, each replica once."""

from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from sweep._analysis import bond_statistics
from sweep._analysis.assembly import warn
from sweep._analysis.reading.coordinates import coordinates_of
from sweep._errors import InputError
from sweep._numerics import Array, usual_float_errors

_THEORIES = ("theory_bond_probability", "refined_bond_probability")
_SHAPE = {"ends", "M"}  # these decide what a bond's number means
# The variables of whole cells, each with what stands for it if it is lost.
_OF_CELLS = {"used_ids": "", "reliable": True, "note": ""}
_LONG_NAMES = bond_statistics.LONG_NAMES | {
    "used_ids": "ranges of the ids of the results pooled",
    "reliable": "whether every cell that gave breaks can be trusted",
    "note": "what to know about those that cannot",
}


def _distinct(counts: Array, ids: NDArray[Any]) -> list[int]:
    """The cells to count: one whose results are all among those of others is left out."""
    kept, counted = [], np.zeros((0, 2))
    for i in np.argsort(-np.nansum(counts, axis=1), kind="stable").tolist():
        ranges = [span.split(":") for span in ids[i].split()] if isinstance(ids[i], str) else []
        spans = np.array([s for s in ranges if s[0] != s[1]], float).reshape(-1, 1, 2)
        inside = ((spans[..., 0] >= counted[:, 0]) & (spans[..., 1] <= counted[:, 1])).any(axis=1)
        if len(spans) and inside.all():
            continue
        if ((spans[..., 0] < counted[:, 1]) & (spans[..., 1] > counted[:, 0])).any():
            raise InputError(
                "some cells share a part of their results, which would count twice: join their "
                "replicas before sweep.compare, or pool first along the dimension that repeats them"
            )
        kept.append(i)
        counted = np.concatenate([counted, spans[:, 0]])
    return sorted(kept)


def _pool(
    counts: Array, paper: Array, refined: Array, ids: NDArray[Any], reliable: Any, notes: Any
) -> tuple[Any, ...]:
    """The pooled variables. The first axis runs over the cells, which are NaN if masked."""
    exists = ~np.isnan(counts)
    kept = [i for i in _distinct(counts, ids) if exists[i].any()]
    chain = exists[kept].any(axis=0)
    sums = np.array([theory[kept][:, chain].sum(axis=1) for theory in (paper, refined)])
    if (exists[kept] != chain).any() or (abs(sums - 1) > 1e-4).any():
        raise InputError(
            "the cells have different bonds, or have lost some: pool chains of one length, and "
            "select bonds afterwards"
        )
    weights = np.nansum(counts, axis=1)
    giving = [i for i in kept if weights[i] > 0]
    shares = weights[giving] if giving else np.ones(len(kept))
    found = bond_statistics.statistics(
        counts[kept][:, chain].sum(axis=0),
        *(shares / shares.sum() @ theory[giving or kept][:, chain] for theory in (paper, refined)),
    )
    for name in (name for name, value in found.items() if np.ndim(value)):
        found[name], values = np.full(counts.shape[1], np.nan), found[name]
        found[name][chain] = values
    flagged = [i for i in giving if reliable[i] != 1]
    note = str(notes[flagged[0]]) if flagged else ""
    return (
        *found.values(),
        " ".join(ids[i] for i in giving if isinstance(ids[i], str)).strip(),
        bool(giving and not flagged),
        note if giving else "no breaks",
    )


@usual_float_errors
def pool_bonds(summary: xr.Dataset, over: str = "kappa") -> xr.Dataset:
    """Add up the breaks at each bond over several cells, as the paper's histograms do.

    Masked cells are skipped. Cells that hold the same results, as harmonic ones do along `depth`,
    count once.

    Parameters
    ----------
    summary : xarray.Dataset
        The result of `compare`, or of this function.
    over : str
        The dimension to pool along.

    Returns
    -------
    xarray.Dataset
        The variables of `compare` that describe bonds, with each theory weighted by the counts, and
        `reliable` and `note` from the cells that gave breaks.

    Raises
    ------
    ValueError
        If the chains differ in length or ends, or if cells share only a part of their results.
    """
    pooled = pool(summary, over)
    warn(pooled)
    return pooled


def pool(summary: xr.Dataset, over: str) -> xr.Dataset:
    """`pool_bonds`, without its warning."""
    needed = ("bond_count", *_THEORIES)
    if not isinstance(summary, xr.Dataset) or any(name not in summary for name in needed):
        raise InputError("pool_bonds takes the result of sweep.compare, or of pool_bonds")
    if "bond" not in summary.indexes or not summary.indexes["bond"].is_unique:
        raise InputError("pool_bonds needs the dimension 'bond', with each bond once")
    summary = summary.compute(scheduler="synchronous").sortby("bond")
    coordinates = coordinates_of(summary)
    allowed = [dim for dim in coordinates.dims if not {dim, *coordinates.varying(dim)} & _SHAPE]
    if over not in allowed:
        raise InputError(f"cannot pool over {over!r}: chains have the same bonds along {allowed}")
    others = [summary.get(name, xr.DataArray(lost)) for name, lost in _OF_CELLS.items()]
    # Masking by bond spreads these along it.
    others = [array.isel(bond=0, drop=True, missing_dims="ignore") for array in others]
    by_bond = [["bond"] if name in bond_statistics.ALONG_BOND else [] for name in _LONG_NAMES]
    results = xr.apply_ufunc(
        _pool,
        *(summary[name] for name in needed),
        *(array.broadcast_like(summary.bond_count, exclude=["bond"]) for array in others),
        input_core_dims=[[over, "bond"]] * 3 + [[over]] * 3,
        output_core_dims=by_bond,
        output_dtypes=[float] * len(bond_statistics.LONG_NAMES) + [object, bool, object],
        vectorize=True,
    )
    named = zip(_LONG_NAMES.items(), results, strict=True)
    return xr.Dataset({name: r.assign_attrs(long_name=text) for (name, text), r in named})
