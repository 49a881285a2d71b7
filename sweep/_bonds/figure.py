"""The figure of one bond's tilted potential, and how any figure is handed to its user."""

import math

import matplotlib as mpl
import numpy as np
from matplotlib.figure import Figure

from sweep._bonds.auto_b import Thresholds
from sweep._bonds.chain_bonds import Bonds
from sweep._bonds.potentials import Potential
from sweep._errors import SizeError
from sweep._numerics import rises
from sweep._units import dimensions as units
from sweep._units import temperature


def shown_once(figure: Figure) -> Figure:
    """A figure to return. A notebook shows the value, and pyplot would show it again."""
    import matplotlib.pyplot as plt

    if "inline" in mpl.get_backend():
        plt.close(figure)
    return figure


def draw(
    potential: Potential,
    kappa: float,
    kT: float,
    tension: float,
    b: float | None,
    name: str,
    si: bool,
) -> Figure:
    """Draw a potential in reduced units, against the user's. `b` is None if it is to be chosen."""
    import matplotlib.pyplot as plt

    unit, one = math.sqrt(kT / kappa), np.ones(1)
    if tension / (kappa * unit) >= potential.greatest_tension:
        raise SizeError(
            f"tension={tension:g} leaves this bond no rest: it must be below "
            f"{potential.greatest_tension * kappa * unit:.6g}"
        )
    slack = Bonds.slack((potential,), np.zeros(1, np.int64), one)
    bonds = slack.under(tension / (kappa * unit))
    rest = float(bonds.rest[0])
    if b is None:
        rule = Thresholds(bonds, np.inf * one, np.array([True]), closed=False)
        (end,) = rule.of_kinds(slack.which, bonds.tension)[0]
    else:
        end = b / unit
    if potential.tabulated:
        right = potential.end
    elif potential.worm_like:
        right = rest + 0.8 * (potential.length - rest)
    elif math.isfinite(end):
        right = 1.15 * end
    else:
        right = rest + (5 if potential.harmonic else 6 * potential.inflection)
    x = np.linspace(0, max(right - rest, 1), 2001)
    V = bonds.tilted_energy(x)
    x = np.append(np.linspace(bonds.compression_for(max(1.15 * V.max(), 1))[0], 0, 200)[:-1], x)

    length = units.unit_for(units.LENGTH, [right * unit], si)
    energy = units.unit_for(units.ENERGY, [V.max() * kT], si)
    across, up = unit / length.size, kT / energy.size

    figure, ax = plt.subplots(figsize=(6, 4.2), layout="constrained")
    ax.plot((rest + x) * across, bonds.tilted_energy(x) * up, color="#0072B2")
    label = f"rest, at {length.text(round(rest, 9) * unit + 0, 4)}"
    ax.plot(rest * across, 0, "o", color="#009E73", label=units.typeset(label))
    if (top := int((rise := rises(V)).argmax())) < len(V) - 1:
        at, barrier = rest + x[top - len(V)], energy.text(rise[top] * kT, 4)
        label = f"top, at {length.text(at * unit, 4)}: a barrier of {barrier}"
        ax.plot(at * across, V[top] * up, "^", color="#D55E00", label=units.typeset(label))
    if math.isfinite(end):
        label = f"$b$ = {length.text(end * unit, 4)}"
        if b is None:
            heat = f"{temperature.of_thermal_energy(kT):g} K" if si else f"$k_BT$ = {kT:g}"
            label += f" (auto, alone at {heat})"
        ax.axvline(end * across, color="0.3", linestyle="--", lw=1, label=units.typeset(label))
    elif b is None:
        ax.plot([], [], " ", label='no $b$: too little tension for "auto"')
    pull = units.unit_for(units.FORCE, [tension], si).text(tension, 6)
    title = name.replace("$", r"\$") + f", under a tension $f$ = {pull}"
    ax.set_title(units.typeset(title), fontsize=10, wrap=True)
    ax.set(xlabel=length.label("extension $e$"), ylabel=energy.label("$U(e) - f e$, from rest"))
    figure.legend(
        loc="outside lower center", ncols=2 if si else 3, frameon=False, fontsize=8, columnspacing=1
    )
    return shown_once(figure)
