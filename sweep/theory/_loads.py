"""One chain under many values of its load, which is checked a few times for all of them."""

from collections.abc import Callable, Iterable
from functools import cache

import numpy as np

from sweep._bonds.arguments import AUTO
from sweep._errors import InputError
from sweep._model.canonical import chosen_b, has_auto_b, with_b, with_factors
from sweep._model.cell import Cell
from sweep._model.chain import kinds_of_bond
from sweep._model.checks import check, check_arguments
from sweep._model.springs import bond_count
from sweep._numerics import Array, Indices, groups_of

LOADS = ("tension", "loading_rate", "speed")
DIGITS = 15  # of the arguments. With the 12 of a stored cell, their rounding would show in a fit.


class Loaded:
    """`values` are those of `load` with which the chain is possible, and `errors` has the rest."""

    def __init__(self, cell: Cell, values: Array) -> None:
        """The `values` of `cell.load` rise, and have one sign."""
        self._cell, self.load, self.kind, self.values = cell, cell.load, cell.kind, values
        self.errors: dict[float, InputError] = {}
        self._b: Array | None = None  # what "auto" stands for, by value and kind of bond
        if has_auto_b(cell):
            self._keep_passing(check_arguments)
        if has_auto_b(cell) and len(self.values):
            self._b = chosen_b(self._as_given(0), self.values)
            auto = [bond.b == AUTO for bond in kinds_of_bond(cell)[0]]
            self._keep_passing(check, np.flatnonzero(np.isnan(self._b[:, auto]).any(axis=1)))
        else:
            self._keep_passing(check)

    def _as_given(self, index: int) -> Cell:
        return self._cell._replace(**{self.load: float(self.values[index])})  # type: ignore[arg-type]

    def cell(self, index: int) -> Cell:
        cell = self._as_given(index)
        return with_factors(cell if self._b is None else with_b(cell, self._b[index]), DIGITS)

    def _keep_passing(self, check: Callable[[Cell], object], suspects: Iterable[int] = ()) -> None:
        """Drop the values that fail a check. If two pass, all between do, but for `suspects`."""

        @cache
        def passes(index: int) -> bool:
            try:
                check(self.cell(index))
            except InputError as error:
                errors[index] = error
            return index not in errors

        def bisect(indices: list[int]) -> None:
            if indices and not all([passes(indices[0]), passes(indices[-1])]):
                middle = len(indices) // 2
                bisect(indices[1:middle])
                bisect(indices[max(middle, 1) : -1])

        errors: dict[int, InputError] = {}
        failed = {index for index in suspects if not passes(index)}
        bisect([index for index in range(len(self.values)) if index not in failed])
        self.errors |= {self.values[index]: error for index, error in errors.items()}
        kept = np.ones(len(self.values), bool)
        kept[list(errors)] = False
        self.values, self._b = self.values[kept], None if self._b is None else self._b[kept]

    def b_beyond_first(self, indices: Indices) -> Array:
        """By value and bond, how far b lies beyond that of the first cell."""
        if self._b is None:
            return np.zeros((1, bond_count(self._cell.ends, self._cell.M)))
        return np.nan_to_num(self._b[indices] - self._b[0])[:, kinds_of_bond(self._cell)[1]]

    def with_equal_b(self) -> list[Indices]:
        """The indices of the values, in groups whose cells differ in nothing else."""
        if self._b is None:
            return [np.arange(len(self.values))]
        return groups_of(*np.nan_to_num(self._b).T).members()
