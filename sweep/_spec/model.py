"""`Sweep`: what to simulate."""

import itertools
import json
import math
from collections.abc import Iterator
from typing import Annotated, Any

from pydantic import BaseModel, ConfigDict, ValidationError
from pydantic import BeforeValidator as Parsed

from sweep import _html
from sweep._chain import Cell, check
from sweep._errors import InputError
from sweep._spec import values as v

MAX_M = 100_000
MAX_REPLICAS = 100_000_000  # in a cell
MAX_RESULTS = 1_000_000_000  # cells times replicas

AXES = ("ends", "M", "kappa", "b", "zeta", "kT", "dt", "tension")

Numbers = float | tuple[float, ...]


class Sweep(BaseModel):
    """A grid of chains, and how to simulate each.

    `M` and `kappa` are always dimensions of the result. `ends`, `b`, `zeta`, `kT`, `dt` and
    `tension` are dimensions when given as a list, range or array. Any consistent units will do.

    Parameters
    ----------
    ends : "fixed", "open" or "ring"
    M : number of beads
    kappa, b, zeta, kT : spring constant, breaking extension, damping, thermal energy
    dt : 0 for continuous time, or the step of the paper's Euler chain
    breaks_on : "both", or "extension" alone
    tension : force carried by every bond at rest
    stiffness, threshold : ``{bond number: factor}`` on `kappa` and on `b`; bonds count from 1
    method : "bridge", "euler" (needs `dt` above 0) or "rare"
    replicas, seed : chains in each cell, and the seed of their noise
    max_time : a replica still whole at this time is censored
    rtol : for "rare", the relative standard error to reach in each cell
    """

    model_config = ConfigDict(frozen=True, extra="forbid")

    ends: Annotated[str | tuple[str, ...], Parsed(v.axis(v.choice("fixed", "open", "ring")))]
    M: Annotated[tuple[int, ...], Parsed(v.axis(v.whole(1, MAX_M), always=True, integers=True))]
    kappa: Annotated[tuple[float, ...], Parsed(v.axis(v.positive, always=True))]
    b: Annotated[Numbers, Parsed(v.axis(v.positive))] = 0.1
    zeta: Annotated[Numbers, Parsed(v.axis(v.positive))] = 10.0
    kT: Annotated[Numbers, Parsed(v.axis(v.positive))] = 1.0
    dt: Annotated[Numbers, Parsed(v.axis(v.not_negative))] = 0.0
    breaks_on: Annotated[str, Parsed(v.choice("both", "extension"))] = "both"
    tension: Annotated[Numbers, Parsed(v.axis(v.number))] = 0.0
    stiffness: Annotated[dict[int, float], Parsed(v.factors)] = {}
    threshold: Annotated[dict[int, float], Parsed(v.factors)] = {}
    method: Annotated[str, Parsed(v.choice("bridge", "euler", "rare"))] = "bridge"
    replicas: Annotated[int, Parsed(v.whole(1, MAX_REPLICAS))] = 1000
    seed: Annotated[int, Parsed(v.whole(0))] = 0
    max_time: Annotated[float | None, Parsed(v.time_limit)] = None
    rtol: Annotated[float, Parsed(v.within(1e-4, 0.5))] = 0.01

    def __init__(self, /, **arguments: Any) -> None:
        try:
            super().__init__(**v.known_keys(arguments, type(self).model_fields))
        except ValidationError as error:
            raise InputError("; ".join(map(_explain, error.errors()))) from None
        except ValueError as error:
            raise InputError(str(error)) from None
        _check_size(self)
        _check_method(self)
        for cell in _extreme_cells(self):
            check(cell)

    def __hash__(self) -> int:
        return hash(to_json(self))

    def _repr_html_(self) -> str:
        rows = [(name, describe(value)) for name, value in settings(self).items()]
        return _html.table(f"Sweep of {cell_count(self):,} cells", ("setting", "value"), rows)


def _explain(error: Any) -> str:
    key = error["loc"][0]
    if error["type"] == "missing":
        return f"{key} is required"
    return f"{key}: {error.get('ctx', {}).get('error', error['msg'])}"


def _check_size(spec: Sweep) -> None:
    count = cell_count(spec)
    if count > v.MAX_CELLS:
        sizes = " x ".join(f"{len(values):,} {name}" for name, values in dimensions(spec).items())
        raise InputError(
            f"{sizes} make {count:,} cells, above the limit of {v.MAX_CELLS:,}: "
            "split the sweep over several stores"
        )
    if spec.method != "rare" and count * spec.replicas > MAX_RESULTS:
        raise InputError(
            f"{count:,} cells of {spec.replicas:,} replicas are above the limit of "
            f"{MAX_RESULTS:,} in all: split the sweep over several stores"
        )


def _check_method(spec: Sweep) -> None:
    if spec.method == "euler" and 0 in values_of(spec, "dt"):
        raise InputError(
            "method='euler' needs dt above 0, not dt=0: give a step (the paper's is 2e-6), "
            "or use method='bridge' for continuous time"
        )
    if spec.method == "rare" and spec.max_time is not None:
        raise InputError(
            f"max_time={spec.max_time:g} means nothing to method='rare', which estimates a "
            "rate and simulates no lifetimes: leave it out, or use method='bridge'"
        )


def _extreme_cells(spec: Sweep) -> Iterator[Cell]:
    """The corners of the grid. Every limit on a cell is monotonic in these parameters."""
    corners = [values_of(spec, "ends"), spec.M]
    for name in AXES[2:]:
        values = values_of(spec, name)
        least_positive = next((value for value in values if value > 0), values[0])
        corners.append(tuple(sorted({values[0], least_positive, values[-1]})))
    return (cell_at(spec, point) for point in itertools.product(*corners))


def values_of(spec: Sweep, name: str) -> tuple[Any, ...]:
    value = getattr(spec, name)
    return value if isinstance(value, tuple) else (value,)


def dimensions(spec: Sweep) -> dict[str, tuple[Any, ...]]:
    return {name: value for name in AXES if isinstance(value := getattr(spec, name), tuple)}


def cell_count(spec: Sweep) -> int:
    return math.prod(map(len, dimensions(spec).values()))


def cell_at(spec: Sweep, point: tuple[Any, ...]) -> Cell:
    """The cell with these values of `AXES`, rounded to the digits that identify it."""
    defects = (
        tuple((bond, v.significant(factor)) for bond, factor in given.items())
        for given in (spec.stiffness, spec.threshold)
    )
    return Cell._make((*map(v.significant, point), spec.breaks_on, *defects))


def cells(spec: Sweep) -> list[Cell]:
    """In the order of the dataset's flattened cell dimensions."""
    points = itertools.product(*(values_of(spec, name) for name in AXES))
    return [cell_at(spec, point) for point in points]


def label(spec: Sweep, cell: Cell) -> str:
    """What tells a cell from the others of its sweep."""
    return ", ".join(f"{name}={describe(getattr(cell, name))}" for name in dimensions(spec))


def settings(spec: Sweep) -> dict[str, Any]:
    """The arguments that have an effect."""
    unused = "replicas" if spec.method == "rare" else "rtol"
    return {name: value for name, value in spec if name != unused and value not in (None, {})}


def describe(value: Any) -> str:
    if isinstance(value, tuple):
        if len(value) > 12:
            return f"{describe(value[:3])}, ... {describe(value[-1])} ({len(value):,} values)"
        return ", ".join(map(describe, value))
    return f"{value:.8g}" if isinstance(value, float) else str(value)


def to_json(spec: Sweep) -> str:
    return json.dumps(dict(spec), allow_nan=False)


def require_sweep(spec: object) -> None:
    if not isinstance(spec, Sweep):
        raise InputError(f"expected a sweep.Sweep, not {spec!r:.60}")
