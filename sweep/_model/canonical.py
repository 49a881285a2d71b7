"""The one cell that stands for a chain, however its arguments were written.

A cell's noise is keyed by its fields. So here names are dropped, "middle", "last" and b="auto"
become numbers, and a `Bond` that factors could describe becomes those factors. Nothing is refused:
the checks find what is impossible.
"""

import math
from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from decimal import ROUND_CEILING, Context
from functools import lru_cache
from typing import Any

import numpy as np

from sweep._bonds import auto_b
from sweep._bonds.bond import AUTO, Bond, is_harmonic
from sweep._bonds.chain_bonds import Bonds
from sweep._errors import InputError
from sweep._model.cell import BY_BOND, PARAMETERS, STIFFNESS_RANGE, THRESHOLD_RANGE, Cell
from sweep._model.chain import Chain, kinds_of_bond, thresholds
from sweep._model.checks import FURTHEST_ANHARMONIC, check_arguments
from sweep._model.springs import bond_count
from sweep._values import significant


def canonical_cell(arguments: Mapping[str, Any]) -> Cell:
    """The cell of a grid's arguments, each of which has one value."""
    given, count = dict(arguments), bond_count(arguments["ends"], arguments["M"])
    numbers = {"middle": (count + 1) // 2, "last": count}
    for name in BY_BOND:
        own = [
            (numbers.get(n, n), x) for n, x in given[name].items() if x != PARAMETERS[name].usual
        ]
        given[name] = tuple(sorted(own))
    cell = Cell(**given)
    if cell.bonds:
        cell = cell._replace(bonds=tuple((n, _rounded(bond)) for n, bond in cell.bonds))
    if isinstance(cell.potential, Bond):
        cell = _with_backbone(cell, _rounded(cell.potential))
    if cell.depth is not None and is_harmonic(cell.potential):
        cell = cell._replace(depth=None)
    if not cell.kind.harmonic:
        cell = cell._replace(breaks_on="extension")
    if cell.b == AUTO or any(bond.b == AUTO for _, bond in cell.bonds):
        cell = _with_b_chosen(cell)
    return _with_factors(cell) if cell.bonds else cell


def _rounded(bond: Bond) -> Bond:
    """A bond without its name, and with only the digits that identify a cell."""
    return Bond(bond.potential, *map(significant, (bond.kappa, bond.depth, bond.b)))


def _with_backbone(cell: Cell, bond: Bond) -> Cell:
    return cell._replace(potential=bond.potential, kappa=bond.kappa, depth=bond.depth, b=bond.b)


def _time_at(chain: Chain, loaded: Bonds) -> float:
    """When a chain's ramp has loaded its bonds so."""
    if chain.speed:
        return float((loaded.rest - chain.bonds.rest).sum() / chain.speed)
    return float((loaded.tension - chain.bonds.tension)[0] / chain.loading_rate)


@lru_cache(maxsize=2**17)
def _with_b_chosen(cell: Cell) -> Cell:
    """A cell with a number for each b="auto" that has one, rounded up to three digits."""
    try:
        chain = check_arguments(cell)
    except InputError:
        return cell
    kinds, which = kinds_of_bond(cell)
    auto = np.array([bond.b == AUTO for bond in kinds])[which]
    bonds, b, closed = chain.bonds, thresholds(cell) / cell.length_unit, chain.kind.closed
    if chain.kind.ramped and auto.any():
        bonds = auto_b.loaded_until_breaks(bonds, b, auto, closed, lambda now: _time_at(chain, now))
    chosen = {cell.backbone: replace(cell.backbone, b=math.inf)}  # if every bond is an exception
    found = auto_b.thresholds_for(bonds, b, auto, which, closed)
    for i, bond in enumerate(kinds):
        chosen[bond] = bond
        if not math.isnan(own := found.get(i, math.nan) * cell.length_unit):
            rounded = float(Context(3, ROUND_CEILING).create_decimal_from_float(own))
            chosen[bond] = replace(bond, b=min(rounded, getattr(bond.potential, "end", math.inf)))
    exceptions = tuple((number, chosen[bond]) for number, bond in cell.bonds)
    return _with_backbone(cell, chosen[cell.backbone])._replace(bonds=exceptions)


def _factors_for(cell: Cell, bond: Bond) -> tuple[float, float] | None:
    """The factors of `stiffness` and `threshold` that would make this bond, if there are any."""
    if bond.potential != cell.potential or AUTO in (bond.b, cell.b) or math.isinf(cell.b):
        return None
    stiffness, threshold = significant(bond.kappa / cell.kappa), significant(bond.b / cell.b)
    if bond.depth and not math.isclose(bond.depth, (cell.depth or 0) * stiffness, rel_tol=1e-11):
        return None
    furthest = THRESHOLD_RANGE[1] if is_harmonic(bond) else FURTHEST_ANHARMONIC
    in_range = STIFFNESS_RANGE[0] <= stiffness <= STIFFNESS_RANGE[1]
    return (
        (stiffness, threshold) if in_range and THRESHOLD_RANGE[0] <= threshold <= furthest else None
    )


def _with_factors(cell: Cell) -> Cell:
    """A cell with factors in place of each exception that they can describe."""
    named = Counter(cell.special_bonds)
    kept, stiffness, threshold = [], list(cell.stiffness), list(cell.threshold)
    for number, bond in cell.bonds:
        alone = named[number] == 1 and number <= bond_count(cell.ends, cell.M)
        if not (alone and (factors := _factors_for(cell, bond))):
            kept.append((number, bond))
            continue
        for listed, factor in zip((stiffness, threshold), factors, strict=True):
            if factor != 1:
                listed.append((number, factor))
    return cell._replace(
        bonds=tuple(kept), stiffness=tuple(sorted(stiffness)), threshold=tuple(sorted(threshold))
    )
