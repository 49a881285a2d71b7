"""The figures of loads and samples show the results' own numbers, with units."""

import matplotlib.pyplot as plt
import numpy as np
import pytest

import sweep
from sweep import Bond

pytestmark = pytest.mark.filterwarnings("error")

CHAIN = {
    "ends": "open",
    "potential": Bond.hooke("8 N/m", "0.2 nm"),
    "zeta": "2e-8 pN s/nm",
    "temperature": "298 K",
}


def drawn(result):
    figure = sweep.plot(result)
    figure.canvas.draw()
    plt.close(figure)
    return figure.axes


def test_a_narrow_pulse_is_enlarged_and_a_flagged_cell_says_so():
    weak = Bond.hooke("8 N/m", "0.19 nm", name="costs $5 or $x^{")
    spec = sweep.Sweep(**CHAIN, M=[3, 300], bonds={1: [weak, None]})
    history = {
        "time [s]": [0, 100, 100 + 1e-6, 100 + 2e-6, 200],
        "tension [pN]": [-300, -300, 700, -300, -300],
    }
    result = sweep.under_load(spec.model_copy(update={"breaks_on": "extension"}), history)
    whole, close, bonds = drawn(result)
    assert (whole.get_xlabel(), whole.get_ylabel()) == ("time (s)", "tension (pN)")
    assert close.get_xlabel().startswith("time after 100.0000") and close.get_xlabel().endswith(
        "(ns)"
    )
    np.testing.assert_allclose(
        [line.get_ydata()[-1] for line in close.lines], result.break_probability.values.ravel()
    )
    names = [text.get_text() for text in close.get_legend().texts]
    assert ["not reliable" in name for name in names] == [False, False, True, True]
    assert len(bonds.lines) == 4


@pytest.mark.parametrize("longest", [30, 150])
def test_a_sample_shows_its_weight_and_its_means_in_molar_masses(longest):
    spec = sweep.Sweep(**CHAIN, M=5, threshold={"last": 0.99}, flow=f"{4000 / longest**2} pN")
    result = sweep.fragment(spec, {longest: 1}, times=[0, "1 ms", "10 s"], bead_mass="500 Da")
    lengths, means, activated = drawn(result)
    assert lengths.get_xlabel() == means.get_ylabel() == "molar mass (kg/mol)"
    assert [text.get_text() for text in lengths.get_legend().texts] == ["0 s", "1 ms", "10 s"]
    x, y = lengths.lines[-1].get_data()
    assert (y.sum() if longest == 30 else np.trapezoid(y, np.log10(x))) == pytest.approx(
        1, abs=2e-3
    )
    np.testing.assert_allclose(
        means.containers[1][0].get_ydata().astype(float), result.Mn_molar_mass.squeeze()
    )
    assert activated.get_xlabel() == "time (s)" and len(drawn(result.isel(time=1))[0].lines) == 1
    with pytest.raises(ValueError, match="has lost its number"):
        sweep.plot(result.drop_vars("number"))
    with pytest.raises(ValueError, match="select from this one"):
        sweep.plot(result, x="time")
