import pickle

import jax.numpy as jnp
import matplotlib.pyplot as plt
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from scipy.spatial import ConvexHull

import icejax as ice

pytestmark = pytest.mark.filterwarnings("ignore:the weights are not whole")

GAMMA = stats.gamma(4)
TRIWEIGHT = stats.beta(4, 4, loc=-1, scale=2)
BOTH = pytest.mark.parametrize("smoother", [ice.smle, ice.msle])


def draw(n, seed=0):
    rng = np.random.default_rng(seed)
    times = rng.uniform(0, 10, n)
    return times, GAMMA.rvs(n, random_state=rng) <= times


def status(n, seed=0):
    return ice.Intervals.from_current_status(*draw(n, seed))


def modes(fit, x):
    rises = np.diff(fit.pdf(x)) > 1e-9
    return int(np.sum(rises[:-1] & ~rises[1:]))


@pytest.mark.parametrize("name", ["rubella", "hepatitis_a"])
@pytest.mark.parametrize("h", [8, 15])
def test_smle_matches_curstatci(table, name, h):
    rows, expected = table(f"data/{name}.csv"), table("reference/curstatci_smle.csv")
    expected = expected[(expected["data"] == name) & (expected["bandwidth"] == h)]
    data = ice.Intervals.from_current_status(rows["age"], rows["positive"], rows["tested"])
    for support in ("auto", (0, rows["age"].max())):
        found = ice.smle(data, h, support=support).cdf(expected["x"])
        np.testing.assert_allclose(found, expected["cdf"], atol=1e-4)


@pytest.mark.parametrize(("at", "place"), [("left", 0), ("midpoint", 0.5), ("right", 1)])
@pytest.mark.parametrize("h", [0.7, 30])
def test_smle_is_a_sum_of_reflected_kernels(at, place, h):
    edges, shares = np.array([0, 1, 2.5, 3, 6]), np.array([0.1, 0.4, 0.3, 0.2])
    data, x = ice.Intervals.from_bins(edges, shares), np.linspace(0, 6, 41)
    centres = edges[:-1] + place * np.diff(edges)
    free = ice.smle(data, h, at=at, support=(-np.inf, np.inf))
    np.testing.assert_allclose(
        free.cdf(x), TRIWEIGHT.cdf((x[:, None] - centres) / h) @ shares, atol=5e-5
    )
    images = [sign * centres + 12 * k for k in range(-4, 5) for sign in (1, -1)]
    density = sum(TRIWEIGHT.pdf((x[:, None] - image) / h) @ shares for image in images) / h
    np.testing.assert_allclose(ice.smle(data, h, at=at, support=(0, 6)).pdf(x), density, atol=4e-4)


def test_smle_of_exact_values_is_the_kernel_density_estimate():
    values, x = np.random.default_rng(0).normal(size=50), np.linspace(-3, 3, 13)
    data = ice.Intervals(values, values)
    expected = stats.norm(values, 0.4).pdf(x[:, None]).mean(axis=1)
    np.testing.assert_allclose(ice.smle(data, 0.4, kernel="gaussian").pdf(x), expected, atol=1e-4)
    own = ice.smle(data, 0.4, kernel=ice.Kernel(lambda z: jnp.exp(-(z**2) / 2), 8))
    np.testing.assert_allclose(pickle.loads(pickle.dumps(own)).pdf(x), expected, atol=1e-4)
    assert 0.2 < ice.smle(data, kernel="gaussian").bandwidth < 0.5


def test_smle_leaves_open_tails_unsmoothed():
    fit = ice.smle(ice.Intervals.from_bins([-np.inf, -1, 0, 1, np.inf], [1, 3, 4, 2]), 1.0)
    np.testing.assert_allclose(fit.tail_mass, [0.1, 0.2])
    np.testing.assert_allclose(fit.cdf([-1, 1]), [0.1, 0.8])
    with pytest.warns(UserWarning, match="open tail"):
        assert np.isnan(fit.mean())


@pytest.mark.filterwarnings("ignore:the .* disagrees with the data")
def test_a_wide_last_bin_gives_midpoint_smoothing_a_false_mode():
    edges = np.array([15.5, *np.arange(17.5, 34, 2), 45.5])
    counts = np.diff(stats.lognorm(0.42, loc=14, scale=10.5).cdf(edges)) * 5000
    data, x = ice.Intervals.from_bins(edges, counts), np.linspace(16, 45, 200)
    assert modes(ice.smle(data, 1.5, kernel="gaussian", at="midpoint"), x) == 2
    assert modes(ice.fit(data, 1.5, degree=0), x) == 1


def test_the_naive_estimate_is_the_kernel_ratio():
    times, positive = draw(150)
    fit = ice.msle(ice.Intervals.from_current_status(times, positive), 0.8, monotone=False)

    def ratio(x):
        weights = TRIWEIGHT.pdf((x[:, None] - times) / 0.8)
        return weights @ positive / weights.sum(axis=1)

    x = np.linspace(0.1, 9.8, 60)
    np.testing.assert_allclose(fit.cdf(x), ratio(x), atol=3e-4)
    np.testing.assert_allclose(fit.pdf(x), (ratio(x + 1e-5) - ratio(x - 1e-5)) / 2e-5, atol=3e-3)
    assert fit.density.min() < 0
    assert fit.median() == pytest.approx(fit.grid[np.argmax(fit.cdf(fit.grid) >= 0.5)], abs=0.01)


def test_msle_is_the_slope_of_the_cusum_diagrams_hull():
    times, positive = draw(150)
    t = np.linspace(0, times.max() + 0.75, 3000)
    integrated = TRIWEIGHT.cdf((t[:, None] - times) / 0.8)
    diagram = np.column_stack([integrated.sum(axis=1), integrated @ positive])
    # A point high above both ends leaves only the lower hull.
    corners = np.sort(ConvexHull(np.vstack([diagram, [diagram[0, 0], 1e6]])).vertices)[:-1]
    slopes = np.diff(diagram[corners, 1]) / np.diff(diagram[corners, 0])
    x = np.linspace(0.1, 9.8, 60)
    fit = ice.msle(ice.Intervals.from_current_status(times, positive), 0.8)
    np.testing.assert_allclose(fit.cdf(x), slopes[np.searchsorted(t[corners], x) - 1], atol=2e-3)
    assert fit.density.min() >= 0


def test_msle_keeps_its_mass_at_zero():
    data = ice.Intervals.from_current_status(np.arange(1, 9), [5, 6, 8, 9, 10, 10, 10, 10], 10)
    fit = ice.msle(data, 2.0)
    assert fit.cdf([-1, 0]) == pytest.approx([0, 0.5])
    assert fit.ppf(0.3) == 0
    assert fit.mean() == pytest.approx(np.trapezoid(fit.sf(fit.grid), fit.grid), abs=1e-4)


def test_msle_reports_a_gap_that_no_kernel_bridges():
    data = ice.Intervals.from_current_status([1, 2, 10, 11], [1, 2, 8, 9], 10)
    with pytest.warns(UserWarning, match="tests at 2 and 10"):
        assert ice.msle(data, 1.0).cdf(6) == pytest.approx(0.5, abs=0.01)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: ice.msle(ice.Intervals([0, 1], [2, 3])), "row 1 .* current-status"),
        (lambda: ice.msle(ice.Intervals([0, 1], [2, None], truncation=(0, None))), "truncated"),
        (lambda: ice.msle(ice.Intervals.from_current_status([2], [1], 3)), "different times"),
        (lambda: ice.msle(ice.Intervals([0, 1], [2, None], [0.5, 0.5], n=1)), "n="),
        (lambda: ice.msle(status(20), monotone="no"), "monotone"),
        (lambda: ice.msle(status(20), -1), "bandwidth"),
        (lambda: ice.smle(status(20), 1e-9), "too small"),
        (lambda: ice.smle(status(20), 1e9), "far wider"),
        (lambda: ice.smle(status(20), at="centre"), "at must be"),
        (lambda: ice.smle(status(20), support=(0, 1)), "outside the support"),
        (lambda: ice.smle(ice.Intervals([1, 1], [1, 1])), "one value"),
        (lambda: ice.smle(ice.Intervals([1], [2])).confidence_interval("cdf", 1), "bootstrap"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@BOTH
@settings(max_examples=5)
@given(seed=st.integers(0, 100), unit=st.sampled_from([1e-6, 365.25, 1e9]))
def test_units_order_and_weights_do_not_matter(smoother, seed, unit):
    times, positive = draw(80, seed)
    fit = smoother(ice.Intervals.from_current_status(times, 3 * positive, 3))
    copies = (np.tile(column, 3)[::-1] for column in (unit * times, positive))
    other = smoother(ice.Intervals.from_current_status(*copies))
    assert other.bandwidth == pytest.approx(unit * fit.bandwidth, rel=1e-6)
    assert other.cdf(4 * unit) == pytest.approx(fit.cdf(4), abs=1e-6)


@BOTH
def test_automatic_bandwidths_fall_at_their_rates(smoother):
    times = np.linspace(0.005, 10, 2000)

    def bandwidth(each, target):
        data = ice.Intervals.from_current_status(times, each * GAMMA.cdf(times), each)
        return smoother(data, target=target).bandwidth

    for target, rate in (("cdf", 1 / 5), ("pdf", 1 / 7)):
        slope = np.log(bandwidth(10, target) / bandwidth(10_000, target)) / np.log(1000)
        assert slope == pytest.approx(rate, abs=0.025)


@BOTH
def test_limits_have_the_theorems_widths(smoother):
    n, h, x = 20_000, 1.5, 4.0
    fit = smoother(status(n), h)
    bands = ice.bootstrap(fit, 400, progress=False)
    spread = GAMMA.cdf(x) * GAMMA.sf(x) / (n * 0.1)
    variances = {"cdf": spread * 350 / 429 / (0.6 * h), "pdf": spread * 35 / 11 / (0.6 * h) ** 3}
    variances["sf"] = variances["cdf"]
    for quantity, variance in variances.items():
        for lower, upper in (fit.confidence_interval(quantity, x), bands.band(quantity, x)):
            assert upper - lower == pytest.approx(2 * 1.96 * variance**0.5, rel=0.2)
            assert lower < getattr(GAMMA, quantity)(x) < upper
    # The delta method gives the widths of the other two.
    for (lower, upper), truth, error in (
        (bands.band("ppf", GAMMA.cdf(x)), x, variances["cdf"] ** 0.5 / GAMMA.pdf(x)),
        (
            bands.band("hazard", x),
            GAMMA.pdf(x) / GAMMA.sf(x),
            variances["pdf"] ** 0.5 / GAMMA.sf(x),
        ),
    ):
        assert lower < truth < upper
        assert upper - lower == pytest.approx(2 * 1.96 * error, rel=0.2)


@BOTH
def test_results_pickle_print_and_plot(smoother):
    bands = pickle.loads(pickle.dumps(ice.bootstrap(smoother(status(200)), 50, progress=False)))
    assert "triweight" in repr(bands.fit)
    for quantity in ("pdf", "cdf", "hazard", "ppf"):
        plt.close(bands.plot(quantity=quantity).figure)
    with pytest.warns(UserWarning, match="no test near"):
        assert np.isnan(bands.fit.confidence_interval("cdf", 100)).all()


def test_smle_resamples_other_rows():
    fit = ice.smle(ice.simulate(GAMMA, 300, scheme="visits"), at="midpoint")
    lower, upper = ice.bootstrap(fit, 40, progress=False).band("cdf", 4)
    assert lower < GAMMA.cdf(4) < upper < lower + 0.2
