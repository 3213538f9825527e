"""Jobs that run side by side get the answers that they would get alone."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from icejax.engine.compiling import Program
from icejax.engine.devices import Devices, cores
from icejax.engine.jobs import Job, answers_side_by_side, on_every_core

double = Program(lambda x: 2 * x)


@given(st.lists(st.tuples(st.integers(1, 2), st.booleans()), max_size=40))
def test_every_job_gets_its_own_answer(plans):
    jobs = [
        Job(double, (np.full(size, float(k)),), "float64", (), 8, np.sum, vectorises)
        for k, (size, vectorises) in enumerate(plans)
    ]
    answers = answers_side_by_side(jobs, Devices.in_use())
    expected = [2 * k * size for k, (size, _) in enumerate(plans)]
    assert [job.finish(answer) for job, answer in zip(jobs, answers, strict=True)] == expected
    assert [job.then(str).run() for job in jobs[:3]] == [f"{x:.1f}" for x in expected[:3]]


def test_an_error_on_another_core_reaches_the_caller():
    with pytest.raises(ZeroDivisionError):
        dict(on_every_core(lambda k: 1 / k, [2, 1, 0, 3]))


def test_the_work_in_hand_does_not_grow_with_its_amount():
    taken, ended = [], {}
    for item, result in on_every_core(abs, (taken.append(k) or -k for k in range(500))):
        ended[item] = result
        assert len(taken) - len(ended) <= 2 * cores()
    assert ended == {-k: k for k in range(500)}
