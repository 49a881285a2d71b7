"""What a sweep would take, and whether it is within reach."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sweep import _html, _text
from sweep._errors import InputError
from sweep._methods.interface.cost import Cost
from sweep._methods.interface.method import Goal, Method
from sweep._methods.selection import OFFERS
from sweep._model.cell import Cell
from sweep._model.grid import cells, label, places
from sweep._model.numerics import usual_float_errors
from sweep._spec.model import Sweep, default_warnings, goal, offer, require_sweep
from sweep._store.dataset import schema
from sweep._text import describe
from sweep.theory._dispatch import barrier_of, rough_log_time

DEFAULT_BUDGET = 10_000.0  # core-hours: four days on a hundred cores

_SHOWN = 60  # rows


class CellPlan(NamedTuple):
    parameters: dict[str, str | float]  # the cell's place on each dimension
    barrier: float  # in kT
    log_mean_time: float  # by the refined theory, or roughly where that does not apply
    core_seconds: float


@dataclass(frozen=True, repr=False)
class Plan:
    """The `cells` of a sweep, its estimated `core_seconds` and `store_bytes`, and `warnings`.

    `methods` names the method of each cell.
    """

    cells: list[CellPlan]
    core_seconds: float
    store_bytes: int
    warnings: list[str]
    methods: list[str]

    def _summary(self) -> str:
        return (
            f"{_text.plural(len(self.cells), 'cell')}: about {_text.duration(self.core_seconds)} "
            f"of core time, and a store of about {_text.byte_size(self.store_bytes)}"
        )

    def _table(self) -> tuple[list[str], list[list[str]]]:
        header = [*self.cells[0].parameters, "method", "barrier/kT", "mean time", "core time"]
        shown = list(zip(self.cells, self.methods, strict=True))
        if len(shown) > _SHOWN:
            shown = shown[: _SHOWN // 2] + shown[-_SHOWN // 2 :]
        rows = [
            [
                *map(describe, cell.parameters.values()),
                method,
                f"{cell.barrier:.4g}",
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
        return _html.table(self._summary(), *self._table()) + _html.paragraphs(self.warnings)


@usual_float_errors
def plan(spec: Sweep) -> Plan:
    """List a sweep's cells with their methods, barriers and costs. Nothing is simulated."""
    require_sweep(spec)
    quotes, rows, lengths, aim = [], [], {part.table: 1 for part in schema.parts(spec)}, goal(spec)
    for cell, place in zip(cells(spec), places(spec), strict=True):
        quotes.append(made := quote(spec, cell, offer(spec).choose(cell, aim), aim))
        table, needed = made.method.table, made.cost.needed
        lengths[table] = max(lengths[table], needed)
        log_time = rough_log_time(cell) + float(np.log(cell.time_unit))
        rows.append(CellPlan(place, barrier_of(cell), log_time, made.cost.of(needed)))
    seconds = [row.core_seconds for row in rows]
    warnings = default_warnings(spec) + doubts(spec, quotes)
    warnings += over_budget(spec, quotes, seconds, DEFAULT_BUDGET)
    size = sum(schema.bytes_needed(spec, p, lengths[p.table]) for p in schema.parts(spec))
    return Plan(rows, sum(seconds), size, warnings, [made.method.name for made in quotes])


class Quote(NamedTuple):
    """What to expect of a method in one cell."""

    cell: Cell
    method: Method
    cost: Cost  # in core-seconds
    doubt: str


def quote(spec: Sweep, cell: Cell, method: Method, aim: Goal) -> Quote:
    """Refuses a method where it means nothing."""
    if objection := method.objection(cell):
        raise InputError(f"method={method.name!r} is refused: {label(spec, cell)} {objection}")
    return Quote(cell, method, method.cost(cell, aim).in_seconds(), method.doubt(cell, aim))


def doubts(spec: Sweep, quotes: Sequence[Quote]) -> list[str]:
    """A warning for each reason why cells will fall short. Reasons may differ in their figures."""
    groups: dict[str, list[Quote]] = {}
    for made in quotes:
        if made.doubt:
            groups.setdefault(_text.without_figures(made.doubt), []).append(made)
    return [
        f"In {_text.plural(1 + len(more), 'cell')} ({label(spec, first.cell)}"
        f"{'; ...' * bool(more)}) {first.doubt}."
        for first, *more in groups.values()
    ]


def _ways_out(spec: Sweep, worst: Quote) -> str:
    heeded, others = offer(spec).settings, OFFERS["auto"].candidates(worst.cell)
    ways = "loosen rtol" if "rtol" in heeded else "set max_time to censor long replicas"
    if len(others) == 1 and worst.method.table in others:
        return f"Only direct simulation applies to such a chain. If it is meant, {ways}"
    if len(offer(spec).candidates(worst.cell)) < len(others) and "rtol" not in heeded:
        ways += ", use method='auto' or 'rare'"
    return f"If that is meant, {ways}"


def over_budget(
    spec: Sweep, quotes: Sequence[Quote], seconds: Sequence[float], budget: float
) -> list[str]:
    if sum(seconds) <= budget * 3600:
        return []
    worst = quotes[int(np.argmax(seconds))]
    return [
        f"This sweep needs an estimated {_text.duration(sum(seconds))} of core time, over the "
        f"budget of {budget:,g} core-hours. Its costliest cell is {label(spec, worst.cell)}, with "
        f"a barrier of {barrier_of(worst.cell):.4g} kT. {_ways_out(spec, worst)}, or give a larger "
        "budget in core-hours (budget= in Python, --budget on the command line)."
    ]
