"""`Sweep`: a grid of chains, and how to simulate each."""

import json
import logging
import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Annotated, Any

from pydantic import BeforeValidator as Parsed

from sweep import _html
from sweep._errors import InputError
from sweep._methods.interface.method import Goal
from sweep._methods.lifetimes.method import MAX_REPLICAS
from sweep._methods.selection import OFFERS, Offer, default_for
from sweep._model import values as v
from sweep._model.cell import PARAMETERS, Cell
from sweep._model.checks import exists
from sweep._model.grid import Grid, cell_count, corners
from sweep._text import describe
from sweep.theory._dispatch import default_b_warnings

log = logging.getLogger("sweep")

MAX_RESULTS = 1_000_000_000  # cells times replicas

_SIZES = {
    "rtol": "which runs a set number of replicas: use method='auto' to reach a precision",
    "replicas": "which runs until rtol is met: set rtol",
}


class Sweep(Grid):
    """A grid of chains, and how to simulate each.

    `M` and `kappa` are always dimensions of the result. Any other physical argument is one when
    it is given as a list, range or array. Any consistent units will do.

    Parameters
    ----------
    {physical}
    method : {methods}. "auto" gives each cell the cheapest that is sound there
    replicas, seed : chains in each cell, and the seed of their noise
    max_time : a replica still whole at this time is censored
    rtol : for "auto" and "rare", the relative error to reach in each cell
    """

    method: Annotated[str, Parsed(v.choice(*OFFERS))] = "bridge"
    replicas: Annotated[int, Parsed(v.whole(1, MAX_REPLICAS))] = 1000
    seed: Annotated[int, Parsed(v.whole(0))] = 0
    max_time: Annotated[float | None, Parsed(v.time_limit)] = None
    rtol: Annotated[float, Parsed(v.within(1e-4, 0.5))] = 0.01

    if TYPE_CHECKING:

        def __init__(self, /, **arguments: Any) -> None: ...

    def _settle(self) -> None:
        super()._settle()
        if "method" not in self.model_fields_set:
            vars(self)["method"] = default_for(corners(self))
        _check_settings(self)

    def _check_cells(self) -> None:
        super()._check_cells()
        for cell in corners(self):
            if refusal := offer(self).refusal(cell):
                raise InputError(f"method={self.method!r} {refusal}")

    def _warn(self, given: Mapping[str, Any]) -> None:
        super()._warn(given)
        for warning in default_warnings(self):
            log.warning("%s", warning)
        for name, why in _SIZES.items():
            value = getattr(self, name)
            # `Sweep(**dict(spec))` names both, and means nothing by a default.
            meant = value != Sweep.model_fields[name].default or given.keys() & _SIZES == {name}
            if meant and name not in offer(self).settings:
                log.warning(
                    "%s=%g has no effect with method=%r, %s.", name, value, self.method, why
                )

    def __hash__(self) -> int:
        return hash(to_json(self))

    def _repr_html_(self) -> str:
        rows = [(name, describe(value)) for name, value in settings(self).items()]
        return _html.table(f"Sweep of {cell_count(self):,} cells", ("setting", "value"), rows)


Sweep.__doc__ = (Sweep.__doc__ or "").format(
    physical="\n    ".join(
        f"{name} : {'; '.join(filter(None, [p.long_name, p.help]))}"
        + ", as {bond number: factor}; bonds count from 1" * p.by_bond
        for name, p in PARAMETERS.items()
    ),
    methods=", ".join(f'"{name}"' for name in OFFERS),
)


def _check_settings(spec: Sweep) -> None:
    heeded, count = offer(spec).settings, cell_count(spec)
    if "replicas" in heeded and count * spec.replicas > MAX_RESULTS:
        raise InputError(
            f"{count:,} cells of {spec.replicas:,} replicas are above the limit of "
            f"{MAX_RESULTS:,} in all: split the sweep over several stores"
        )
    if "max_time" not in heeded and spec.max_time is not None:
        raise InputError(
            f"max_time={spec.max_time:g} means nothing to method={spec.method!r}, which runs until "
            f"rtol is met: leave it out, or use method={default_for(corners(spec))!r}"
        )


def default_warnings(spec: Sweep) -> list[str]:
    """Where an argument that was left out has a default that may surprise."""
    found = []
    if "b" not in spec.model_fields_set:
        shortest = (cell for cell in corners(spec) if spec.M[0] == cell.M)
        found += default_b_warnings(shortest)
    if "method" not in spec.model_fields_set:
        stepped = [cell for cell in corners(spec) if cell.gaussian and cell.dt]
        if stepped and default_for(stepped) != spec.method:
            found.append(
                f"With smooth bonds or a mass in the grid, method is {spec.method!r} for the other "
                "cells too, where dt is then its step and not that of the paper's Euler chain. "
                "Give method to choose: 'auto' keeps the Euler chain."
            )
    return found


def offer(spec: Sweep) -> Offer:
    return OFFERS[spec.method]


def is_possible(spec: Sweep, cell: Cell) -> bool:
    """Whether a sweep could ask for this cell of a stored grid."""
    return exists(cell) and not offer(spec).refusal(cell)


def horizon(spec: Sweep) -> float:
    return math.inf if spec.max_time is None else spec.max_time


def goal(spec: Sweep) -> Goal:
    return Goal(
        spec.replicas if "replicas" in offer(spec).settings else None, spec.rtol, horizon(spec)
    )


def settings(spec: Sweep) -> dict[str, Any]:
    """The arguments that have an effect, less the optional physics that is not in use."""
    unused = {name for name in _SIZES if name not in offer(spec).settings}
    unused |= {
        name
        for name, parameter in PARAMETERS.items()
        if parameter.slot is None and getattr(spec, name) == Cell._field_defaults[name]
    }
    return {name: value for name, value in spec if name not in unused and value not in (None, {})}


def to_json(spec: Sweep) -> str:
    return json.dumps(dict(spec), allow_nan=False)


def stored(arguments: dict[str, Any]) -> Sweep:
    """The sweep of arguments that were stored or merged. Not all of its cells need be possible."""
    return Sweep._unchecked(arguments)


def require_sweep(spec: object) -> None:
    if not isinstance(spec, Sweep):
        raise InputError(f"expected a sweep.Sweep, not {spec!r:.60}")
