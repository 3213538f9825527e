import pickle

import numpy as np
import pytest
from scipy import stats

import icejax as ice
from icejax.results import limits

TRUTH = stats.gamma(3)
DATA = ice.simulate(TRUTH, 300, scheme="schedule", gap=1, end=5)
X = np.linspace(0.5, 4.5, 9)


@pytest.fixture(scope="module")
def bands():
    return ice.bootstrap(ice.fit(DATA), 400)


@pytest.mark.parametrize("quantity", ["pdf", "cdf", "sf", "hazard", "ppf"])
def test_bands_nest_around_the_estimate(quantity, bands):
    x = X / 7 if quantity == "ppf" else X
    narrow, wide = bands.band(quantity, x, 0.8), bands.band(quantity, x)
    whole = bands.band(quantity, x, simultaneous=True)
    estimate = getattr(bands.fit, quantity)(x)
    ordered = [whole[0], wide[0], narrow[0], estimate, narrow[1], wide[1], whole[1]]
    assert np.all(np.diff(ordered, axis=0) >= 0)
    assert np.all(whole[0] >= 0)


@pytest.mark.slow
def test_bands_hold_the_truth_in_most_samples():
    x = X[TRUTH.cdf(X) > 0.1]  # nearer the bound bias dominates, as the manual says
    truth = {"pdf": TRUTH.pdf(x), "cdf": TRUTH.cdf(x), "hazard": TRUTH.pdf(x) / TRUTH.sf(x)}
    held = []
    for seed in range(10):
        data = ice.simulate(TRUTH, 300, scheme="schedule", gap=1, end=5, seed=seed)
        found = ice.bootstrap(ice.fit(data, degree=1), 128)
        for quantity, values in truth.items():
            lower, upper = found.band(quantity, x, simultaneous=True)
            held.append(np.all((lower < values) & (values < upper)))
    assert np.mean(held) >= 0.8


def test_a_tails_mass_gets_the_binomial_interval():
    fit = ice.fit(ice.Intervals.from_bins([0, 1, 2, np.inf], [100, 200, 100]), 1.0)
    expected = np.array(stats.binom(400, 0.25).interval(0.95)) / 400
    np.testing.assert_allclose(ice.bootstrap(fit, 2000).band("sf", 2), expected, atol=0.006)


def test_a_quantile_in_the_tail_keeps_its_known_limit(bands):
    with pytest.warns(UserWarning, match="band is NaN"):
        lower, upper = bands.band("ppf", 0.995 - bands.fit.tail_mass[1])
    assert np.isfinite(lower)
    assert np.isnan(upper)


def test_bands_are_seeded_and_survive_pickling(bands):
    again = ice.bootstrap(pickle.loads(pickle.dumps(bands.fit)), 400)
    np.testing.assert_array_equal(
        pickle.loads(pickle.dumps(again)).band("pdf", X), bands.band("pdf", X)
    )


def test_failed_and_too_few_replicates_are_reported():
    with pytest.warns(ice.ConvergenceWarning):
        fit = ice.fit(DATA, 0.7, max_steps=3)
    with pytest.warns(ice.ConvergenceWarning, match="20 of 20 replicates"):
        assert not ice.bootstrap(fit, 20).converged.any()
    with pytest.warns(UserWarning, match="40 or more"):
        ice.bootstrap(ice.fit(DATA, 0.7), 10).band("pdf", X)


def test_bad_requests_are_refused(bands):
    with pytest.raises(ValueError, match="quantity must be one of"):
        bands.band("predict", X)
    with pytest.raises(ValueError, match=r"such as 0\.95"):
        bands.band("pdf", X, 95)
    with pytest.raises(TypeError, match="one-dimensional estimate"):
        ice.bootstrap(DATA)


def test_the_envelope_holds_new_curves_at_its_level():
    curves, fresh = np.random.default_rng(0).normal(size=(2, 4000, 10))
    lower, upper = limits.simultaneous(curves, 0.9)
    assert np.mean(np.all((fresh > lower) & (fresh < upper), axis=1)) == pytest.approx(
        0.9, abs=0.02
    )
    np.testing.assert_allclose(limits.pointwise(curves, 0.9)[1], 1.645, atol=0.1)


def test_an_envelope_of_few_curves_is_widened_to_its_level():
    rng, held = np.random.default_rng(0), []
    for _ in range(20):
        lower, upper = limits.simultaneous(rng.normal(size=(100, 20)), 0.95)
        fresh = rng.normal(size=(500, 20))
        held.append(np.all((fresh > lower) & (fresh < upper), axis=1))
    assert np.mean(held) == pytest.approx(0.95, abs=0.03)


def test_every_replicate_of_the_default_blend_converges(hemophilia):
    fit = ice.fit(hemophilia)
    assert "degree 2" in repr(fit)
    assert ice.bootstrap(fit, 128).converged.all()
