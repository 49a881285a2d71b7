"""The two tables of results that a cell can have.

A *replica* is one chain, followed from rest until it breaks or is censored. A *batch* is one
independent estimate of the rate.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from sweep._model.cell import Cell
from sweep._numerics import Mask
from sweep._units.dimensions import TIME, Dimension

PENDING, BROKEN, CENSORED = 0, 1, 2  # of `status`
DONE = 1  # of a batch

FURTHER_DIMENSIONS = {"bond", "held"}  # the dimensions that one result's values may lie along

Values: TypeAlias = dict[str, NDArray[Any]]  # by variable; the first axis runs over results


class Variable(NamedTuple):
    dtype: str
    fill: float  # for a pending result, and one whose method or release did not give this
    attrs: dict[str, Any]
    along: str = ""  # one of `FURTHER_DIMENSIONS`
    width: int = 0  # its length; `bond` is as long as the longest chain
    derive: Callable[[Cell, Values], NDArray[Any]] | None = None  # no task gives such a variable
    dimension: Dimension | None = None
    optional: bool = False  # whether a dataset may be without it, and then has its fill


def _coded(long_name: str, first: int, meanings: str) -> Variable:
    """A variable whose integers stand for words, with the attributes of the CF conventions."""
    values = list(range(first, first + len(meanings.split())))
    attrs = {"long_name": long_name, "flag_values": values, "flag_meanings": meanings}
    return Variable("int8", 0, attrs)


class Table(ABC):
    """One kind of result, and the variables that every method stores for it."""

    unit: str  # the dimension along which a cell's results lie
    variables: dict[str, Variable]  # those of every method; `status` is one

    @abstractmethod
    def torn(self, values: Values) -> Mask:
        """The results whose variables disagree, because a write was cut short there."""

    def missing(self, values: Values, wanted: int, max_time: float) -> Mask:
        """Which of a cell's first `wanted` results are still to be computed."""
        status = values["status"][:wanted]
        missing = np.ones(wanted, bool)
        missing[: len(status)] = status == PENDING
        return missing


class _Replicas(Table):
    unit = "replica"

    def __init__(self) -> None:
        self.variables = {
            "break_bond": Variable(
                "int32", 0, {"long_name": "bond that broke, from 1; 0 for none"}
            ),
            "break_sign": _coded("sign of the break", -1, "compression none extension"),
            "first_passage_time": Variable(
                "float64",
                np.nan,
                {"long_name": "time of the first break, or of censoring"},
                dimension=TIME,
            ),
            "status": _coded("state of the replica", 0, "pending broken censored"),
        }

    def torn(self, values: Values) -> Mask:
        broken = values["status"] == BROKEN
        torn = (broken != (values["break_bond"] != 0)) | (broken != (values["break_sign"] != 0))
        return np.asarray(torn | np.isnan(values["first_passage_time"]))

    def missing(self, values: Values, wanted: int, max_time: float) -> Mask:
        """A replica that was censored at an earlier `max_time` is to be computed again."""
        status, times = values["status"][:wanted], values["first_passage_time"][:wanted]
        missing = super().missing(values, wanted, max_time)
        missing[: len(status)] |= (status == CENSORED) & (times < max_time)
        return missing


class _Batches(Table):
    unit = "batch"

    def __init__(self) -> None:
        rate = "natural logarithm of the batch's estimate of the rate"
        self.variables = {
            "bond_share": Variable(
                "float32", np.nan, {"long_name": "each bond's share of the batch's rate"}, "bond"
            ),
            "log_rate": Variable("float64", np.nan, {"long_name": rate}),
            "status": _coded("state of the batch", 0, "pending done"),
        }

    def torn(self, values: Values) -> Mask:
        return np.asarray(np.isnan(values["log_rate"]) | np.isnan(values["bond_share"][..., 0]))


REPLICAS, BATCHES = _Replicas(), _Batches()
