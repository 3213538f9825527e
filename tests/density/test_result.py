import dataclasses
import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats

import icejax as ice
from icejax.results.curves import Curves

DATA = ice.Intervals([0, 2, 5, 3.5, None, 1], [3, 6, 8, 3.5, 2, 4], [1, 2, 1, 1, 1, 0])


@pytest.fixture(scope="module")
def fit():
    return ice.fit(DATA, 1.0)


@pytest.fixture(scope="module")
def open_tailed():
    return ice.fit(ice.Intervals([0, 1, 2], [1, 2, np.inf], [2, 2, 6]), 1.0)


def area(function, low, high):
    x = np.linspace(low, high, 40_001)
    return integrate.simpson(function(x), x=x)


def test_the_methods_are_integrals_of_the_density(fit):
    end = fit.grid[-1]
    mean = area(lambda x: x * fit.pdf(x), 0, end)
    assert fit.mean() == pytest.approx(mean)
    assert fit.std() ** 2 == pytest.approx(area(lambda x: (x - mean) ** 2 * fit.pdf(x), 0, end))
    assert fit.cdf(2.7) == pytest.approx(area(fit.pdf, 0, 2.7))
    assert fit.hazard(4) == pytest.approx(fit.pdf(4) / area(fit.pdf, 4, end))
    assert fit.prob([None, 1], [1, None]).sum() == pytest.approx(1)
    within = area(lambda x: x * fit.pdf(x), 2, 6) / fit.prob(2, 6)
    np.testing.assert_allclose(fit.impute()[[1, 3]], [within, 3.5])
    terms = [fit.cdf(3), fit.prob(2, 6) ** 2, fit.prob(5, 8), fit.pdf(3.5), fit.cdf(2)]
    assert fit.log_likelihood == pytest.approx(np.log(terms).sum())


@given(st.lists(st.floats(0, 5), min_size=3, max_size=9), st.floats(0.001, 0.999), st.booleans())
def test_ppf_inverts_cdf_for_any_density(heights, q, log):
    nodes, heights = np.arange(len(heights) + 1.0), np.array([*heights, 0.1])
    curves = Curves(nodes, heights / np.trapezoid(heights), np.zeros(2), log)
    x = curves.ppf(np.array([q]))
    assert curves.cdf(x) == pytest.approx(q)
    assert curves.sf(x) == pytest.approx(1 - q)


def test_shapes_and_limits_follow_scipy(fit):
    assert isinstance(fit.pdf(1), float)
    assert fit.cdf([[1, 2]]).shape == (1, 2)
    assert fit.pdf([]).shape == (0,)
    np.testing.assert_array_equal(fit.cdf([-np.inf, -1, 1e9, np.inf]), [0, 0, 1, 1])
    assert stats.kstest(fit.rvs(2000, random_state=0), fit.cdf).pvalue > 0.01
    with pytest.raises(ValueError, match="between 0 and 1"):
        fit.ppf(50)
    with pytest.warns(UserWarning, match="no probability left"):
        assert np.isnan(fit.hazard(1e9))


@pytest.mark.parametrize(
    "ask",
    [
        lambda fit: fit.median(),
        lambda fit: fit.mean(),
        lambda fit: fit.std(),
        lambda fit: fit.pdf(3),
        lambda fit: fit.sf(3),
        lambda fit: fit.prob(1, 3),
        lambda fit: fit.impute()[2],
    ],
)
def test_what_an_open_tail_hides_is_nan_with_the_reason(ask, open_tailed):
    with pytest.warns(UserWarning, match="60% lies above 2 in an open tail"):
        assert np.isnan(ask(open_tailed))


def test_the_tail_as_a_whole_is_known(open_tailed):
    assert open_tailed.sf(2) == open_tailed.prob(2, np.inf) == pytest.approx(0.6)
    assert open_tailed.cdf(np.inf) == 1


def test_a_fit_is_immutable_even_after_pickling(fit):
    copy = pickle.loads(pickle.dumps(fit))
    assert repr(copy) == repr(fit)
    for each in (fit, copy):
        with pytest.raises(dataclasses.FrozenInstanceError):
            each.bandwidth = 2
        for array in (each.grid, each.density, each.tail_mass, each.data.left):
            with pytest.raises(ValueError, match="read-only"):
                array[0] = 1
