"""Tasks that run side by side get the answers that they would get alone."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from icejax.engine.tasks import Call, run

from icejax.engine import together
from icejax.engine.compiling import Program
from icejax.engine.devices import Devices

double = Program(lambda x: 2 * x)


def doubling(value, times, size):
    x = np.full(size, float(value))
    for _ in range(times):
        x = yield Call(double, (x,), finish=np.asarray)
    return x.sum()


def results(tasks):
    found = dict(together.run_together(tasks, Devices.in_use()))
    return [found[place] for place in range(len(found))]


@given(st.lists(st.tuples(st.integers(0, 4), st.integers(1, 2)), max_size=160))
def test_every_task_gets_its_own_answers(plans):
    expected = [k * 2**times * size for k, (times, size) in enumerate(plans)]
    assert results(doubling(k, *plan) for k, plan in enumerate(plans)) == expected
    assert [run(doubling(k, *plan)) for k, plan in enumerate(plans[:3])] == expected[:3]


def test_a_tasks_error_reaches_the_caller():
    def failing():
        yield from doubling(1, 1, 1)
        raise ValueError("refused")

    with pytest.raises(ValueError, match="refused"):
        results([doubling(1, 2, 1), failing()])


def test_the_tasks_in_hand_do_not_grow_with_their_number():
    def most_in_hand(count):
        counts = [0]

        def counted():
            counts.append(counts[-1] + 1)
            yield from doubling(1, 2, 1)
            counts.append(counts[-1] - 1)

        results(counted() for _ in range(count))
        return max(counts)

    assert 1 < most_in_hand(600) == most_in_hand(2400) < 600
