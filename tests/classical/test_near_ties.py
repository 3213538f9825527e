"""Values that differ only by rounding are one value, as they are in R's survival package."""

import numpy as np
import pytest

import icejax as ice

SUM = 0.1 + 0.2  # a little above 0.3
survival = ice.Intervals.from_right_censored


@pytest.mark.parametrize("unit", [1, 7, 1e-9, 86_400, 1e300, 1e-300])
@pytest.mark.parametrize("time", [SUM, 0.7 - 0.4, 65.3 - 65, 65.4 - 65.1])
def test_an_event_ties_with_the_censored_times(time, unit):
    steps = ice.npmle(survival(unit * np.array([time, 0.3, 0.3, 0.5, 0.7]), [1, 0, 0, 1, 1]))
    x = unit * np.array([0.3 - 1e-9, 0.3, time, 0.4])
    np.testing.assert_allclose(steps.sf(x), [1, 0.8, 0.8, 0.8])
    np.testing.assert_allclose(steps.bounds("cdf", x), [[0, 0.2, 0.2, 0.2]] * 2)


def test_a_point_on_an_open_end_is_outside_the_interval():
    steps = ice.npmle(ice.Intervals([0, 0.3], [SUM, 1]))
    np.testing.assert_allclose(steps.bounds("cdf", [0.3, SUM]), 0.5)


@pytest.mark.parametrize(
    "build",
    [
        lambda a, b: survival([a, 0.5, 0.6, 0.7], [1, 1, 0, 1], entry=[0, 0, b, 0]),
        lambda a, b: survival([a, 0.5, 0.6, 0.2], [1, 1, 1, 1], entry=[b, 0, 0, 0]),
        lambda a, b: survival([a, 0.5, 0.6], [0, 1, 1], entry=[b, 0, 0]),
        lambda a, b: ice.Intervals([a, 0.1, 0.2], [a, 0.1, 0.2], truncation=(None, [b, 1, 1])),
        lambda a, b: ice.Intervals([a, 0.1, 0.3], [b, 0.2, 0.9]),
        lambda a, b: ice.Intervals([0, b, 0.5], [a, 0.4, 0.6], closed="both"),
        lambda a, b: ice.Intervals.from_current_status([0.1, a, b, 0.5], [1, 2, 8, 9], 10),
    ],
)
@pytest.mark.parametrize("pair", [(SUM, 0.3), (0.3, SUM)])
def test_every_kind_of_end_is_joined(build, pair):
    found, expected = ice.npmle(build(*pair)), ice.npmle(build(0.3, 0.3))
    np.testing.assert_allclose(found.intervals, expected.intervals, rtol=1e-15)
    np.testing.assert_array_equal(found.masses, expected.masses)
    bands = (
        ice.bootstrap(steps, 40).band("cdf", x) for steps, x in ((found, SUM), (expected, 0.3))
    )
    np.testing.assert_array_equal(*bands)


@pytest.mark.parametrize("smooth", [ice.smle, ice.msle])
def test_the_smoothers_pool_tests_at_one_time(smooth):
    found, expected = (
        smooth(ice.Intervals.from_current_status([0.1, 0.3, time, 0.5], [1, 2, 8, 9], 10))
        for time in (SUM, 0.3)
    )
    assert found.bandwidth == expected.bandwidth
    np.testing.assert_array_equal(found.density, expected.density)


@pytest.mark.parametrize(
    "times",
    [
        1.7e9 + np.array([0, 1e-3, 2e-3]),
        np.array([0, 1.7e9, 1.7e9 + 1e-3]),
        1.7e15 + np.arange(3),
        np.array([1e-20, 2e-20, 1]),
        1 + np.spacing(1.0) * np.arange(50),
    ],
)
def test_distinct_values_stay_distinct(times):
    steps = ice.npmle(ice.Intervals(times, times))
    np.testing.assert_allclose(steps.cdf(times), np.arange(1, len(times) + 1) / len(times))
