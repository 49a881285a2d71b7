"""The steps of the paper's derivation (C. F. Lee, arXiv:0906.3754), as printed but for misprints.

`mean_time` gives the same result at far less cost.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import linalg

from sweep._errors import InputError
from sweep._model.cell import Cell
from sweep._model.chain import reduced
from sweep._numerics import Array, usual_float_errors
from sweep._units.dimensions import TIME
from sweep.theory._arguments import broadcast, takes_a_chain
from sweep.theory._cells import one_cell
from sweep.theory._rows import of_each_cell

_DENSE_LIMIT = 5000  # beads: each matrix then takes 200 MB


class Matrices(NamedTuple):
    A: Array  # the energy is kappa x' A x / 2
    B: Array  # the extensions are B x


class Modes(NamedTuple):
    eigenvalues: Array  # of A, rising, without the zero mode
    V: Array  # by bead and mode
    W: Array  # by bond and mode


class ExitPoints(NamedTuple):
    bond: Any  # from 1
    sign: Any  # +1 extension, -1 compression
    Q: Array  # by exit point and mode
    barrier: Array  # in kT


def _refuse(cell: Cell, *names: str) -> None:
    """Refuse a cell in which any of these parameters is in use."""
    for name in names:
        if (value := getattr(cell, name)) != Cell._field_defaults[name]:
            given = name if name == "bonds" else f"{name}={value!r}"
            raise InputError(
                f"{given} is beyond this step of the paper's derivation: leave it out, "
                "or use mean_time, bond_probability and barrier, which take any chain"
            )


def _dense_cell(spec: Any, chain: dict[str, Any], *beyond: str) -> Cell:
    """The one harmonic chain that the arguments describe, without the parameters `beyond`."""
    cell = one_cell(spec, chain)
    _refuse(cell, "potential", *beyond)
    if not cell.kind.harmonic:
        _refuse(cell, "bonds")
    if cell.M > _DENSE_LIMIT:
        raise InputError(f"M={cell.M} is too long for dense matrices: the limit is {_DENSE_LIMIT}")
    return cell


@takes_a_chain
@usual_float_errors
def matrices(spec: Any = None, **chain: Any) -> Matrices:
    """The paper's matrices for one harmonic chain: `A` for its energy, `B` for its extensions."""
    springs = reduced(_dense_cell(spec, chain)).springs
    return Matrices(springs.H.toarray(), springs.B.toarray())


@takes_a_chain
@usual_float_errors
def modes(spec: Any = None, **chain: Any) -> Modes:
    """The normal modes of one harmonic chain: the `eigenvalues`, eigenvectors `V`, and `W`."""
    return Modes(*(array.copy() for array in reduced(_dense_cell(spec, chain)).springs.modes))


def _exit_points(cell: Cell) -> ExitPoints:
    chain = reduced(cell)
    rates, _, W = chain.springs.modes
    bond, side = np.nonzero(chain.multiplicity().T)
    sign, gap = 1 - 2 * side, chain.gaps[side, bond]
    direction = W[bond] / rates
    Q = direction * (sign * gap / (W[bond] * direction).sum(axis=1))[:, None]
    return ExitPoints(bond + 1, sign, Q * cell.length_unit, (rates * Q**2).sum(axis=1) / 2)


@takes_a_chain
@usual_float_errors
def exit_points(spec: Any = None, **chain: Any) -> ExitPoints:
    """The point of least energy at each threshold of one harmonic chain.

    The result has its `bond`, its `sign`, its position `Q` by mode, and its `barrier` in kT.
    """
    return _exit_points(_dense_cell(spec, chain, "loading_rate", "speed"))


@takes_a_chain
@usual_float_errors
def kramers_time(spec: Any = None, **chain: Any) -> float:
    """The mean time by the paper's general formula, with each determinant computed numerically."""
    cell = _dense_cell(spec, chain, "loading_rate", "speed", "mass")
    model = reduced(cell)
    rates, _, W = model.springs.modes
    hessian = cell.kappa * rates
    terms = []
    for bond, sign, Q, barrier in zip(*_exit_points(cell), strict=True):
        plane = linalg.null_space(W[bond - 1][None])
        log_ratio = np.log(hessian).sum() - np.linalg.slogdet((plane.T * hessian) @ plane)[1]
        multiplicity = model.multiplicity()[(1 - sign) // 2, bond - 1]
        terms.append(np.log(multiplicity * np.linalg.norm(hessian * Q)) + log_ratio / 2 - barrier)
    with np.errstate(over="ignore"):
        return float(cell.zeta * np.sqrt(2 * np.pi * cell.kT) * np.exp(-np.logaddexp.reduce(terms)))


def _closed_form(cell: Cell) -> float:
    _refuse(cell, "potential", "loading_rate", "speed", "mass", "bonds", "flow")
    if cell.ends not in ("fixed", "open") or cell.tension or cell.stiffness or cell.threshold:
        raise InputError(
            "the closed forms are for ends='fixed' and 'open', without tension, stiffness or "
            "threshold: use mean_time"
        )
    M, kappa, b, kT = cell.M, cell.kappa, cell.b, cell.kT
    bonds, stiffening = (M + 1, (M + 1) / M) if cell.ends == "fixed" else (M - 1, 1)
    time = np.sqrt(np.pi * kT / (8 * stiffening)) * cell.zeta / (kappa**1.5 * b * bonds)
    time *= 2 if cell.breaks_on == "extension" else 1
    if M == 1 and cell.breaks_on == "both":  # the paper counts each boundary twice
        time *= 2
    with np.errstate(over="ignore"):
        return float(time * np.exp(stiffening * kappa * b**2 / (2 * kT)))


@takes_a_chain
def closed_form_time(spec: Any = None, **chain: Any) -> Any:
    """The mean time by the paper's two closed forms, for uniform fixed or open chains."""
    return broadcast(of_each_cell(_closed_form), spec, chain, TIME)
