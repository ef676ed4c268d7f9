"""Compressing what workers send each other."""

import pickle

import numpy as np
import pytest
from dask.sizeof import sizeof

from dnrm.engine.graph import Compressed
from nrm_kernels.topics.records import Cells


def test_compressed_records_arrive_whole_writable_and_smaller():
    tokens = np.random.default_rng(0).geometric(0.8, 50_000).astype("u2")
    cells = Cells(np.zeros(0, "i4"), np.arange(100_000, dtype="u4")[::2].copy(), tokens)
    sent = pickle.dumps(packed := Compressed([cells]), protocol=5)
    assert sizeof(packed) == pytest.approx(len(sent), rel=0.05)
    (arrived,) = pickle.loads(sent)
    assert type(arrived) is Cells and len(sent) < sum(column.nbytes for column in cells) / 2
    for ours, theirs in zip(cells, arrived, strict=True):
        np.testing.assert_array_equal(theirs, ours, strict=True)
        assert theirs.flags.writeable
