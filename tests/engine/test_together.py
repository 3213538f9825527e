"""Tasks that run side by side get the answers that they would get alone."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from icejax.engine import together
from icejax.engine.compiling import Program
from icejax.engine.devices import Devices
from icejax.engine.tasks import Call, run

double = Program(lambda x: 2 * x)


def doubling(value, times, size):
    x = np.full(size, float(value))
    for _ in range(times):
        x = yield Call(double, (x,), finish=np.asarray)
    return x.sum()


def branching(value, branches):
    return (yield [doubling(value, times, size) for times, size in branches])


def results(tasks):
    found = dict(together.run_together(tasks, Devices.in_use()))
    return [found[place] for place in range(len(found))]


BRANCHES = st.lists(st.tuples(st.integers(0, 4), st.integers(1, 2)), min_size=1, max_size=3)


@given(st.lists(BRANCHES, max_size=80))
def test_every_task_gets_its_own_answers(plans):
    expected = [[k * 2**times * size for times, size in plan] for k, plan in enumerate(plans)]
    assert results(branching(k, plan) for k, plan in enumerate(plans)) == expected
    assert [run(branching(k, plan)) for k, plan in enumerate(plans[:3])] == expected[:3]


def test_an_error_reaches_the_task_that_asked_for_the_work():
    def failing():
        yield from doubling(1, 1, 1)
        raise ValueError("refused")

    def catching():
        try:
            yield [doubling(1, 3, 1), failing()]
        except ValueError as error:
            return str(error)

    assert results([doubling(1, 2, 1), catching()]) == [4, "refused"]
    with pytest.raises(ValueError, match="refused"):
        results([failing()])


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
