"""`fragment`: the lengths in a sample against time, and the special bonds that have broken."""

import contextlib
import functools
import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from sweep import _values as v
from sweep._errors import InputError
from sweep._loading.bond_rates import BondKind, BondRates, kind_at
from sweep._loading.corrections import Correction
from sweep._loading.counting import counted
from sweep._loading.courses import Course, pulses, read_times, steady
from sweep._loading.pieces import Piece, Pieces, TooMany, followed_lengths
from sweep._loading.samples import read_sample
from sweep._loading.scission import Scission
from sweep._loading.sources import VERDICT, Families, Family, Source, Variable, check_unloaded
from sweep._model.canonical import spelled_out
from sweep._model.cell import Cell
from sweep._model.checks import check_bonds
from sweep._numerics import Array, usual_float_errors
from sweep._reasons import Reason
from sweep._units.dimensions import AVOGADRO, MASS
from sweep._units.quantities import bare_value
from sweep.theory._loads import DIGITS

_FINENESS = (1024, 512, 256, 128, 64, 32, 16)  # pivots in a doubling: the first that fits is taken
_MOST_PLAIN, _MOST_PIECES = 1100, 3000  # in a sample without special bonds, and in any
_INERT = 1e-7  # a special bond with less chance of ever breaking is no longer followed
_COARSE = 0.01  # by which half as many pivots may change Mn and Mw, or the share activated

_BLURRED = Reason("only some lengths are followed, so number is blurred by up to {} beads")
_TOO_COARSE = Reason(
    "the sample has too many different fragments to follow them closely: use fewer special bonds, "
    "fewer lengths or larger beads"
)


class _Sample:
    """So many chains of each length, of one family, under a course."""

    def __init__(self, family: Family, initial: Array, course: Course) -> None:
        self._family, self._initial, self._course = family, initial, course
        self._kinds: dict[BondKind, int] = {(): 0}
        self._piece = functools.cache(self._piece_of)
        shortest, longest = (self._cell(int(n)) for n in np.flatnonzero(initial[2:])[[0, -1]] + 2)
        check_unloaded(longest)
        simulated = [each.cell for each in family.simulated or ()]
        for cell in (shortest, longest, *(self._cell(each.M) for each in simulated)):
            self._kinds_in(cell)
        beads = max(cell.M for cell in (longest, *simulated))
        flow = max([course.greatest_flow, *(cell.flow for cell in simulated)])
        self._rates = BondRates(longest, list(self._kinds), beads, flow)
        self._correction = Correction(longest, family.simulated, self._by_theory)

    def _cell(self, beads: int) -> Cell:
        cell = spelled_out(self._family.arguments | {"M": beads, "flow": 0.0}, DIGITS)
        check_bonds(cell)
        return cell

    def _kinds_in(self, cell: Cell) -> dict[int, int]:
        """The number of each special bond's kind, by the bond's own."""
        kinds = {number: kind_at(cell, number) for number in cell.special_bonds}
        return {n: self._kinds.setdefault(kind, len(self._kinds)) for n, kind in kinds.items()}

    def _piece_of(self, beads: int) -> Piece:
        return Piece.of(beads, self._kinds_in(self._cell(beads)) if beads > 1 else {})

    def _by_theory(self, simulated: Cell) -> Array:
        left, kinds = np.arange(1, simulated.M), np.zeros(simulated.M - 1, int)
        for number, kind in self._kinds_in(self._cell(simulated.M)).items():
            kinds[number - 1] = kind
        flows = np.array([simulated.flow])
        return np.asarray(self._rates.log_rates(kinds, left, simulated.M - left, flows)[0])

    def _scission(self, fineness: int) -> Scission:
        first = list(map(self._piece, followed_lengths(self._initial, fineness).tolist()))
        log_rate = math.log(_INERT / self._course.duration)
        inert = self._rates.inert_product(log_rate, self._course.greatest_flow)
        most = _MOST_PIECES if any(piece.core for piece in first) else _MOST_PLAIN
        pieces = Pieces(first, fineness, inert, most)
        return Scission(pieces, self._rates, self._correction, self._course)

    def _finest(self) -> Scission:
        for fineness in _FINENESS:
            with contextlib.suppress(TooMany):
                return self._scission(fineness)
        raise InputError(str(_TOO_COARSE))

    def row(self) -> dict[str, Any]:
        """The result on the finest pivots that fit. Its errors come from half as many."""
        count = functools.partial(counted, self._initial, course=self._course)
        scission, remark = self._finest(), None
        found = rough = count(scission)
        if not scission.pieces.is_exact:
            remark = _BLURRED.with_figures(scission.pieces.widest_spacing)
            scission = self._scission(scission.pieces.fineness // 2)
            rough = count(scission)
        of_pivots = np.abs(rough.means - found.means)
        errors = np.hypot(count(scission, raised=True).means - rough.means, of_pivots)
        Mn, Mw, activated = found.means
        row = {"number": found.numbers[:, 1:], "Mn": Mn, "Mw": Mw}
        row |= {"Mn_error": errors[0], "Mw_error": errors[1]}
        if not np.isnan(activated).all():
            row |= {"activated": activated, "activated_error": np.hypot(errors[2], found.rivalry)}
        is_coarse = (of_pivots > _COARSE * np.array([Mn, Mw, np.ones(len(Mn))])).any()
        doubts = found.doubts | {_TOO_COARSE: float(is_coarse)}
        return row | self._correction.verdict(doubts, remark)


def _row(family: Family, initial: Array, course: Course, molar_mass: float) -> dict[str, Any]:
    if (ends := family.cell.ends) != "open":
        raise InputError(f"each fragment is an open chain: give ends='open', not {ends!r}")
    if any(cell.tension or cell.kind.ramped for cell in family.cells):
        raise InputError("nothing pulls a fragment's ends: give a flow, and no tension or ramp")
    row = _Sample(family, initial, course).row()
    if molar_mass:
        row |= {f"{mean}_molar_mass": row[mean] * molar_mass for mean in ("Mn", "Mw")}
        row["bead_molar_mass"] = molar_mass
    return row


def _variables(along: str) -> dict[str, Variable]:
    return {
        "number": Variable("number of chains of this length", (along, "length")),
        "Mn": Variable("number-average length, in beads", (along,)),
        "Mn_error": Variable("standard error of Mn", (along,)),
        "Mw": Variable("weight-average length, in beads", (along,)),
        "Mw_error": Variable("standard error of Mw", (along,)),
        "Mn_molar_mass": Variable("number-average molar mass", (along,), "kg/mol"),
        "Mw_molar_mass": Variable("weight-average molar mass", (along,), "kg/mol"),
        "bead_molar_mass": Variable("molar mass of a bead", (), "kg/mol"),
        "activated": Variable("share of the special bonds that have broken", (along,)),
        "activated_error": Variable("standard error of activated", (along,)),
        **VERDICT,
        along: Variable("time", (along,), "s") if along == "time" else Variable("pulses", (along,)),
        "length": Variable("length, in beads", ("length",)),
    }


@usual_float_errors
def fragment(
    source: Any,
    initial: Any,
    times: Any = None,
    *,
    history: Any = None,
    cycles: Any = None,
    strengths: Mapping[float, float] | None = None,
    bead_mass: Any = None,
) -> xr.Dataset:
    """Follow the lengths in a sample of open chains, in a steady flow or through pulses of flow.

    Each fragment is a new chain in the same flow, and keeps the special bonds that it holds. Every
    chain is taken to be stretched already. A warning is logged if the result is not `reliable`.

    Parameters
    ----------
    source : xarray.Dataset or Sweep
        Open chains. A dataset's simulated rates correct the theory, and need only a few values of
        `M`. A `Sweep` stands for the theory alone.
    initial : mapping, pandas.DataFrame or path
        The number of chains at each length in beads, as in ``{2300: 1}``. Or a table with a column
        such as "molar mass [g/mol]" or "log M", and one of "weight", "dw/dlogM" or "number".
    times : list or range
        When to report, in the source's own steady flow or in still water.
    history : mapping, pandas.DataFrame or path
        In place of `times`: one pulse, as `time` and `flow`. It is read as in `under_load`.
    cycles : list or range
        After how many pulses to report. The default is one.
    strengths : mapping
        From a factor on the pulse's flow to the chance that a chain meets it, in each pulse anew.
        What the chances lack of 1 is the chance of meeting no flow.
    bead_mass
        For molar masses, in place of the source's `mass`, as when the beads are overdamped.

    Returns
    -------
    xarray.Dataset
        Along `time` or `cycles`, and the source's other dimensions: `number` along `length`; `Mn`
        and `Mw` in beads, and the share of special bonds that is `activated`, each with its
        `_error`; `Mn_molar_mass` and `Mw_molar_mass` if a bead's mass is known. `source`,
        `reliable` and `note` judge them all. `plot` draws it.
    """
    chains = Source(source)
    if (times is None) == (history is None):
        raise InputError("give either times, for a steady flow, or history, for pulses")
    if history is None:
        if cycles is not None or strengths is not None:
            raise InputError("cycles and strengths are those of pulses: give history, and no times")
        pulsed, at = None, read_times(times, chains.si)
        along, families = "time", Families(chains, "M")
    else:
        pulsed = pulses(history, cycles, strengths, chains.si)
        along, families, at = "cycles", Families(chains, "M", "flow"), [*pulsed.counts]
    if bead_mass is not None:
        bead_mass = bare_value("bead_mass", bead_mass, MASS, "the source", chains.si)
        bead_mass = v.parsed("bead_mass", v.positive, bead_mass)
    sample_for = functools.cache(lambda mass: read_sample(initial, mass, chains.si))

    def row_of(family: Family) -> dict[str, Any]:
        mass, course = bead_mass or family.cell.mass, pulsed or steady(family.cell.flow, at)
        return _row(family, sample_for(mass), course, mass * AVOGADRO if chains.si else mass)

    rows = families.each(row_of)
    longest = max(row["number"].shape[1] for row in rows if isinstance(row, dict))
    own = {along: np.array(at), "length": np.arange(longest) + 1}
    return families.result(rows, _variables(along), own)
