"""Refuse a chain that cannot exist, or that no method can simulate."""

import itertools

import numpy as np

from sweep._bonds.arguments import AUTO
from sweep._bonds.bond import Bond, is_harmonic
from sweep._bonds.potentials import WORM_LIKE
from sweep._errors import InputError, SizeError
from sweep._model.cell import BY_BOND, STIFFNESS_RANGE, Cell
from sweep._model.chain import Chain, drag, kinds_of_bond, reduced, slack_bonds, thresholds
from sweep._model.springs import ENDS, bond_count
from sweep._reasons import TooStrong, TooWeak

# Gaps in thermal lengths that float32 kernels resolve: barriers of 5e-11 to 5e7 kT.
_GAP_RANGE = (1e-5, 1e4)
# The next three are far wider than any physical value, and catch units that do not agree.
_DEPTH_RANGE = (0.01, 1e7)  # kT
_FASTEST_RAMP = 1e12  # in reduced units
_SHORTEST_STEP = 1e-12  # of a bond's relaxation time, or of its time to break if that is less
FURTHEST_ANHARMONIC = 100  # times b: a larger factor was surely meant to make a cantilever
_KAPPA_RANGE = (1e-7, 1e4)  # of a `Bond` over the backbone's, unless the chain is Gaussian
_PERSISTENCE_LENGTHS = (0.5, 1e6)  # in a worm-like linker's contour length
_PERSISTENCE_RANGE = (0.1, 1e6)  # thermal lengths: float32 kernels resolve no more rigid linker
_LONGEST_IN_FLOW = 10_000  # beads, unless the chain is Gaussian: each bond has tables of its own


def exists(cell: Cell) -> bool:
    """Whether a cell passes `check`."""
    try:
        check(cell)
    except InputError:
        return False
    return True


def check_arguments(cell: Cell) -> Chain:
    """The part of `check` that holds whatever b="auto" stands for. Returns the chain."""
    check_bonds(cell)
    if not all(1e-150 < unit < 1e150 for unit in (cell.time_unit, cell.length_unit)):
        raise SizeError(f"{_units(cell)} are too far apart in size: choose other units")
    _check_potentials(cell)
    _check_load(cell)
    _check_ramp(cell, chain := reduced(cell))
    return chain


def _units(cell: Cell) -> str:
    return f"kappa={cell.kappa:g}, zeta={cell.zeta:g}, kT={cell.kT:g}"


def check(cell: Cell) -> None:
    """Raise an `InputError` that names the cause, unless the cell is a possible chain."""
    _check_gaps(cell, chain := check_arguments(cell))
    if cell.dt == 0:
        return
    limit = 2 / chain.springs.fastest_rate * cell.time_unit
    if cell.kind.gaussian and cell.dt >= limit * (1 - 1e-9):
        raise SizeError(
            f"dt={cell.dt:g} is unstable for {cell.ends} M={cell.M}, kappa={cell.kappa:g}, "
            f"zeta={cell.zeta:g}: it must be below {limit:.4g} (or 0, for continuous time)"
        )
    if chain.dt < _SHORTEST_STEP * min(1, chain.gaps.min() ** 2):
        raise SizeError(f"dt={cell.dt:g} is too small to resolve for {_units(cell)}: use dt=0")


def check_bonds(cell: Cell) -> None:
    """The chain must have a bond, and every bond that a factor names."""
    fewest, bonds = ENDS[cell.ends].fewest_beads, bond_count(cell.ends, cell.M)
    if fewest > cell.M:
        raise InputError(f"M={cell.M} is too few for ends={cell.ends!r}: use M={fewest} or more")
    for name in BY_BOND:
        named = [number for number, _ in getattr(cell, name)]
        if named and named[-1] > bonds:
            raise InputError(
                f"{name} names bond {named[-1]}, but the {cell.ends} chain with M={cell.M} "
                f"has only bonds 1 to {bonds}: name one of those, or sweep that M apart"
            )
        if twice := [a for a, b in itertools.pairwise(named) if a == b]:
            raise InputError(
                f"{name} names bond {twice[0]} twice in the {cell.ends} chain with M={cell.M}: "
                "name it once, or sweep that M apart"
            )


def _check_potentials(cell: Cell) -> None:
    """A potential that levels off needs a depth, and each bond's numbers must be in range."""
    (kinds, which), (low, high) = kinds_of_bond(cell), _DEPTH_RANGE
    softest, stiffest = STIFFNESS_RANGE if cell.kind.gaussian else _KAPPA_RANGE
    for bond in kinds:
        if bond.potential == WORM_LIKE:
            if cell.potential != WORM_LIKE:  # or else nothing can break, which is refused later
                _check_linker(cell, bond)
            continue
        if not softest <= bond.kappa / cell.kappa <= stiffest:
            raise SizeError(
                f"a bond's kappa={bond.kappa:g} is not between {softest:g} and {stiffest:g} times "
                f"the chain's kappa={cell.kappa:g}: check that their units agree"
            )
        if is_harmonic(bond) and bond.b == AUTO:
            raise InputError(f"b={AUTO!r} needs a barrier, and a harmonic bond has none: give b")
        if is_harmonic(bond) or not isinstance(bond.potential, str):
            continue
        if bond.depth is None:
            raise InputError(
                f"potential={bond.potential!r} needs depth, the energy that parts a bond for good"
            )
        if not low <= bond.depth / cell.kT <= high:
            raise SizeError(
                f"depth={bond.depth:g} is {bond.depth / cell.kT:.3g} kT, outside {low:g} to "
                f"{high:g}: check that its unit is that of kT"
            )
    for number, factor in cell.threshold:
        bond, given = kinds[which[number - 1]], f"threshold={factor:g} for bond {number}"
        if bond.b == AUTO:
            raise InputError(f"{given} has no b to multiply, as that is {AUTO!r}: give b")
        if not isinstance(bond.potential, str) and factor * bond.b > bond.potential.end * 1.000001:
            raise InputError(f"{given} puts b beyond its table's last point: lower it")
        if factor > FURTHEST_ANHARMONIC and not is_harmonic(bond) and bond.b < np.inf:
            raise InputError(
                f"{given} is above the limit of {FURTHEST_ANHARMONIC} with "
                f"potential={bond.potential!r}: an anharmonic bond yields however far its "
                f"threshold is, so for a cantilever give bonds={{{number}: Bond.hooke(kappa, inf)}}"
            )


def _check_linker(cell: Cell, linker: Bond) -> None:
    """A worm-like linker may be far softer than any other bond, as tension stiffens it."""
    count = linker.depth / cell.kT
    persistence = (1.5 * linker.depth / linker.kappa) ** 0.5 / count / cell.length_unit
    sizes = {
        "contour_length over its persistence_length": (count, _PERSISTENCE_LENGTHS),
        "persistence_length over sqrt(kT/kappa) of the bonds": (persistence, _PERSISTENCE_RANGE),
    }
    for name, (size, (low, high)) in sizes.items():
        if not low <= size <= high:
            raise InputError(
                f"a worm-like linker's {name} is {size:.3g}, outside {low:g} to {high:g}: check "
                "the order of its lengths, and their units"
            )


def _bond_at(cell: Cell, number: int) -> Bond:
    """The `Bond` that has this number, before any factor changes it."""
    return dict(cell.bonds).get(number, cell.backbone)


def _load(cell: Cell, bond: int) -> str:
    """The arguments that load a bond, for a message."""
    if not cell.flow:
        return f"tension={cell.tension:g}"
    total = cell.tension + drag(cell)[bond]
    causes = f"M={cell.M}, flow={cell.flow:g} and tension={cell.tension:g}"
    return f"the tension of {total:g}, from {causes},"


def _check_load(cell: Cell) -> None:
    """A flow needs a free end, and every bond must be able to carry its tension."""
    if cell.flow and cell.kind.closed:
        raise SizeError(
            f"flow={cell.flow:g} needs a free end, and ends={cell.ends!r} has none: use "
            "ends='open' or 'tethered'"
        )
    if cell.flow and cell.M > _LONGEST_IN_FLOW and not cell.kind.gaussian:
        raise InputError(
            f"M={cell.M} is above the limit of {_LONGEST_IN_FLOW:,} for a flow with anharmonic "
            "bonds or a mass: use a shorter chain"
        )
    greatest = slack_bonds(cell).greatest_tension * cell.force_unit
    worst = int((cell.tension + drag(cell) - greatest).argmax())
    if cell.tension + drag(cell)[worst] >= greatest[worst] * (1 - 1e-9):
        bond = _bond_at(cell, worst + 1)
        depth = f", depth={bond.depth:g}" if bond.depth else ""
        why = (
            f"{_load(cell, worst)} is above the greatest that bond {worst + 1} can carry with "
            f"potential={bond.potential!r}, kappa={bond.kappa:g}{depth}: it must be below "
            f"{greatest[worst]:.6g}"
        )
        raise SizeError(TooStrong(why))


def _check_gaps(cell: Cell, chain: Chain) -> None:
    """Every bond must rest short of its threshold, by a distance that the kernels resolve."""
    for number, own in (*cell.bonds, (0, cell.backbone)):
        if own.b == AUTO:
            raise SizeError(TooWeak(_no_auto_b(cell, number)))
    bond = int(chain.gaps.min(axis=0).argmin())
    gap, b = float(chain.gaps[:, bond].min()), thresholds(cell)[bond]
    own = _bond_at(cell, bond + 1)
    if np.isinf(gap):
        raise InputError("no bond can break, as every b is infinite: give one a finite b")
    if gap * cell.length_unit <= 1e-12 * own.b:
        holds = chain.bonds[bond].greatest_until(b / cell.length_unit) * cell.force_unit
        why = (
            f"{_load(cell, bond)} breaks bond {bond + 1} at rest for kappa={own.kappa:g}, "
            f"b={own.b:g}: its size must be below {holds:g}"
        )
        raise SizeError(TooStrong(why))
    low, high = _GAP_RANGE
    if not low <= gap <= high:
        raise SizeError(
            f"kappa={cell.kappa:g}, b={own.b:g}, kT={cell.kT:g} put the break {gap:.3g} thermal "
            f"lengths from rest, outside {low:g} to {high:g}: check that their units agree"
        )


def _no_auto_b(cell: Cell, number: int) -> str:
    """Why no b could be chosen for the bond with this number, or with 0 for the backbone."""
    advice = "give b, the extension at which you count the bond as broken"
    if cell.kind.closed and (cell.tension > 0 or cell.speed):
        why = "the other bonds of this closed chain relax as it parts, so that it can always heal"
    elif not isinstance(_bond_at(cell, number).potential, str):
        why = "its tilted curve does not fall far enough past a barrier's top before its last point"
    else:
        why = "it breaks under so little load that it can heal from any distance"
        advice += ", or a greater load, even if a history is to take its place"
    values = {"flow": cell.flow, "loading_rate": cell.loading_rate, "speed": cell.speed}
    values["depth"] = _bond_at(cell, number).depth
    named = "".join(f", {name}={value:g}" for name, value in values.items() if value)
    return (
        f"b={AUTO!r} finds no threshold for {f'bond {number}' if number else 'the bonds'} at "
        f"M={cell.M}, tension={cell.tension:g}{named}: {why}. The lifetime then really depends on "
        f"b: {advice}"
    )


def _check_ramp(cell: Cell, chain: Chain) -> None:
    """A ramp must suit the ends, lead towards a boundary, and have a size that floats hold."""
    suitable = ENDS[cell.ends].ramp
    for name, needs in (("loading_rate", "a free end to pull"), ("speed", "a right wall to move")):
        if not (rate := getattr(cell, name)):
            continue
        if name != suitable:
            having = " or ".join(repr(word) for word, ends in ENDS.items() if ends.ramp == name)
            remedy = f"{suitable}, or ends={having}" if suitable else f"ends={having}"
            raise SizeError(
                f"{name}={rate:g} needs {needs}, and ends={cell.ends!r} has none: use {remedy}"
            )
        if rate < 0 and cell.breaks_on == "extension":
            remedy = f"make {name} positive"
            if cell.kind.harmonic:
                remedy += ", or use breaks_on='both'"
            raise SizeError(
                f"{name}={rate:g} compresses a chain that only extension breaks, so it may never "
                f"break: {remedy}"
            )
        if not 1e-250 < abs(getattr(chain, name)) < _FASTEST_RAMP:
            raise SizeError(
                f"{name}={rate:g} is {getattr(chain, name):.3g} in the units of kappa, zeta and "
                f"kT, outside 1e-250 to {_FASTEST_RAMP:g}: check that the units agree"
            )
