"""`under_load`: whether, when and where one chain breaks under a history."""

from collections import defaultdict
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from scipy import special

from sweep._errors import InputError
from sweep._fitting.result import Fit
from sweep._loading.corrections import (
    LARGEST_LAG_ERROR,
    MARGIN,
    OUTSIDE,
    OVERLOADED,
    TOO_FAST,
    Corrected,
    Correction,
    by_class,
    special_mask,
    verdict,
)
from sweep._loading.histories import read_history
from sweep._loading.sources import (
    VERDICT,
    Families,
    Family,
    Source,
    Variable,
    assembled,
    check_unloaded,
)
from sweep._model.canonical import has_auto_b
from sweep._model.cell import Cell
from sweep._model.chain import thresholds
from sweep._model.springs import bond_count
from sweep._numerics import NEVER, Array, log_sums, usual_float_errors
from sweep._reasons import Reason
from sweep._units.dimensions import FORCE, unit_for
from sweep.theory._core.exposure import WHOLE, Exposure, History, RateCurve, chance_error
from sweep.theory._core.interpolation import interpolated
from sweep.theory._general.breaking import SHORT_OF_TOP
from sweep.theory._slow_loads import NO_AUTO_B, ChainLaw, SlowLaw

_TABLE = 4097  # loads in the rate curve
# Breaks that are followed: so many loads, each the mean of so many. As both are prime, no count of
# equal cycles is likely to put all the breaks at one phase.
_LOADS, _EACH = 61, 67
_MOST_LAG = 0.25  # the error of the hazard that chains live to see, and so of the survival
# The shares of that hazard at which the survival is given
_SHOWN = np.unique(
    [*np.geomspace(1e-7, 1, 120), *np.linspace(0, 1, 81), *1 - np.geomspace(1e-5, 1e-2, 10)]
)
_LAST_SHOWN = 16.0  # the hazard at which the survival curve needs no more points
_MOST_TIMES, _MOST_VALUES = 2000, 10_000_000  # added to the corners; of all survival curves
_ONE = np.ones(1)

_UNMEASURED = Reason(
    "the load is beyond the measured forces, so the fit is extrapolated: measure near {} too"
)
_NO_LAG = Reason("a formula has no lag, so it is not checked that the bond can follow this load")
_POOR_FIT = Reason("the fit is not reliable: {}")

_VARIABLES = {
    "break_probability": Variable("chance of breaking in one pass of the history"),
    "break_probability_error": Variable("standard error of break_probability"),
    "mean_cycles": Variable("mean number of passes up to the break, if the history repeats"),
    "mean_cycles_error": Variable("standard error of mean_cycles"),
    "survival": Variable("share of the chains still intact", ("time",)),
    "cumulative_hazard": Variable("minus the natural logarithm of survival", ("time",)),
    "bond_frequency": Variable("share of the breaks at this bond", ("bond",)),
    **VERDICT,
    "time": Variable("time", ("time",), "s"),
    "tension": Variable("tension", ("time",), "N"),
    "flow": Variable("drag of the flow", ("time",), "N"),
    "bond": Variable("bond number", ("bond",)),
}


class _Outcome(NamedTuple):
    curve: RateCurve
    times: Array  # that show its survival well
    row: dict[str, Any]  # all but the survival


class _Passage:
    """A law along a history. `corrected` is given the law's logarithms, by load and bond."""

    def __init__(
        self, law: SlowLaw, corrected: Callable[[Array], Corrected], history: History
    ) -> None:
        self._curve = _rate_curve(law, corrected, history)
        self._exposure = exposure = Exposure(self._curve, history, _ONE)
        breaks = np.sort(exposure.breaks(_LOADS * _EACH, WHOLE).loads.ravel())
        self.loads = breaks.reshape(_LOADS, _EACH).mean(axis=1)  # equally likely, and rising
        settled = law.settled(self.loads)
        self.rates = corrected(settled.logs)
        self._H, self._lag_error = exposure.hazards[0, -1], exposure.lag_error()[0]

        self.doubts: dict[Reason, float] = defaultdict(float)
        lived = exposure.lived.loads
        if lived.max() > law.greatest or lived.min() < law.least:
            self.doubts[OVERLOADED] = 1
        if (
            self._lag_error > _MOST_LAG
            or chance_error(self._H, self._lag_error) > LARGEST_LAG_ERROR
        ):
            self.doubts[TOO_FAST] = 1
        for why in (why for reasons in settled.reasons for why in reasons):
            self.doubts[why] += 1 / _LOADS

    def doubt_outside(self, why: Reason, si: bool, name: str = "") -> None:
        """Give a reason for the breaks that the source does not cover, with their loads."""
        if len(loads := self.loads[self.rates.outside]):
            unit = unit_for(FORCE, loads, si)
            span = " to ".join(dict.fromkeys(unit.text(load, 3) for load in loads[[0, -1]]))
            self.doubts[why.with_figures(name + span)] = len(loads) / _LOADS

    def outcome(self, rate_error: float, judged: dict[str, Any]) -> _Outcome:
        chance = -np.expm1(-self._H)
        rel_error = chance_error(self._H, np.hypot(rate_error, self._lag_error))
        with np.errstate(divide="ignore", over="ignore"):
            cycles = 1 / chance
        row = {
            "break_probability": chance,
            "break_probability_error": chance * rel_error,
            "mean_cycles": cycles,
            "mean_cycles_error": cycles * max(rel_error, 1e-300),
            "bond_frequency": special.softmax(self.rates.logs, axis=1).mean(axis=0),
        }
        shown = self._exposure.when(_SHOWN * _LAST_SHOWN / max(self._H, _LAST_SHOWN), WHOLE)
        return _Outcome(self._curve, shown.times.ravel(), row | judged)


def _rate_curve(
    law: SlowLaw, corrected: Callable[[Array], Corrected], history: History
) -> RateCurve:
    asked: dict[float, float] = {}  # the lag at each load

    def whole_rate(loads: Array) -> Array:
        logs, lags, _ = law.settled(loads)
        asked.update(zip(loads, lags, strict=True))
        return log_sums(corrected(logs).logs)

    low, high = np.clip([history.loads.min(), history.loads.max()], law.least, law.greatest)
    if high - low <= 1e-9 * abs(high):
        logs = whole_rate(loads := np.array([(low + high) / 2]))
    else:
        logs = interpolated(whole_rate, low, high)(loads := np.linspace(low, high, _TABLE))
    known, lags = np.array(sorted(asked.items())).T
    return RateCurve(loads, logs, np.exp(np.interp(loads, known, np.log(lags + 1e-300))))


def _of_chain(family: Family, load: str, history: History, si: bool) -> _Outcome:
    cell, holds_b = family.cell, family.cell.kind.closed and has_auto_b(family.cell)
    if load == "flow" and cell.kind.closed:
        raise InputError(f"a flow needs a free end, and ends={cell.ends!r} has none")
    if holds_b:  # such a chain has no b at low loads, where it always heals
        cell = max(family.cells, key=lambda each: (not has_auto_b(each), thresholds(each).min()))
    cell = cell._replace(**{load: 0.0}, loading_rate=0.0, speed=0.0)  # type: ignore[arg-type]
    check_unloaded(cell)

    def by_theory(simulated: Cell) -> Array:
        return np.asarray(ChainLaw(simulated, "tension").log_rates(_ONE * simulated.tension)[0])

    correction = Correction(cell, family.simulated, by_theory)
    is_special = special_mask(cell, bond_count(cell.ends, cell.M))
    law = ChainLaw(cell, load)
    passage = _Passage(law, lambda logs: correction.of(cell.M, logs, is_special), history)
    passage.doubt_outside(OUTSIDE, si, f"a {load} of ")
    for why in correction.doubts_removed_for(cell.M):
        passage.doubts.pop(why, None)
    if holds_b and SHORT_OF_TOP in passage.doubts:
        passage.doubts[NO_AUTO_B] = passage.doubts.pop(SHORT_OF_TOP)
    classes = special.softmax(np.maximum(by_class(passage.rates.logs, is_special), NEVER), axis=1)
    error = (classes * passage.rates.errors).sum(axis=1).mean()
    return passage.outcome(error, correction.verdict(passage.doubts))


def _of_fit(fit: Fit, history: History) -> _Outcome:
    law = fit._rate.law
    measured = log_sums(law.log_rates(fit._measured_forces()))

    def as_they_are(logs: Array) -> Corrected:
        whole = log_sums(logs)
        outside = (whole < measured.min() - MARGIN) | (whole > measured.max() + MARGIN)
        return Corrected(logs, np.zeros((len(logs), 2)), outside)

    passage = _Passage(law, as_they_are, history)
    passage.doubt_outside(_UNMEASURED, fit._model.si)
    flag = None if fit.reliable else _POOR_FIT.with_figures(fit.note)
    judged = verdict("fit", passage.doubts, flag, _NO_LAG if fit.spec is None else None)
    return passage.outcome(fit._error_at(passage.loads), judged)


def _with_survival(
    outcomes: list[_Outcome | InputError], load: str, history: History
) -> tuple[list[dict[str, Any] | InputError], dict[str, Array]]:
    """The rows, and the coordinates that they share. The times show every survival curve."""
    found = [each for each in outcomes if isinstance(each, _Outcome)]
    added = np.sort(np.concatenate([each.times for each in found]))
    even = np.linspace(history.times[0], history.times[-1], 101)
    history = history.with_corners(np.append(added[:: 1 + len(added) // _MOST_TIMES], even))
    count = min(len(history.times), max(_MOST_VALUES // len(outcomes), 2))
    kept = np.linspace(0, len(history.times) - 1, count).round().astype(int)
    for each in found:
        hazards = Exposure(each.curve, history, _ONE).hazards[0, kept]
        each.row.update(survival=np.exp(-hazards), cumulative_hazard=hazards)
    bonds = np.arange(max(len(each.row["bond_frequency"]) for each in found)) + 1
    rows = [each.row if isinstance(each, _Outcome) else each for each in outcomes]
    return rows, {"time": history.times[kept], load: history.loads[kept], "bond": bonds}


@usual_float_errors
def under_load(source: Any, history: Any) -> xr.Dataset:
    """Find whether, when and where a chain breaks under a load that changes in time.

    At each moment the chain breaks at the settled rate of that moment's load. A warning is logged
    if the result is not `reliable`, as when the load changes too fast for that.

    Parameters
    ----------
    source : xarray.Dataset, Sweep or Fit
        The chain. A dataset's simulated rates correct the theory, a `Sweep` stands for the theory
        alone, and a result of `fit` gives its fitted rate. The history takes the place of the
        source's own value of that load, and of any ramp.
    history : mapping, pandas.DataFrame or path
        The column `time`, and either `tension` or `flow`, joined by straight lines. A time that is
        given twice is a jump. If the source has units, they stand in the headings, as in
        "time [us]", or with a mapping's values.

    Returns
    -------
    xarray.Dataset
        Over the source's other dimensions: `break_probability` in one pass, and `mean_cycles` if
        the history repeats, each with its `_error`; `survival` and `cumulative_hazard` along
        `time`; `bond_frequency`; and `source`, `reliable` and `note`. `plot` draws it.
    """
    if isinstance(source, Fit):
        load, read = read_history(history, si := source._model.si)
        if load == "flow":
            raise InputError("a fit knows only the tension: for a flow, give a Sweep of the chain")
        rows, own = _with_survival([_of_fit(source, read)], load, read)
        return assembled(rows, _variables(load), own, si)
    chains = Source(source)
    load, read = read_history(history, chains.si)
    families = Families(chains, load)
    outcomes = families.each(lambda family: _of_chain(family, load, read, chains.si))
    rows, own = _with_survival(outcomes, load, read)
    return families.result(rows, _variables(load), own)


def _variables(load: str) -> dict[str, Variable]:
    other = "flow" if load == "tension" else "tension"
    return {name: variable for name, variable in _VARIABLES.items() if name != other}
