"""`fit`: from its arguments to a model and a start, and from there to the best values."""

import math
import re
from collections.abc import Iterable, Mapping
from fractions import Fraction
from typing import Any

import numpy as np

from sweep import _values as v
from sweep._errors import InputError
from sweep._fitting.chains import ChainModel
from sweep._fitting.likelihood import Likelihood
from sweep._fitting.measurements import read_measurements
from sweep._fitting.model import BELL, DHS, Formula, Model, Values
from sweep._fitting.result import Fit
from sweep._fitting.search import Search
from sweep._fitting.uncertainty import Uncertainty
from sweep._model.grid import is_si
from sweep._numerics import Array, usual_float_errors
from sweep._spec.model import Sweep
from sweep._units.dimensions import ENERGY, TEMPERATURE
from sweep._units.quantities import bare_value, errors_in_si, in_si
from sweep._units.temperature import with_kT

_ROUNDS = 3  # of the search, each from a better point that a profile has found


def _formula(name: Any, temperature: Any, kT: Any) -> Formula:
    if not isinstance(name, str):
        raise InputError(f"model: needs {BELL!r}, {DHS!r} or a sweep.Sweep, not {name!r:.60}")
    name = v.parsed("model", v.choice(BELL, DHS), name)
    given, si = in_si(
        {"temperature": temperature, "kT": kT}, {"temperature": TEMPERATURE, "kT": ENERGY}
    )
    if (kT := with_kT(given, si)["kT"]) is None:
        raise InputError(f"a formula needs temperature, such as {TEMPERATURE.example!r}, or kT")
    return Formula(name, v.parsed("kT", v.positive, kT), si)


def _fixed_values(model: Model, fixed: Any) -> dict[str, float]:
    if not isinstance(fixed, Mapping):
        raise InputError(f"fixed: needs a mapping of names to values, not {fixed!r:.60}")
    values = {}
    for name, value in fixed.items():
        dimension, positive = model.parameter(name)
        if isinstance(value, str) and re.fullmatch(r"\d/[1-9]", value.strip()):  # as in nu = 2/3
            value = Fraction(value)
        if isinstance(value, str) and name == "barrier":
            value = value.strip().removesuffix("kT")
        if dimension:
            value = bare_value(name, value, dimension, "the model", model.si)
        values[name] = v.parsed(name, v.positive if positive else v.number, value)
    return values


def _free_names(model: Model, free: Any, fixed: Values) -> list[str]:
    needed = [name for name in model.parameters if name not in fixed and name != "nu"]
    if free is None and isinstance(model, Formula):
        return needed
    if not isinstance(free, Iterable):
        raise InputError(f"free: name what varies, from {', '.join(model.parameters)}")
    given = free.replace(",", " ").split() if isinstance(free, str) else list(free)
    if given == ["nu"] and isinstance(model, Formula):
        given = [*needed, "nu"]
    for name in [*given, *model.parameters]:
        model.parameter(name)
        if name in given and name in fixed:
            raise InputError(f"{name} is both free and fixed: name it once")
        if isinstance(model, Formula) and name in needed and name not in given:
            raise InputError(f"{name} has no value: name it in free, or give it in fixed")
        if isinstance(model, ChainModel) and name in given and name not in model.start:
            raise InputError(f"{name} is 'auto': give the model a number to start from")
    return list(dict.fromkeys(given))


def _free_and_fixed(model: Model, free: Any, fixed: Any) -> tuple[list[str], Values]:
    """The names that vary, and the values that were fixed."""
    values = _fixed_values(model, {} if fixed is None else fixed)
    return _free_names(model, free, values), values


def _bell_fit(likelihood: Likelihood, model: Model) -> tuple[Values, Array]:
    """The values of a Bell fit, and its hazards at the breaks. It starts from a constant rate."""
    data, bell = likelihood.data, Formula(BELL, model.kT, model.si)
    time = likelihood.terms(bell.rate({"x": 0, "log_k0": 0})).H.sum()
    if not 0 < time < math.inf:
        raise InputError("every row ends at its lower limit, so there is no rate to fit")
    start = {"x": 0, "log_k0": math.log(data.broken.sum() / time)}
    search = Search(likelihood, bell, start, list(start))
    best = search.peak(search.start).at
    return search.values(best), search.log_hazards(best)


def _from_possible_start(
    likelihood: Likelihood, model: Model, values: Values, free: list[str]
) -> Search:
    search = Search(likelihood, model, values, free)
    if (at := search.possible(search.start)) is not None:
        return Search(likelihood, model, search.values(at), free)
    try:
        with errors_in_si(model.si):
            rate = model.rate(values)
        likelihood.terms(rate)
    except InputError as error:
        raise InputError(f"the fit cannot start from its values or near them: {error}") from None
    raise InputError("the model has no finite likelihood at its values or near them: check them")


def _search_of_formula(
    likelihood: Likelihood, model: Formula, free: list[str], fixed: Values
) -> tuple[Search, Array]:
    """The search, and the hazards to begin with, which are those of a Bell fit."""
    bell, target = _bell_fit(likelihood, model)
    guess = model.guess(bell, likelihood.greatest_force or 1) | dict(fixed)
    return _from_possible_start(likelihood, model, guess, free), target


def _search_of_chain(
    likelihood: Likelihood, model: ChainModel, free: list[str], fixed: Values
) -> tuple[Search, Array]:
    """As for a formula. In the Bell fit, each wall has the loading rate of its break."""
    search = _from_possible_start(likelihood, model, model.start | dict(fixed), free)
    data, start = likelihood.data, search.values(search.start)
    rates = model.rate(start).loading_rates(data)
    as_ramps = data._replace(loading_rate=rates, speed=np.zeros_like(rates))
    target = _bell_fit(Likelihood(as_ramps), model)[1]
    if model.chosen_b(start):  # it moves in steps, so it is chosen near the best fit, and then held
        start = search.values(search.peak(search.start, target).at)
        search = Search(likelihood, model, start | model.chosen_b(start), free)
    return search, target


def _best_fit(search: Search, target: Array) -> Fit:
    at = search.peak(search.start, target).at
    for _ in range(_ROUNDS):
        if not (found := Uncertainty(search, search.peak(at))).has_found_higher:
            break
        at = search.highest_at
    return Fit(found)


@usual_float_errors
def fit(
    data: Any,
    model: str | Sweep,
    *,
    free: Iterable[str] | None = None,
    fixed: Mapping[str, Any] | None = None,
    temperature: Any = None,
    kT: Any = None,
    **columns: Any,
) -> Fit:
    """Fit a formula or a chain to measured rupture forces and lifetimes, by maximum likelihood.

    Parameters
    ----------
    data : pandas.DataFrame or path
        A row for each pull or hold, with units in the headings, as in "force [pN]". Each row has a
        `force`, and a `loading_rate`, a `speed` or a `lifetime`. `broken` is false where the bond
        survived. Breaks outside `min_force`, `max_force` and `min_time` were never listed. `count`
        copies could each have broken, and rows of one `group` are not independent.
    model : "bell", "dhs" or Sweep
        Bell's formula has `x` and `log_k0`. That of Dudko, Hummer and Szabo adds the `barrier` in
        kT, and `nu`, which is 1/2 unless it is `free` or `fixed`. A `Sweep` of one chain gives the
        values to start from, and its own load is ignored.
    free : list of str
        What varies in a chain, by the names of dimensions, such as ``["depth", "alpha"]``.
    fixed : mapping
        Parameters to hold, with their values.
    temperature, kT
        For a formula, one of these.
    **columns
        For any column, another heading, one value for all rows, or None to leave it out:
        ``group="recording"``, ``min_force="16 pN"``, ``max_force=None``.

    Returns
    -------
    Fit
        It prints as a table. `values` and `errors` map names to numbers, in SI or plain. `reliable`
        is false if `note` gives a reason. It has `log_likelihood`, `aic`, `ks_statistic` and
        `ks_pvalue`, and the methods `interval`, `rate`, `log_likelihood_at`, `table` and `plot`.
        `bell` has the `x` and `log_k0` that the fitted rate has at the measured forces. For a
        chain, `spec` is the best `Sweep`, under the measured loads.
    """
    if not isinstance(model, Sweep):
        formula = _formula(model, temperature, kT)
        likelihood = Likelihood(read_measurements(data, columns, formula.si))
        names, values = _free_and_fixed(formula, free, fixed)
        return _best_fit(*_search_of_formula(likelihood, formula, names, values))
    if temperature is not None or kT is not None:
        raise InputError("a chain has its own temperature: leave out temperature and kT")
    likelihood = Likelihood(read_measurements(data, columns, is_si(model)))
    with errors_in_si(is_si(model)):
        chain = ChainModel(model, likelihood.data)
    names, values = _free_and_fixed(chain, free, fixed)
    return _best_fit(*_search_of_chain(likelihood, chain, names, values))
