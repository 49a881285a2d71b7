"""Refuse a chain that cannot exist, or that no method can simulate."""

from sweep._bonds.potentials import POTENTIALS
from sweep._errors import InputError
from sweep._model.cell import Cell
from sweep._model.chain import Chain, potential_of, reduced
from sweep._model.springs import ENDS, bond_count, by_bond

# Gaps in thermal lengths that float32 kernels resolve: barriers of 5e-11 to 5e7 kT.
_GAP_RANGE = (1e-5, 1e4)
# The next three are far wider than any physical value, and catch units that do not agree.
_DEPTH_RANGE = (0.01, 1e7)  # kT
_FASTEST_RAMP = 1e12  # in reduced units
_SHORTEST_STEP = 1e-12  # of a bond's relaxation time, or of its time to break if that is less
_FURTHEST_ANHARMONIC = 100  # times b: a larger factor was surely meant to make a cantilever


def exists(cell: Cell) -> bool:
    """Whether a cell passes `check`."""
    try:
        check(cell)
    except InputError:
        return False
    return True


def check(cell: Cell) -> None:
    """Raise an `InputError` that names the cause, unless the cell is a possible chain."""
    _check_bonds(cell)
    where = f"kappa={cell.kappa:g}, zeta={cell.zeta:g}, kT={cell.kT:g}"
    if not all(1e-150 < unit < 1e150 for unit in (cell.time_unit, cell.length_unit)):
        raise InputError(f"{where} are too far apart in size: choose other units")
    if POTENTIALS[cell.potential].has_depth:
        _check_depth(cell)
    chain = reduced(cell)
    _check_gaps(cell, chain)
    _check_ramp(cell, chain)
    if cell.dt == 0:
        return
    limit = 2 / chain.springs.fastest_rate * cell.time_unit
    if cell.kind.gaussian and cell.dt >= limit * (1 - 1e-9):
        raise InputError(
            f"dt={cell.dt:g} is unstable for {cell.ends} M={cell.M}, kappa={cell.kappa:g}, "
            f"zeta={cell.zeta:g}: it must be below {limit:.4g} (or 0, for continuous time)"
        )
    if chain.dt < _SHORTEST_STEP * min(1, chain.gaps.min() ** 2):
        raise InputError(f"dt={cell.dt:g} is too small to resolve for {where}: use dt=0")


def _check_bonds(cell: Cell) -> None:
    """The chain must have a bond, and every bond that a factor names."""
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
    """A potential that levels off needs a depth, and must be able to carry the tension."""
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
        if factor > _FURTHEST_ANHARMONIC:
            raise InputError(
                f"threshold={factor:g} for bond {bond} is above the limit of "
                f"{_FURTHEST_ANHARMONIC} with potential={cell.potential!r}: an anharmonic bond "
                "yields however far its threshold is, so only a harmonic chain can have a "
                "cantilever"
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
    """Every bond must rest short of its threshold, by a distance that the kernels resolve."""
    bond = int(chain.gaps.min(axis=0).argmin())
    gap = float(chain.gaps[:, bond].min())
    if gap * cell.length_unit <= 1e-12 * cell.b:
        limit = cell.b * dict(cell.threshold).get(bond + 1, 1) / cell.length_unit
        holds = chain.bonds[bond].force(limit) * cell.force_unit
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
    """A ramp must suit the ends, lead towards a boundary, and have a size that floats hold."""
    suitable = ENDS[cell.ends].ramp
    for name, needs in (("loading_rate", "a free end to pull"), ("speed", "a right wall to move")):
        if not (rate := getattr(cell, name)):
            continue
        if name != suitable:
            having = " or ".join(repr(word) for word, ends in ENDS.items() if ends.ramp == name)
            remedy = f"{suitable}, or ends={having}" if suitable else f"ends={having}"
            raise InputError(
                f"{name}={rate:g} needs {needs}, and ends={cell.ends!r} has none: use {remedy}"
            )
        if rate < 0 and cell.breaks_on == "extension":
            remedy = f"make {name} positive"
            if POTENTIALS[cell.potential].breaks_on_compression:
                remedy += ", or use breaks_on='both'"
            raise InputError(
                f"{name}={rate:g} compresses a chain that only extension breaks, so it may never "
                f"break: {remedy}"
            )
        if not 1e-250 < abs(getattr(chain, name)) < _FASTEST_RAMP:
            raise InputError(
                f"{name}={rate:g} is {getattr(chain, name):.3g} in the units of kappa, zeta and "
                f"kT, outside 1e-250 to {_FASTEST_RAMP:g}: check that the units agree"
            )
