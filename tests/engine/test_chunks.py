import threading
import time
from types import SimpleNamespace

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from icejax.engine import devices
from icejax.engine.buckets import bucket
from icejax.engine.chunks import map_lanes, run_chunks
from icejax.engine.resampling import resampled_counts


def scale(factor, lane):
    return {"scaled": factor * lane}


@given(st.integers(1, 300))
def test_every_lane_comes_back_in_order(count):
    found = map_lanes(scale, 2.0, lambda lanes: np.array(lanes, float), count, lane_bytes=8)
    np.testing.assert_array_equal(found["scaled"], 2.0 * np.arange(count))


def test_an_interrupt_stops_every_thread_at_its_next_step():
    steps = []

    def work(lanes):
        for _ in range(5000):
            time.sleep(0.001)
            if threading.current_thread() is caller:
                raise KeyboardInterrupt
            steps.append(lanes)
            yield 1

    caller = threading.current_thread()
    with pytest.raises(KeyboardInterrupt):
        run_chunks(work, 100, 1, fits=100, progress=False)
    assert len(steps) < 5000


def test_an_accelerator_gets_chunks_as_wide_as_its_memory_allows(monkeypatch):
    assert devices.chunk_width(10_000, 10**6) <= 128
    gpu = SimpleNamespace(platform="gpu", memory_stats=lambda: {"bytes_limit": 2**34})
    monkeypatch.setattr(jax, "local_devices", lambda: [gpu])
    assert devices.chunk_width(2**20, 10**6) == 4096
    assert devices.chunk_width(2**20, 1000) == 1024


@given(st.integers(1, 10**8))
def test_buckets_hold_their_rows_without_much_waste(size):
    assert size <= bucket(size) <= (1.25 * size if size > 4096 else 3 * max(size, 64))


def test_resampled_counts_are_multinomial_and_addressed_by_number():
    weights = np.array([1.0, 0, 3, 0])
    counts = resampled_counts(weights, 100, 7, range(2000))
    np.testing.assert_array_equal(
        counts[1234:1236], resampled_counts(weights, 100, 7, range(1234, 1236))
    )
    assert not counts[:, [1, 3]].any()
    assert counts[:, 0].mean() == pytest.approx(25, abs=0.3)
    assert counts[:, 0].var() == pytest.approx(18.75, rel=0.1)
