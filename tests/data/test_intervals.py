import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import icejax as ice
from icejax.data.ties import merge_ties

INF, Intervals = np.inf, ice.Intervals


def rows(data):
    return np.column_stack([data.left, data.right, data.weights])


def test_open_ends_read_as_the_interface_says():
    data = Intervals([None, -INF, 1], [2, 3, np.nan])
    np.testing.assert_array_equal(rows(data), [[np.nan, 2, 1], [-INF, 3, 1], [1, INF, 1]])


def test_the_constructors_build_the_rows_they_describe():
    np.testing.assert_array_equal(
        rows(Intervals.from_bins([0, 1, INF], [3, 4])), [[0, 1, 3], [1, INF, 4]]
    )
    tested = Intervals.from_current_status([2, 5], [1, 4], [3, 4])
    np.testing.assert_array_equal(rows(tested), [[np.nan, 2, 1], [2, INF, 2], [np.nan, 5, 4]])
    survival = Intervals.from_right_censored([2, 5], [1, 0], entry=[2, 5])
    np.testing.assert_array_equal(rows(survival), [[2, 2, 1], [5, INF, 1]])
    assert Intervals.from_bins([0, 1, 2], [0.3, 0.7], n=50).n == 50


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: Intervals([0, 3], [1, 2]), "row 1 .* swap"),
        (lambda: Intervals([0, 1], [1, 2], [1, -1]), "row 1 .* weights"),
        (lambda: Intervals([0, 1], [1, 2], [np.nan, 1]), "row 0 .* weights"),
        (lambda: Intervals([0], [1], [0]), "all weights are zero"),
        (lambda: Intervals([], []), "empty"),
        (lambda: Intervals([0, 1], [1]), "length"),
        (lambda: Intervals([0, "x"], [1, 2]), "row 1 .* not a number"),
        (lambda: Intervals([0, 1], [1, 2], truncation=([0, 2], None)), "row 1 .* window"),
        (lambda: Intervals.from_bins([0, 2, 1], [1, 1]), "must increase"),
        (lambda: Intervals.from_current_status([1], [2]), "tested="),
        (lambda: Intervals.from_right_censored([1], [2]), "use 1 or True"),
    ],
)
def test_bad_rows_are_named(build, message):
    with pytest.raises(ice.DataError, match=message):
        build()


@given(st.lists(st.tuples(*[st.integers(0, 3)] * 3), min_size=1).filter(lambda r: r[0][2]))
def test_merging_ties_sums_the_weights_of_equal_rows(triples):
    first, second, weights = np.array(triples, float).T
    expected = {}
    for a, b, weight in sorted(t for t in triples if t[2]):
        expected[a, b] = expected.get((a, b), 0) + weight
    columns, counts = merge_ties([first, second], weights)
    assert list(zip(zip(*columns, strict=True), counts, strict=True)) == list(expected.items())


@pytest.mark.parametrize("scheme", ["visits", "schedule", "current_status", "bins"])
def test_simulated_rows_hold_their_values(scheme):
    truth = stats.gamma(3)
    data = ice.simulate(truth, 500, scheme=scheme, seed=2)
    values = truth.rvs(size=500, random_state=np.random.default_rng(2))
    inside = (values[None, :] > data.left[:, None]) & (values[None, :] <= data.right[:, None])
    np.testing.assert_array_equal(
        inside.sum(axis=1) if scheme == "bins" else inside.diagonal(), data.weights
    )
