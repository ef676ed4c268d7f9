"""The topic model as a scikit-learn transformer."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.feature_extraction.text import CountVectorizer, TfidfVectorizer
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline

import dnrm
from support.encoders import hashed
from support.themes import documents

SEEN, UNSEEN = (documents(2000, ["sea", "farm", "rail"], seed=seed) for seed in (0, 1))


def estimator(**options):
    return dnrm.TopicEstimator(topics=3, warmup=10, draws=4, chains=1, random_state=0).set_params(**options)


@pytest.mark.parametrize("steps", [[estimator()], [CountVectorizer(), estimator()], [estimator(embeddings=hashed)]])
def test_a_pipeline_learns_the_themes_and_survives_pickling(steps):
    pipeline = clone(make_pipeline(*steps, LogisticRegression())).fit(SEEN["text"], SEEN["theme"])
    assert pipeline.score(UNSEEN["text"], UNSEEN["theme"]) > 0.95
    shares = pipeline[:-1].transform(["seaa seab unheard", ""])
    assert_allclose(shares.sum(axis=1), 1)
    assert len(pipeline[-2].run_.topics()) == 3  # which fills the run's caches
    assert_array_equal(pickle.loads(pickle.dumps(pipeline))[:-1].transform(["seaa seab unheard", ""]), shares)
    assert_allclose(pipeline[:-1].transform([""]), shares[1:])


def test_columns_are_named_after_their_topics_and_fit_transform_is_fit_and_then_transform():
    fitted = estimator().set_output(transform="pandas")
    shares = fitted.fit_transform(SEEN[["text"]].set_axis(SEEN["id"]))
    assert shares.index.tolist() == SEEN["id"].tolist() and shares.columns.is_unique
    assert all(f"_{theme}" in name for theme, name in zip(SEEN["theme"], shares.idxmax(axis=1), strict=True))
    assert_allclose(shares, estimator().fit(iter(SEEN["text"])).transform(SEEN["text"].to_numpy()))
    assert_allclose(fitted.components_.sum(axis=1), 1, rtol=1e-5)
    assert all(
        word in name for word, name in zip(fitted.vocabulary_[fitted.components_.argmax(axis=1)], shares, strict=True)
    )


def test_a_search_prefers_the_planted_count_to_one_topic():
    assert GridSearchCV(estimator(), {"topics": [1, 3]}, cv=2).fit(SEEN["text"].tolist()).best_params_ == {"topics": 3}


def test_counts_keep_their_columns_and_other_input_is_refused():
    words = CountVectorizer().fit(SEEN["text"])
    counts = pd.DataFrame(words.transform(SEEN["text"]).toarray(), columns=words.get_feature_names_out()).assign(no=0)
    with pytest.raises(NotFittedError):
        estimator().transform(counts)
    fitted = estimator().fit(counts)
    assert fitted.vocabulary_.tolist() == list(counts) and not fitted.components_[:, -1].any()
    with pytest.raises(ValueError, match="feature names should match"):
        fitted.transform(counts.iloc[:, 1:])
    with pytest.raises(ValueError, match="must hold counts"):
        fitted.transform(SEEN["text"])
    with pytest.raises(ValueError, match="give the raw counts"):
        estimator().fit(TfidfVectorizer().fit_transform(SEEN["text"]))
    with pytest.raises(ValueError, match="must be a model or a function"):
        estimator(embeddings=np.ones((60, 4))).fit(SEEN["text"])
