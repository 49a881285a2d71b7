"""Where chains break: frequencies, and their fit to a theory."""

from typing import Any

import numpy as np
from scipy import special

from sweep._numerics import Array

_FEWEST_EXPECTED = 5  # in a class, for Pearson's statistic to follow its law


def fit(counts: Array, probability: Array) -> float:
    """The p-value of Pearson's test of the counts.

    Neighbouring bonds are merged until each class is large enough. It is NaN if fewer than two
    remain.
    """
    expected = probability * counts.sum()
    starts, filled = [0], 0.0
    for bond, count in enumerate(expected):
        if (filled := filled + count) >= _FEWEST_EXPECTED:
            starts.append(bond + 1)
            filled = 0.0
    starts.pop()  # what remains joins the last class
    if len(starts) < 2:
        return np.nan
    seen, due = np.add.reduceat(counts, starts), np.add.reduceat(expected, starts)
    return float(special.chdtrc(len(starts) - 1, ((seen - due) ** 2 / due).sum()))


def statistics(counts: Array, theory: Array, refined: Array) -> dict[str, Any]:
    """The variables of `LONG_NAMES`, from the counts and both theories' probabilities."""
    total = counts.sum() or np.nan
    frequency = counts / total
    return {
        "bond_count": counts,
        "bond_frequency": frequency,
        "bond_error": np.sqrt(frequency * (1 - frequency) / total),
        "theory_bond_probability": theory,
        "refined_bond_probability": refined,
        "bond_p_value": fit(counts, theory),
        "refined_bond_p_value": fit(counts, refined),
    }


LONG_NAMES = {
    "bond_count": "breaks at this bond (from a rate, as many as would have the same error)",
    "bond_frequency": "share of the breaks at this bond",
    "bond_error": "standard error of bond_frequency",
    "theory_bond_probability": "Kramers', or Langer's, probability of a break here",
    "refined_bond_probability": "the refined theory's probability of breaking at this bond",
    "bond_p_value": "p-value of the bond counts under Kramers' theory, or Langer's",
    "refined_bond_p_value": "p-value of the bond counts under the refined theory",
}
ALONG_BOND = tuple(name for name in LONG_NAMES if not name.endswith("p_value"))
