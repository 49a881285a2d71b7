"""The one cell that stands for a chain, however its arguments were written.

A cell's noise is keyed by its fields. So here names are dropped, places and b="auto"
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

from sweep._bonds.arguments import AUTO
from sweep._bonds.auto_b import Thresholds
from sweep._bonds.bond import Bond, at_temperature, is_harmonic
from sweep._bonds.families import rounded
from sweep._bonds.potentials import WORM_LIKE
from sweep._errors import InputError
from sweep._model.cell import BY_BOND, PARAMETERS, STIFFNESS_RANGE, THRESHOLD_RANGE, Cell
from sweep._model.chain import kinds_of_bond, reduced, thresholds
from sweep._model.checks import FURTHEST_ANHARMONIC, check_arguments
from sweep._model.places import numbers_at
from sweep._model.ramp import reduced_ramp
from sweep._model.springs import bond_count
from sweep._numerics import Array
from sweep._values import CELL_DIGITS, significant


def canonical_cell(arguments: Mapping[str, Any]) -> Cell:
    """The cell of a grid's arguments, each of which has one value."""
    cell = spelled_out(arguments, CELL_DIGITS)
    return with_factors(_with_b_chosen(cell) if has_auto_b(cell) else cell, CELL_DIGITS)


def spelled_out(arguments: Mapping[str, Any], digits: int) -> Cell:
    """The first step: a cell with so many digits, which may still have b="auto"."""
    given = {name: significant(value, digits) for name, value in arguments.items()}
    count = bond_count(given["ends"], given["M"])

    def settled(value: Any) -> Any:
        if isinstance(value, Bond):
            return rounded(at_temperature(value, given["kT"]), digits)
        return significant(value, digits)

    for name in BY_BOND:
        own = {place: settled(value) for place, value in given[name].items()}
        differing = [(place, x) for place, x in own.items() if x != PARAMETERS[name].usual]
        given[name] = tuple(
            sorted((n, x) for place, x in differing for n in numbers_at(place, count))
        )
    cell = Cell(**given)
    if isinstance(cell.potential, Bond):
        cell = _with_backbone(cell, settled(cell.potential))
    if cell.potential == WORM_LIKE:
        cell = _with_linkers_as_exceptions(cell, count)
    if cell.depth is not None and is_harmonic(cell.potential):
        cell = cell._replace(depth=None)
    return cell if cell.kind.harmonic else cell._replace(breaks_on="extension")


def _with_linkers_as_exceptions(cell: Cell, count: int) -> Cell:
    """The same chain with its stiffest bond as the backbone, whose kappa sets the reduced units."""
    others = [bond for _, bond in cell.bonds if bond.potential != WORM_LIKE]
    if not others:
        return cell
    backbone, named = max(others, key=lambda bond: bond.kappa), dict(cell.bonds)
    linkers = [(n, cell.backbone) for n in range(1, count + 1) if n not in named]
    is_sound = len(named) == len(cell.bonds) and max(named) <= count  # or the checks must see it
    kept = [(n, bond) for n, bond in cell.bonds if bond != backbone or not is_sound]
    return _with_backbone(cell, backbone)._replace(bonds=tuple(sorted(kept + linkers)))


def _with_backbone(cell: Cell, bond: Bond) -> Cell:
    return cell._replace(potential=bond.potential, kappa=bond.kappa, depth=bond.depth, b=bond.b)


def has_auto_b(cell: Cell) -> bool:
    return cell.b == AUTO or any(bond.b == AUTO for _, bond in cell.bonds)


def chosen_b(cell: Cell, values: Array) -> Array:
    """What b="auto" stands for, by each of these values of `cell.load` and by kind of bond.

    It is rounded up to three digits, and is NaN where there is none, or where b was given. The cell
    passes `check_arguments` with each of the values.
    """
    chain, (kinds, which) = reduced(cell), kinds_of_bond(cell)
    chosen = np.full((len(values), len(kinds)), np.nan)
    if not (auto := np.array([bond.b == AUTO for bond in kinds])[which]).any():
        return chosen
    rule = Thresholds(chain.bonds, thresholds(cell) / cell.length_unit, auto, chain.kind.closed)
    forces = values / cell.force_unit
    if chain.kind.ramped:
        time_at, slower = reduced_ramp(chain).time_at, getattr(cell, cell.load) / values
        start = np.full(len(values), chain.tension)
        forces = rule.forces_at_first_breaks(start, lambda now: time_at(now) * slower)
    up = Context(3, ROUND_CEILING).create_decimal_from_float
    for kind, found in rule.of_kinds(which, forces).items():
        rounded_up = [float(up(b)) for b in (found * cell.length_unit).tolist()]
        chosen[:, kind] = np.minimum(rounded_up, getattr(kinds[kind].potential, "end", math.inf))
    return chosen


def with_b(cell: Cell, chosen: Array) -> Cell:
    """A cell with one row of `chosen_b`."""
    bonds = {cell.backbone: replace(cell.backbone, b=math.inf)}  # if every bond is an exception
    for bond, b in zip(kinds_of_bond(cell)[0], chosen.tolist(), strict=True):
        bonds[bond] = bond if math.isnan(b) else replace(bond, b=b)
    exceptions = tuple((number, bonds[bond]) for number, bond in cell.bonds)
    return _with_backbone(cell, bonds[cell.backbone])._replace(bonds=exceptions)


@lru_cache(maxsize=2**17)
def _with_b_chosen(cell: Cell) -> Cell:
    try:
        check_arguments(cell)
    except InputError:
        return cell
    return with_b(cell, chosen_b(cell, np.array([getattr(cell, cell.load)]))[0])


def _factors_for(cell: Cell, bond: Bond, digits: int) -> tuple[float, float] | None:
    """The factors of `stiffness` and `threshold` that would make this bond, if there are any."""
    if bond.potential != cell.potential or AUTO in (bond.b, cell.b) or math.isinf(cell.b):
        return None
    stiffness = significant(bond.kappa / cell.kappa, digits)
    threshold = significant(bond.b / cell.b, digits)
    if bond.depth and not math.isclose(bond.depth, (cell.depth or 0) * stiffness, rel_tol=1e-11):
        return None
    furthest = THRESHOLD_RANGE[1] if is_harmonic(bond) else FURTHEST_ANHARMONIC
    in_range = STIFFNESS_RANGE[0] <= stiffness <= STIFFNESS_RANGE[1]
    return (
        (stiffness, threshold) if in_range and THRESHOLD_RANGE[0] <= threshold <= furthest else None
    )


def with_factors(cell: Cell, digits: int) -> Cell:
    """The last step: factors in place of each exception that they can describe."""
    if not cell.bonds:
        return cell
    named = Counter(cell.special_bonds)
    kept, stiffness, threshold = [], list(cell.stiffness), list(cell.threshold)
    for number, bond in cell.bonds:
        alone = named[number] == 1 and number <= bond_count(cell.ends, cell.M)
        if not (alone and (factors := _factors_for(cell, bond, digits))):
            kept.append((number, bond))
            continue
        for listed, factor in zip((stiffness, threshold), factors, strict=True):
            if factor != 1:
                listed.append((number, factor))
    return cell._replace(
        bonds=tuple(kept), stiffness=tuple(sorted(stiffness)), threshold=tuple(sorted(threshold))
    )
