"""What a sweep would take, and whether it is within reach."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from sweep import _text
from sweep._errors import InputError
from sweep._methods.interface.cost import Cost, theory_seconds
from sweep._methods.interface.method import Goal, Method
from sweep._methods.selection import DEFAULT_BUDGET, SELECTORS
from sweep._methods.skipping import Skip
from sweep._model.cell import Cell
from sweep._model.grid import cells, is_si, label, places
from sweep._numerics import usual_float_errors
from sweep._reasons import Reason, distinct
from sweep._spec.model import (
    Sweep,
    default_warnings,
    goal,
    how_to_skip,
    require_sweep,
    selector,
    skipped,
)
from sweep._store.dataset import schema
from sweep._text import describe
from sweep._units.dimensions import TIME, Unit
from sweep.theory._dispatch import barrier_of, rough_log_time
from sweep.theory._linkers import linker_warning

_SHOWN = 60  # rows
_SKIPPED = "skipped"
_LONG = 600.0  # core-seconds for a cell, from which a quicker way is worth a word
_SURVIVAL = "sweep.survival then gives the share that is intact at any time"
_LOOSER = (0.01, 0.015, 0.02, 0.03, 0.04)  # values of rtol to suggest


class CellPlan(NamedTuple):
    """One row of a plan."""

    parameters: dict[str, str | float]  # the cell's place on each dimension
    barrier: float  # in kT
    log_mean_time: float  # by the refined theory, or roughly where that does not apply
    core_seconds: float


@dataclass(frozen=True, repr=False)
class Plan:
    """The `cells` of a sweep, its estimated `core_seconds` and `store_bytes`, and `warnings`.

    `methods` names the method of each cell, or is "skipped".
    """

    cells: list[CellPlan]
    core_seconds: float
    store_bytes: int
    warnings: list[str]
    methods: list[str]

    _time_unit: ClassVar[Unit] = Unit()

    def _summary(self) -> str:
        return (
            f"{_text.plural(len(self.cells), 'cell')}: about {_text.duration(self.core_seconds)} "
            f"of core time, and a store of about {_text.byte_size(self.store_bytes)}"
        )

    def _table(self) -> tuple[list[str], list[list[str]]]:
        header = [
            *self.cells[0].parameters,
            "method",
            "barrier [kT]",
            self._time_unit.heading("mean time"),
            "core time",
        ]
        shown = list(zip(self.cells, self.methods, strict=True))
        if len(shown) > _SHOWN:
            shown = shown[: _SHOWN // 2] + shown[-_SHOWN // 2 :]
        rows = [
            [
                *map(describe, cell.parameters.values()),
                method,
                "-" if method == _SKIPPED else f"{cell.barrier:.4g}",
                _text.from_log(cell.log_mean_time, 3),
                _text.duration(cell.core_seconds),
            ]
            for cell, method in shown
        ]
        if len(shown) < len(self.cells):
            rows.insert(_SHOWN // 2, ["..."] * len(header))
        return header, rows

    def __repr__(self) -> str:
        return "\n\n".join([_text.table(*self._table()), self._summary() + ".", *self.warnings])

    def _repr_html_(self) -> str:
        table = _text.html_table(self._summary(), *self._table())
        return table + _text.html_paragraphs(self.warnings)


class _PlanInSI(Plan):
    """The plan of a sweep with units. It is a subclass so that `Plan` keeps its public fields."""

    _time_unit = TIME.si


@usual_float_errors
def plan(spec: Sweep) -> Plan:
    """List a sweep's cells with their methods, barriers and costs. Nothing is simulated.

    Parameters
    ----------
    spec : Sweep
        The chains to simulate.

    Returns
    -------
    Plan
        It prints as a table. It has the `cells`, their `methods`, the estimated `core_seconds` and
        `store_bytes`, and any `warnings`.

    Raises
    ------
    ValueError
        If a cell's method refuses it.
    """
    require_sweep(spec)
    forecasts, rows, methods, skips, aim = [], [], [], {}, goal(spec)
    lengths = {part.table: 1 for part in schema.parts(spec)}
    with_rates = "rtol" in selector(spec).settings
    for cell, place in zip(cells(spec), places(spec), strict=True):
        if skip := skipped(spec, cell):
            skips[cell] = skip
            rows.append(CellPlan(place, np.nan, np.nan, 0.0))
            methods.append(_SKIPPED)
            continue
        forecasts.append(expected := forecast(spec, cell, selector(spec).choose(cell, aim), aim))
        table, needed = expected.method.table, expected.cost.needed
        lengths[table] = max(lengths[table], needed)
        log_time = rough_log_time(cell) + float(np.log(cell.time_unit))
        in_all = theory_seconds(cell, with_rates) + expected.cost.of(needed)
        rows.append(CellPlan(place, barrier_of(cell), log_time, in_all))
        methods.append(expected.method.name)
    seconds = [
        row.core_seconds for row, name in zip(rows, methods, strict=True) if name != _SKIPPED
    ]
    warnings = (
        default_warnings(spec) + skip_warnings(spec, skips) + method_warnings(spec, forecasts)
    )
    warnings += over_budget(spec, forecasts, seconds, DEFAULT_BUDGET)
    warnings += _quicker_by_rates(spec, forecasts[int(np.argmax(seconds))], aim)
    size = sum(schema.bytes_needed(spec, p, lengths[p.table]) for p in schema.parts(spec))
    return (_PlanInSI if is_si(spec) else Plan)(rows, sum(seconds), size, warnings, methods)


def skip_warnings(spec: Sweep, skips: dict[Cell, Skip]) -> list[str]:
    """A warning for each way in which cells fail. A sweep that would skip them all is refused."""
    by_way: dict[str, list[Cell]] = {}
    for cell, skip in skips.items():
        by_way.setdefault(skip.way, []).append(cell)
    warnings = [
        f"Skipped as {way}: {_text.plural(len(some), 'cell')}. The first is "
        f"{label(spec, some[0])}: {skips[some[0]].why}."
        for way, some in by_way.items()
    ]
    if skips and skips.keys() >= set(cells(spec)):
        raise InputError(f"no cell can be run. {' '.join(warnings)}")
    return warnings


class Forecast(NamedTuple):
    """What to expect of a method in one cell."""

    cell: Cell
    method: Method
    cost: Cost  # in core-seconds
    warning: Reason | None


def forecast(spec: Sweep, cell: Cell, method: Method, aim: Goal) -> Forecast:
    """What to expect of a method in a cell, or an `InputError` if it refuses to start."""
    if refusal := method.start_refusal(cell):
        where = label(spec, cell)
        raise InputError(f"method={method.name!r} is refused: {where} {refusal}{how_to_skip(spec)}")
    return Forecast(cell, method, method.cost(cell, aim).in_seconds(), method.warning(cell, aim))


def method_warnings(spec: Sweep, forecasts: Sequence[Forecast]) -> list[str]:
    """Warnings of the methods and of linkers. Those that differ only in figures are given once."""
    groups: dict[Reason, list[Cell]] = {}
    for cell, _, _, warning in forecasts:
        for reason in distinct(linker_warning(cell), warning):
            groups.setdefault(reason, []).append(cell)
    warnings = []
    for reason, (first, *more) in groups.items():
        where = f"{label(spec, first)}; ..." if more else label(spec, first)
        warnings.append(f"In {_text.plural(1 + len(more), 'cell')} ({where}) {reason}.")
    return warnings


def _quicker_by_rates(spec: Sweep, worst: Forecast, aim: Goal) -> list[str]:
    """Advice, if the costliest cell is simulated only for `max_time`, or for a tight `rtol`."""
    cell, seconds = worst.cell, worst.cost.of(worst.cost.needed)
    if seconds < _LONG:
        return []
    if spec.max_time is not None:
        whole = aim._replace(replicas=None, max_time=np.inf)
        method = SELECTORS["auto"].choose(cell, whole)
        cost = method.cost(cell, whole).in_seconds()
        if (then := cost.of(cost.needed)) < seconds / 10:
            return [
                f"The costliest cell, {label(spec, cell)}, takes {_text.duration(seconds)} with "
                f"max_time, and {_text.duration(then)} by method='auto' without it. {_SURVIVAL}."
            ]
    for looser in (aim._replace(rtol=rtol) for rtol in _LOOSER if rtol > aim.rtol):
        other = forecast(spec, cell, selector(spec).choose(cell, looser), looser)
        then = other.cost.of(other.cost.needed)
        if other.method is not worst.method and not other.warning and then < seconds:
            quicker = _text.duration(then)
            return [
                f"The costliest cell, {label(spec, cell)}, takes {_text.duration(seconds)} by "
                f"{worst.method.name!r}. With rtol={looser.rtol:g} it would take {quicker} by "
                f"{other.method.name!r}."
            ]
    return []


def _ways_out(spec: Sweep, worst: Forecast) -> str:
    """Advice on how to make a sweep's costliest cell cheaper."""
    heeded, others = selector(spec).settings, SELECTORS["auto"].candidates(worst.cell.kind)
    ways = "loosen rtol" if "rtol" in heeded else "set max_time to censor long replicas"
    if spec.max_time is not None:
        ways = "shorten max_time"
    if len(selector(spec).candidates(worst.cell.kind)) < len(others) and "rtol" not in heeded:
        ways += ", use method='auto' or 'rare'"
        if spec.max_time is not None:
            ways += f" without max_time ({_SURVIVAL})"
    return f"If that is meant, {ways}"


def over_budget(
    spec: Sweep, forecasts: Sequence[Forecast], seconds: Sequence[float], budget: float
) -> list[str]:
    """A message if the cells' `seconds` exceed the budget in core-hours, and else none."""
    if sum(seconds) <= budget * 3600:
        return []
    worst = forecasts[int(np.argmax(seconds))]
    return [
        f"This sweep needs an estimated {_text.duration(sum(seconds))} of core time, over the "
        f"budget of {budget:,g} core-hours. Its costliest cell is {label(spec, worst.cell)}, with "
        f"a barrier of {barrier_of(worst.cell):.4g} kT. {_ways_out(spec, worst)}, or give a larger "
        "budget in core-hours (budget= in Python, --budget on the command line)."
    ]
