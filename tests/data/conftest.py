"""A small table of news, and a way to compare corpora."""

from itertools import pairwise

import pandas as pd
import pytest


@pytest.fixture
def news():
    return pd.DataFrame(
        {
            "id": [11, 12, 13, 14],
            "date": ["2021-01-15", "2021-02-03", "2022-11-04", "2023-06-07"],
            "party": ["Green", "Red", "Green", "Blue"],
            "text": [
                "Café owners protest the tax, calling it unfair",
                'The senate said "no";\nthe tax stays',
                "Farmers expect a poor harvest | prices rise",
                "Railway workers strike over naïve reforms",
            ],
        }
    )


@pytest.fixture(scope="session")
def words_of():
    """Each document's words, as one string."""
    return lambda corpus: [" ".join(corpus.vocabulary[corpus.tokens[a:b]]) for a, b in pairwise(corpus.offsets)]


@pytest.fixture(scope="session")
def assert_same(words_of):
    def check(corpus, twin):
        assert words_of(corpus) == words_of(twin)
        assert corpus.vocabulary.tolist() == twin.vocabulary.tolist()
        assert corpus.epochs == twin.epochs
        pd.testing.assert_frame_equal(corpus.documents, twin.documents)
        pd.testing.assert_frame_equal(corpus.metadata, twin.metadata)

    return check
