"""Results pickled by each format still open, and still answer as they did.

Each file holds triples of a result, a question as Python source, and the answer that it gave.
Never rewrite a file: a new format adds one.
"""

import lzma
import pickle
from pathlib import Path

import numpy as np
import pytest

import icejax as ice


@pytest.mark.parametrize("name", ["format_1.pickle.xz"])
def test_stored_results_open_whole(name):
    stored = pickle.loads(lzma.decompress(Path(__file__).with_name(name).read_bytes()))
    assert len({type(result) for result, _, _ in stored}) >= 12
    for result, question, answer in stored:
        assert repr(result)
        np.testing.assert_allclose(eval(question, {"ice": ice, "it": result}), answer, rtol=1e-9)
