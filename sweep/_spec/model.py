"""`Sweep`: a grid of chains, and how to simulate each. Old pickles name this module."""

import inspect
import json
import logging
import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Annotated, Any

from pydantic import BeforeValidator as Parsed
from pydantic import field_serializer

from sweep import _text
from sweep import _values as v
from sweep._bonds.bond import Bond
from sweep._bonds.mappings import EARLIER_TABLE, as_mapping, from_mapping
from sweep._errors import InputError, SizeError
from sweep._methods.interface.method import Goal
from sweep._methods.interface.stopping import MAX_REPLICAS
from sweep._methods.selection import SELECTORS, Selector, default_for
from sweep._methods.skipping import IMPOSSIBLE, REFUSE, SKIP, Skip, skip_of
from sweep._model.cell import PARAMETERS, Cell, is_unused
from sweep._model.checks import exists
from sweep._model.grid import Grid, axes, cell_count, cells, corners, is_si, named_bonds
from sweep._model.help import PHYSICAL_HELP, keyword, physical_keywords
from sweep._text import alternatives, describe
from sweep._units import temperature
from sweep._units.dimensions import as_data
from sweep._units.quantities import errors_in_si, has_unit
from sweep.theory._dispatch import default_b_warnings

log = logging.getLogger("sweep")

MAX_RESULTS = 1_000_000_000  # cells times replicas: all are held in memory

# The two ways to size a cell, each with the advice for a method that does not heed it.
_SIZES = {
    "rtol": "which runs a set number of replicas: use method='auto' to reach a precision",
    "replicas": "which runs until rtol is met: set rtol",
}


class Sweep(Grid):
    """A grid of chains, and how to simulate each. Pass it to `plan`, `run` or `submit`.

    Each physical argument may be a list, range or array of values, and is then a dimension of the
    result. `M` always is, and so is `kappa` if it is given. Every combination of values is one
    *cell*.

    Give values with units, as text such as "3.5 nN" or as pint quantities. All that are not 0 then
    need one, `zeta`, `temperature` and `b` have no defaults, and the results are in SI. Or give
    plain numbers in any consistent units; the defaults are then the paper's.

    Parameters
    ----------
    {physical}
    method : {methods}
        How to find the lifetimes. "auto" gives each cell the cheapest method that is valid there.
        With anharmonic bonds or a mass, the default is "langevin". With a `Bond` or with units,
        and neither `replicas` nor `max_time`, it is "auto".
    replicas : int
        The number of independent chains in each cell, for the methods that give lifetimes.
    seed : int
        The seed of the noise. The same seed gives the same results on any cluster.
    max_time : time
        A replica that is still intact at this time is censored.
    rtol : float
        For "auto" and "rare", the relative error of the mean time to reach in each cell.
    impossible : "refuse" or "skip"
        What to do if some cells cannot be run, such as those under more tension than a bond can
        carry. If they are skipped, `plan` and `compare` say why.

    Examples
    --------
    >>> import sweep
    >>> spec = sweep.Sweep(ends="open", M=[4, 8], kappa=[1400, 1800, 2200], method="auto")
    >>> result = sweep.compare(sweep.run(spec, progress=False))
    >>> result.mean_time.dims
    ('M', 'kappa')
    """

    method: Annotated[str, Parsed(v.choice(*SELECTORS))] = "bridge"
    replicas: Annotated[int, Parsed(v.whole(1, MAX_REPLICAS))] = 1000
    seed: Annotated[int, Parsed(v.whole(0))] = 0
    max_time: Annotated[float | None, Parsed(v.time_limit)] = None
    rtol: Annotated[float, Parsed(v.within(1e-4, 0.5))] = 0.01
    impossible: Annotated[str, Parsed(v.choice(REFUSE, SKIP))] = REFUSE

    if TYPE_CHECKING:

        def __init__(self, /, **arguments: Any) -> None: ...

    def _settle(self) -> None:
        super()._settle()
        if "method" not in self.model_fields_set:
            sized = {"replicas", "max_time"} & self.model_fields_set
            by_precision = (named_bonds(self) or is_si(self)) and not sized
            vars(self)["method"] = "auto" if by_precision else default_for(corners(self))
        _check_settings(self)

    def _check_cells(self) -> None:
        try:
            super()._check_cells()
            with errors_in_si(is_si(self)):
                for cell in corners(self):
                    if refusal := selector(self).input_refusal(cell):
                        error = SizeError if cell.dt or cell.mass else InputError  # it quotes those
                        raise error(f"method={self.method!r} {refusal}")
        except InputError as error:
            if self.impossible == REFUSE:
                raise InputError(f"{error}{how_to_skip(self)}") from None
            if not any(is_possible(self, cell) for cell in cells(self)):
                raise InputError(f"no cell is possible. In the first, {error}") from None

    def _warn(self, given: Mapping[str, Any]) -> None:
        super()._warn(given)
        for warning in default_warnings(self):
            log.warning("%s", warning)
        for name, why in _SIZES.items():
            value = getattr(self, name)
            # `Sweep(**dict(spec))` names both, and means nothing by a default.
            meant = value != Sweep.model_fields[name].default or given.keys() & _SIZES == {name}
            if meant and name not in selector(self).settings:
                log.warning(
                    "%s=%g has no effect with method=%r, %s.", name, value, self.method, why
                )

    @field_serializer("*", mode="wrap")
    def _as_arguments(self, value: Any, usual: Any, info: Any) -> Any:
        """Pydantic would dump an `SI` as a bare number, and a `Bond` as its fields."""
        if info.field_name in ("potential", "bonds") and named_bonds(self):
            return json.loads(json.dumps(value, default=as_mapping))
        return as_data(value) if has_unit(value) else usual(value)

    def __hash__(self) -> int:
        return hash(tuple(axes(self).items()))

    def _repr_html_(self) -> str:
        rows = [(name, describe(value)) for name, value in settings(self).items()]
        return _text.html_table(f"Sweep of {cell_count(self):,} cells", ("setting", "value"), rows)


Sweep.__doc__ = inspect.cleandoc(Sweep.__doc__ or "").format(
    physical=PHYSICAL_HELP, methods=alternatives(SELECTORS)
)
# Pydantic's own signature would show every argument's validator.
Sweep.__signature__ = inspect.Signature(
    physical_keywords()
    + [
        keyword(name, field.default)
        for name, field in Sweep.model_fields.items()
        if name not in PARAMETERS
    ]
)


def _check_settings(spec: Sweep) -> None:
    """Refuse a sweep that is too large, or has a `max_time` that its method cannot heed."""
    heeded, count = selector(spec).settings, cell_count(spec)
    if "replicas" in heeded and count * spec.replicas > MAX_RESULTS:
        raise InputError(
            f"{count:,} cells of {spec.replicas:,} replicas are above the limit of "
            f"{MAX_RESULTS:,} in all: split the sweep over several stores"
        )
    if "max_time" not in heeded and spec.max_time is not None:
        raise InputError(
            f"max_time={describe(spec.max_time)} means nothing to method={spec.method!r}, which "
            f"runs until rtol is met: leave it out, or use method={default_for(corners(spec))!r}"
        )


def default_warnings(spec: Sweep) -> list[str]:
    """A warning for each argument that was left out, if its default may surprise."""
    found = []
    if "b" not in spec.model_fields_set and spec.b is not None:
        shortest = (cell for cell in corners(spec) if spec.M[0] == cell.M and exists(cell))
        found += default_b_warnings(shortest)
    if "method" not in spec.model_fields_set and "replicas" in selector(spec).settings:
        stepped = [cell for cell in corners(spec) if cell.kind.gaussian and cell.kind.stepped]
        if stepped and default_for(stepped) != spec.method:
            found.append(
                f"With anharmonic bonds or a mass in the grid, method is {spec.method!r} for the "
                "other cells too, where dt is then its step and not that of the paper's "
                "Euler-Maruyama scheme. Give method to choose: 'auto' keeps that scheme."
            )
    return found


def selector(spec: Sweep) -> Selector:
    return SELECTORS[spec.method]


def is_possible(spec: Sweep, cell: Cell) -> bool:
    """Whether a sweep could ask for this cell of a stored grid."""
    return exists(cell) and not selector(spec).input_refusal(cell)


def skipped(spec: Sweep, cell: Cell) -> Skip | None:
    """Why a sweep skips a cell, if it does."""
    if spec.impossible == REFUSE:
        return None
    return skip_of(cell, selector(spec), goal(spec), is_si(spec))


def how_to_skip(spec: Sweep) -> str:
    """The end of a refusal of one cell, unless a mistake in the arguments rules out them all."""
    skips = (skip_of(cell, selector(spec), goal(spec), is_si(spec)) for cell in corners(spec))
    if cell_count(spec) == 1 or all(skip and skip.way == IMPOSSIBLE for skip in skips):
        return ""
    return f". To run the cells that are possible, give impossible={SKIP!r}"


def time_allowed(spec: Sweep) -> float:
    return math.inf if spec.max_time is None else spec.max_time


def goal(spec: Sweep) -> Goal:
    """What a sweep asks of each of its cells."""
    return Goal(
        spec.replicas if "replicas" in selector(spec).settings else None,
        spec.rtol,
        time_allowed(spec),
    )


def settings(spec: Sweep) -> dict[str, Any]:
    """The arguments that have an effect, less the optional physics that is not in use."""
    unused = {name for name in _SIZES if name not in selector(spec).settings}
    unused |= {name for name, value in spec if is_unused(name, value)}
    unused |= {"impossible"} if spec.impossible == REFUSE else set()
    found = {name: value for name, value in spec if name not in unused and value not in (None, {})}
    return temperature.as_shown(found, is_si(spec))


def to_json(spec: Sweep) -> str:
    return json.dumps(as_data(dict(spec)), allow_nan=False, default=as_mapping)


def requests_to_json(requests: Sequence[Sweep]) -> str:
    """Sweeps as a store holds them. Only the first mention of a table has its points."""
    mentioned: dict[str, Bond] = {}

    def mapping(bond: Bond) -> dict[str, Any]:
        if mentioned.get(bond.name) == bond and not isinstance(bond.potential, str):
            return {"kind": EARLIER_TABLE, "name": bond.name}
        mentioned[bond.name] = bond
        return as_mapping(bond)

    return json.dumps([as_data(dict(spec)) for spec in requests], allow_nan=False, default=mapping)


def requests_from_json(text: str) -> list[Sweep]:
    """The inverse of `requests_to_json`. It also reads requests whose tables are all whole."""
    bonds: dict[str, Bond] = {}

    def bond(given: dict[str, Any]) -> Any:
        if "kind" not in given:
            return given
        if given["kind"] != EARLIER_TABLE:
            bonds[given["name"]] = from_mapping(given)
        return bonds[given["name"]]

    return [stored(request) for request in json.loads(text, object_hook=bond)]


def stored(arguments: dict[str, Any]) -> Sweep:
    """The sweep of arguments that were stored or merged. Not all of its cells need be possible."""
    return Sweep._unchecked(arguments)


def require_sweep(spec: object) -> None:
    if not isinstance(spec, Sweep):
        raise InputError(f"expected a sweep.Sweep, not {spec!r:.60}")
