import numpy as np
import pytest
from scipy import stats

import icejax as ice

INF = np.inf
VISITS = ice.simulate(stats.gamma(3), 120, scheme="visits")
pytestmark = pytest.mark.filterwarnings("ignore:the automatic bandwidth")


def assert_proper(fit):
    assert fit.converged
    assert np.all(fit.density >= 0)
    assert np.trapezoid(fit.density, fit.grid) + fit.tail_mass.sum() == pytest.approx(1)


@pytest.mark.parametrize("bandwidth", [1.0, "auto"])
class TestAtEitherBandwidth:
    def test_rows_that_all_overlap(self, bandwidth):
        fit = ice.fit(ice.Intervals([0, 1, 2], [5, 6, 7]), bandwidth, support=(-INF, INF))
        assert_proper(fit)
        assert fit.mean() == pytest.approx(3.5, abs=1e-5)

    def test_open_left_ends_mirror_open_right_ones(self, bandwidth):
        left, right = np.array([-INF, -3, 0]), np.array([-2, 1, 4])
        fit, mirrored = (
            ice.fit(ice.Intervals(*e), bandwidth) for e in ((left, right), (-right, -left))
        )
        np.testing.assert_allclose(fit.density, mirrored.density[::-1], atol=1e-4)
        np.testing.assert_allclose(fit.tail_mass, mirrored.tail_mass[::-1], atol=1e-4)

    def test_only_half_open_rows(self, bandwidth):
        assert_proper(ice.fit(ice.Intervals([0, 1, 0, 3, 0], [2, INF, 4, INF, 6]), bandwidth))

    def test_an_empty_bin_is_as_good_as_none(self, bandwidth):
        fit = ice.fit(ice.Intervals.from_bins([0, 1, 2, 3], [5, 0, 7]), bandwidth)
        assert_proper(fit)
        without = ice.fit(ice.Intervals([0, 2], [1, 3], [5, 7]), bandwidth)
        np.testing.assert_array_equal(fit.density, without.density)

    def test_a_weight_is_a_repeated_row_in_any_order(self, bandwidth):
        weights = np.where(np.arange(120) % 7, 1, 3)
        rows = np.random.default_rng(0).permutation(np.repeat(np.arange(120), weights))
        weighted = ice.fit(ice.Intervals(VISITS.left, VISITS.right, weights), bandwidth)
        repeated = ice.fit(ice.Intervals(VISITS.left[rows], VISITS.right[rows]), bandwidth)
        assert weighted.bandwidth == repeated.bandwidth
        np.testing.assert_array_equal(weighted.density, repeated.density)

    def test_units_do_not_matter(self, bandwidth):
        left = np.where(np.arange(120) % 4, VISITS.left, VISITS.right)
        metres = ice.fit(ice.Intervals(left, VISITS.right), bandwidth)
        scaled = bandwidth if bandwidth == "auto" else 1000 * bandwidth
        millimetres = ice.fit(ice.Intervals(1000 * left, 1000 * VISITS.right), scaled)
        assert millimetres.bandwidth == pytest.approx(1000 * metres.bandwidth, rel=1e-6)
        np.testing.assert_allclose(1000 * millimetres.density, metres.density, atol=1e-6)

    def test_an_early_end_of_study_leaves_no_bump(self, bandwidth):
        truth = stats.expon(scale=-4 / np.log(0.85))
        fit = ice.fit(ice.simulate(truth, 4000, scheme="schedule", gap=0.5, end=4.2), bandwidth)
        assert fit.tail_mass[1] == pytest.approx(0.85, abs=0.02)
        assert fit.density[fit.grid > 3].max() < 1.35 * truth.pdf(3.5)


def test_data_far_from_zero_fits_in_float32():
    near = ice.fit(ice.Intervals(VISITS.left + 100, VISITS.right + 100), 0.7)
    far = ice.fit(ice.Intervals(VISITS.left + 1e8, VISITS.right + 1e8), 0.7, dtype="float32")
    np.testing.assert_allclose(far.density, near.density, atol=1e-4 * near.density.max())


def test_a_huge_bandwidth_beside_a_bound_is_the_exponential_fit():
    x = np.random.default_rng(0).exponential(2, 100)
    fit = ice.fit(ice.Intervals(x, x), 1e4)
    np.testing.assert_allclose(fit.cdf([1, 4]), stats.expon(scale=x.mean()).cdf([1, 4]), atol=2e-3)


@pytest.mark.parametrize(
    ("rows", "options", "error", "message"),
    [
        (([1, 2], [INF, INF]), {}, ice.DataError, "no event was seen"),
        (([-INF, -INF], [1, 2]), {}, ice.DataError, "every row is left-censored"),
        (([-INF, 3], [1, INF]), {}, ice.DataError, "one of the two open tails"),
        (([0, 5], [1, 6]), {"support": (0, 4)}, ice.DataError, "row 1 .* outside the support"),
        (([-1, 1], [1, 2]), {"scale": "log"}, ice.DataError, "row 0 .* positive values"),
        (([1, 1], [1, 1]), {"bandwidth": "auto"}, ice.DataError, "only one value"),
        (([1, 2], [1, 3]), {"quadrature": "nodes"}, ice.DataError, "no node strictly inside"),
        (([0, 1], [1, 1e9]), {}, ValueError, "too wide .* scale='log'"),
        (([0, 1], [1, 9]), {"grid": np.linspace(0, 5, 50)}, ValueError, "must cover the data"),
        (([0], [1]), {"grid": np.linspace(-1, 5, 50)}, ValueError, "outside the support"),
        (([0], [1]), {"grid": [0, 1, 3, 4]}, ValueError, "equal steps"),
        (([0], [1]), {"grid": 10**6}, ValueError, "3 to 4096 nodes"),
        *(
            (([0], [1]), {"bandwidth": h}, ValueError, "bandwidth must")
            for h in (0, -1, np.nan, "cv")
        ),
        (([0], [1]), {"degree": 3}, ValueError, "degree must be"),
        (([0], [1]), {"support": (2, 1)}, ValueError, "support must be"),
        (([0], [1]), {"init": [1, 2]}, ValueError, "init must have"),
        (([0], [1]), {"draws": 10}, ValueError, "draws needs"),
        (([0], [1]), {"dtype": "float32", "tol": 1e-9}, ValueError, "float32 cannot reach"),
    ],
)
def test_bad_input_names_its_cause(rows, options, error, message):
    with pytest.raises(error, match=message):
        ice.fit(ice.Intervals(*rows), **{"bandwidth": 1.0, **options})


def test_stopping_early_is_reported():
    with pytest.warns(ice.ConvergenceWarning, match="max_steps"):
        fit = ice.fit(VISITS, 0.5, max_steps=3)
    assert not fit.converged
    assert "NO" in repr(fit)


def test_a_coarse_grid_is_reported():
    with pytest.warns(UserWarning, match="too coarse"):
        ice.fit(VISITS, 0.02, grid=256)


@pytest.mark.parametrize("estimate", [ice.fit, ice.fit_hazard])
@pytest.mark.parametrize("bandwidth", ["auto", 0.5])
def test_moments_keep_their_digits_far_from_zero(estimate, bandwidth):
    values = np.random.default_rng(0).gamma(4, size=200)
    near, far = (estimate(ice.Intervals(values + at, values + at), bandwidth) for at in (1e4, 1e9))
    assert far.mean() - 1e9 == pytest.approx(near.mean() - 1e4, abs=0.01)
    assert far.std() == pytest.approx(near.std(), abs=0.01)
