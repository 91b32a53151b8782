"""The named laws, against their formulas worked at simple depths and against SciPy's fits."""

from dataclasses import astuple

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import curve_fit

import harmonica_polyprism as hp

DEPTHS = np.linspace(0, 4000, 81)
# A law, the options of its fit, and its value at 1,000 m.
CASES = [
    (hp.PolynomialLaw([-500, 0.2, -2e-5]), {"degree": 2}, -320),
    (hp.ExponentialLaw(-500, 1000), {}, -500 / np.e),
    (hp.ExponentialLaw(2000, 500, 2600), {"deep_density": None}, 2600 - 600 / np.e**2),
    (hp.HyperbolicLaw(-480, 3000), {}, -270),
    (hp.ParabolicLaw(-500, 0.125), {}, -320),
    (hp.CompactionLaw(0.4, 1000), {}, 2650 - 660 / np.e),
    (hp.LayeredLaw([300, 1000], [-500, -300, -100]), {"interfaces": [300, 1000]}, -100),
    (hp.PiecewiseLinearLaw([0, 2000, 3000], [-500, -200, -90]), {"knots": [0, 2000, 3000]}, -350),
]


@pytest.mark.parametrize(("law", "options", "value"), CASES)
def test_value_and_recovery_from_a_shuffled_log_with_gaps(law, options, value):
    assert law(1000) == pytest.approx(value, rel=1e-14)
    depths = np.random.default_rng(0).permutation(np.tile(DEPTHS, 2))
    values = np.ma.array(law(depths))
    values[:5], values[5:9] = np.nan, np.ma.masked
    fit = type(law).fit(pd.Series(depths), values, **options)
    assert fit.n_samples == 153
    assert np.hstack(astuple(fit.law)) == pytest.approx(np.hstack(astuple(law)), rel=1e-7)


@settings(max_examples=15, derandomize=True, deadline=None)
@given(st.floats(-800, -200), st.floats(400, 5000))
def test_noisy_fit_matches_scipy(surface, length):
    def model(depth, surface, length):
        return surface * np.exp(-depth / length)

    values = model(DEPTHS, surface, length) + np.random.default_rng(1).normal(0, 20, DEPTHS.size)
    misfit = model(DEPTHS, *curve_fit(model, DEPTHS, values, (surface, length))[0]) - values
    fit = hp.ExponentialLaw.fit(DEPTHS, values)
    assert fit.rms_misfit == pytest.approx(np.sqrt(np.mean(misfit**2)), rel=1e-7)
    assert fit.max_misfit == pytest.approx(np.abs(misfit).max(), rel=1e-3)


def test_compaction_fits_bulk_density_and_gives_a_contrast():
    fit = hp.CompactionLaw.fit(DEPTHS, 2650 - 660 * np.exp(-DEPTHS / 900), reference_density=2700)
    assert fit.law(0) == pytest.approx(-710)
    assert fit.max_misfit < 1e-4


def test_table_through_a_raw_log_averages_repeats():
    fit = hp.PiecewiseLinearLaw.fit([10, 0, 10], [2100, 2000, 2300])
    assert fit.law.densities == pytest.approx((2000, 2200))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: hp.ExponentialLaw(-500, -1), "decay_length -1.0"),
        (lambda: hp.HyperbolicLaw(np.nan, 1), "surface_density nan"),
        (lambda: hp.CompactionLaw(40, 1000), "percentage"),
        (lambda: hp.LayeredLaw([1, 2], [1, 2]), "3 values"),
        (lambda: hp.PiecewiseLinearLaw([2, 1], [1, 2]), "increasing"),
        (lambda: hp.HyperbolicLaw(-500, 100)(-200), "pole at depth -100"),
        (lambda: hp.CompactionLaw(0.5, 100)(-200), "porosity over 1"),
        (lambda: hp.ExponentialLaw.fit([0, 1, 2], [-500, -999.25, -300]), "-999.25"),
        (lambda: hp.ExponentialLaw.fit([5, 5], [-500, -300]), "1 distinct"),
        (lambda: hp.LayeredLaw.fit([0, 9], [20, 30], [3, 5]), "from depth 3 to 5"),
        (lambda: hp.PiecewiseLinearLaw.fit([0, 9], [20, 30], [0, 4, 9]), "depth 4"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@pytest.mark.parametrize(
    ("depths", "values", "message"),
    [([0, 900], [-0.5, -0.3], "g/cm³"), ([0, 900], [2000, 2400], "does not decay")],
)
def test_suspicious_logs_warn(depths, values, message):
    with pytest.warns(UserWarning, match=message):
        hp.ExponentialLaw.fit(depths, values)
