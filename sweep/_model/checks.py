"""Refuse a chain that cannot exist, or that no method can simulate."""

from sweep._errors import InputError
from sweep._model.cell import Cell
from sweep._model.chain import Chain, potential_of, reduced
from sweep._model.springs import ENDS, bond_count, by_bond

# Gaps in thermal lengths that float32 kernels resolve: barriers of 5e-11 to 5e7 kT.
_GAP_RANGE = (1e-5, 1e4)
_DEPTH_RANGE = (0.01, 1e7)  # kT
_FURTHEST_SMOOTH = 100  # times b
_FASTEST_RAMP = 1e12  # in reduced units
_SHORTEST_STEP = 1e-12  # of a bond's relaxation time, or of its time to break if that is less


def exists(cell: Cell) -> bool:
    try:
        check(cell)
    except InputError:
        return False
    return True


def check(cell: Cell) -> None:
    _check_bonds(cell)
    where = f"kappa={cell.kappa:g}, zeta={cell.zeta:g}, kT={cell.kT:g}"
    if not all(1e-150 < unit < 1e150 for unit in (cell.time_unit, cell.length_unit)):
        raise InputError(f"{where} are too far apart in size: choose other units")
    if cell.smooth:
        _check_depth(cell)
    chain = reduced(cell)
    _check_gaps(cell, chain)
    _check_ramp(cell, chain)
    if cell.dt == 0:
        return
    limit = 2 / chain.springs.fastest_rate * cell.time_unit
    if cell.gaussian and cell.dt >= limit * (1 - 1e-9):
        raise InputError(
            f"dt={cell.dt:g} is unstable for {cell.ends} M={cell.M}, kappa={cell.kappa:g}, "
            f"zeta={cell.zeta:g}: it must be below {limit:.4g} (or 0, for continuous time)"
        )
    if chain.dt < _SHORTEST_STEP * min(1, chain.gaps.min() ** 2):
        raise InputError(f"dt={cell.dt:g} is too small to resolve for {where}: use dt=0")


def _check_bonds(cell: Cell) -> None:
    fewest, bonds = ENDS[cell.ends].fewest_beads, bond_count(cell.ends, cell.M)
    if fewest > cell.M:
        raise InputError(f"M={cell.M} is too few for ends={cell.ends!r}: use M={fewest} or more")
    for name, factors in (("stiffness", cell.stiffness), ("threshold", cell.threshold)):
        if factors and factors[-1][0] > bonds:
            raise InputError(
                f"{name} names bond {factors[-1][0]}, but the {cell.ends} chain with M={cell.M} "
                f"has only bonds 1 to {bonds}: name one of those, or sweep that M apart"
            )


def _check_depth(cell: Cell) -> None:
    if cell.depth is None:
        raise InputError(
            f"potential={cell.potential!r} needs depth, the energy that parts a bond for good"
        )
    low, high = _DEPTH_RANGE
    if not low <= cell.depth / cell.kT <= high:
        raise InputError(
            f"depth={cell.depth:g} is {cell.depth / cell.kT:.3g} kT, outside {low:g} to {high:g}: "
            "check that its unit is that of kT"
        )
    for bond, factor in cell.threshold:
        if factor > _FURTHEST_SMOOTH:
            raise InputError(
                f"threshold={factor:g} for bond {bond} is above the limit of {_FURTHEST_SMOOTH} "
                f"with potential={cell.potential!r}: a smooth bond yields however far its "
                "threshold is, so only a Hookean chain can have a cantilever"
            )
    k = by_bond(cell.stiffness, bond_count(cell.ends, cell.M))
    greatest = potential_of(cell).greatest_tension * k.min() * cell.force_unit
    if cell.tension >= greatest * (1 - 1e-9):
        raise InputError(
            f"tension={cell.tension:g} is above the greatest that bond {k.argmin() + 1} can carry "
            f"with potential={cell.potential!r}, kappa={cell.kappa:g}, depth={cell.depth:g}: "
            f"it must be below {greatest:.6g}"
        )


def _check_gaps(cell: Cell, chain: Chain) -> None:
    bond = int(chain.gaps.min(axis=0).argmin())
    gap = float(chain.gaps[:, bond].min())
    if gap * cell.length_unit <= 1e-12 * cell.b:
        limit = cell.b * dict(cell.threshold).get(bond + 1, 1) / cell.length_unit
        holds = chain.springs.k[bond] * chain.potential.force(limit) * cell.force_unit
        raise InputError(
            f"tension={cell.tension:g} breaks bond {bond + 1} at rest for kappa={cell.kappa:g}, "
            f"b={cell.b:g}: its size must be below {holds:g}"
        )
    low, high = _GAP_RANGE
    if not low <= gap <= high:
        raise InputError(
            f"kappa={cell.kappa:g}, b={cell.b:g}, kT={cell.kT:g} put the break {gap:.3g} thermal "
            f"lengths from rest, outside {low:g} to {high:g}: check that their units agree"
        )


def _check_ramp(cell: Cell, chain: Chain) -> None:
    right = ENDS[cell.ends].ramp
    for name, needs in (("loading_rate", "a free end to pull"), ("speed", "a right wall to move")):
        if not (rate := getattr(cell, name)):
            continue
        if name != right:
            having = " or ".join(repr(word) for word, ends in ENDS.items() if ends.ramp == name)
            raise InputError(
                f"{name}={rate:g} needs {needs}, and ends={cell.ends!r} has none: "
                f"use {f'{right}, or ' * bool(right)}ends={having}"
            )
        if rate < 0 and cell.breaks_on == "extension":
            raise InputError(
                f"{name}={rate:g} compresses a chain that only extension breaks, so it may never "
                f"break: make {name} positive" + ", or use breaks_on='both'" * (not cell.smooth)
            )
        if not 1e-250 < abs(getattr(chain, name)) < _FASTEST_RAMP:
            raise InputError(
                f"{name}={rate:g} is {getattr(chain, name):.3g} in the units of kappa, zeta and "
                f"kT, outside 1e-250 to {_FASTEST_RAMP:g}: check that the units agree"
            )
