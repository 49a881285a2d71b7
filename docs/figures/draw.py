"""Draw the manual's pictures of the model: python docs/figures/draw.py [FOLDER]"""

import itertools
import sys
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Circle, Rectangle

from sweep import Bond

BLUE, RED, GREY = "#0072B2", "#D55E00", "0.35"
BEAD = 0.17  # its radius, where a bond at rest is 1 long. Points are complex numbers.


def spring(ax: Axes, start: complex, end: complex, colour: str = GREY) -> None:
    along = np.array([0, *np.linspace(0.25, 0.75, 10), 1])
    across = np.array([0, 0, *[0.08, -0.08] * 4, 0, 0])
    points = start + (end - start) * (along + 1j * across / abs(end - start))
    ax.plot(points.real, points.imag, color=colour, lw=1.3, solid_joinstyle="round", zorder=1)


def beads(ax: Axes, places: list[complex]) -> None:
    for place in places:
        ax.add_patch(Circle((place.real, place.imag), BEAD, color=BLUE, zorder=2))


def number_the_beads(ax: Axes, places: list[complex]) -> None:
    for number, place in enumerate(places, 1):
        write(ax, place - 0.01j, str(number), "white")


def wall(ax: Axes, x: float, side: int) -> None:
    """A wall whose face is at x, and whose body is on this side of it."""
    ax.add_patch(Rectangle((x, -0.35), 0.16 * side, 0.7, hatch="/////", fill=False, lw=0))
    ax.plot([x, x], [-0.35, 0.35], "k", lw=1.5)


def arrow(ax: Axes, start: complex, end: complex, style: str = "->", colour: str = "k") -> None:
    shape = {"arrowstyle": style, "color": colour, "lw": 1.3, "shrinkA": 0, "shrinkB": 0}
    ax.annotate("", (end.real, end.imag), (start.real, start.imag), arrowprops=shape)


def write(ax: Axes, place: complex, text: str, colour: str = "k") -> None:
    ax.text(place.real, place.imag, text, ha="center", va="center", color=colour)


def frame(ax: Axes, x: tuple[float, float], y: tuple[float, float]) -> None:
    ax.set(xlim=x, ylim=y, aspect="equal")
    ax.axis("off")


def chain() -> Figure:
    """A tethered chain at the moment when it breaks."""
    figure = Figure(figsize=(7.4, 1.35), layout="constrained")
    ax, places = figure.subplots(), [0, 1, 2, 3, 4.8, 5.8, 6.8]
    for start, end in itertools.pairwise(places):
        spring(ax, start, end, RED if end - start > 1.5 else GREY)
    wall(ax, 0, -1)
    beads(ax, places[1:])
    arrow(ax, 7.05, 7.8)
    write(ax, 7.4 + 0.25j, "force")
    arrow(ax, 4 + 0.32j, 4.8 + 0.32j, "<->", RED)
    write(ax, 4.4 + 0.52j, "$b$", RED)
    write(ax, 3.9 - 0.45j, "a bond breaks at the extension $b$", RED)
    write(ax, 1.6 + 0.5j, "$M$ beads, with friction and noise", BLUE)
    frame(ax, (-0.3, 7.9), (-0.65, 0.7))
    return figure


def ends() -> Figure:
    """The four kinds of ends, for four beads, with the number of each bead and bond."""
    figure = Figure(figsize=(7.6, 3.4), layout="constrained")
    layout = [["fixed", "ring"], ["open", "ring"], ["tethered", "ring"]]
    axes = figure.subplot_mosaic(layout, width_ratios=(2.1, 1))
    walls = {"fixed": {0: -1, 5: 1}, "open": {}, "tethered": {0: -1}}
    for name, sides in walls.items():
        ax, places = axes[name], sorted([1, 2, 3, 4, *sides])
        for number, (start, end) in enumerate(itertools.pairwise(places), 1):
            spring(ax, start, end)
            write(ax, (start + end) / 2 + 0.27j, str(number), RED)
        for x, side in sides.items():
            wall(ax, x, side)
        beads(ax, [1, 2, 3, 4])
        number_the_beads(ax, [1, 2, 3, 4])
        frame(ax, (-0.3, 5.3), (-0.4, 0.45))

    ax, corners = axes["ring"], [-0.5 + 0.5j, 0.5 + 0.5j, 0.5 - 0.5j, -0.5 - 0.5j]
    for number, (start, end) in enumerate(itertools.pairwise(corners + corners[:1]), 1):
        spring(ax, start, end)
        write(ax, 0.77 * (start + end), str(number), RED)
    beads(ax, corners)
    number_the_beads(ax, corners)
    write(ax, -1.15j, "The circumference is fixed.", GREY)
    frame(ax, (-1.3, 1.3), (-1.3, 1.0))
    for name, ax in axes.items():
        ax.set_title(f'ends="{name}"', family="monospace", fontsize=10, pad=2)
    return figure


def tilt() -> Figure:
    """A harmonic and a Morse bond, each with and without a tension."""
    figure = Figure(figsize=(8, 3.3), layout="constrained")
    bonds = {
        "Harmonic, with a cutoff": (Bond.hooke(kappa=1, b=2), 0.7, -1.3),
        "Morse": (Bond.morse(depth=2, kappa=1, b=7.5), 0.25, -1.3),
    }
    for ax, title in zip(figure.subplots(1, 2), bonds, strict=True):
        bond, tension, first = bonds[title]
        e = np.linspace(first, bond.b, 1001)
        tilted = bond.energy(e) - tension * e
        well = tilted[e < bond.b / 2].argmin()
        top = well + tilted[well:].argmax()
        ax.plot(e, bond.energy(e), color="0.6", label="$U(e)$")
        ax.plot(e, tilted, color=BLUE, lw=2, label="$U(e) - f e$")
        ax.axvline(bond.b, color=RED, ls="--", lw=1)
        ax.plot(e[[well, top]], tilted[[well, top]], "o", color=BLUE)
        ax.hlines(tilted[well], e[well], e[top], color="0.6", lw=0.8, ls=":")
        arrow(ax, e[top] + 1j * tilted[well], e[top] + 1j * tilted[top], "<->")
        middle = (e[top], (tilted[well] + tilted[top]) / 2)
        ax.annotate("barrier", middle, (5, -8), textcoords="offset points")
        ax.annotate("rest", (e[well], tilted[well]), (-9, -15), textcoords="offset points")
        ax.set(title=title, xlabel="extension $e$", ylabel="energy", yticks=[0], ylim=(-0.6, 2.2))
        ax.set_xticks([0, bond.b], ["0", "$b$"])
        ax.set_xlim(first, 1.4 * bond.b if top == len(e) - 1 else 1.08 * bond.b)
        ax.legend(frameon=False, loc="upper left", bbox_to_anchor=(0.08, 1))
        ax.spines[["top", "right"]].set_visible(False)
    return figure


if __name__ == "__main__":
    folder = Path(sys.argv[1]) if len(sys.argv) > 1 else Path(__file__).parent
    for draw in (chain, ends, tilt):
        draw().savefig(folder / f"{draw.__name__}.png", dpi=130)
