"""The one test with a real model. It needs PyTorch and a download, so only `make test-model` runs it."""

import itertools

import numpy as np
import pytest
from sentence_transformers import SentenceTransformer

import dnrm
from dnrm.data.request import ENGLISH_MODEL

pytestmark = pytest.mark.filterwarnings("ignore::dnrm.DataWarning")


def headlines(who, what):
    return list(map(" ".join, itertools.product(who.split(), what.split(", "), ["today", "again", "at last"])))


HEALTH = headlines("Doctors Nurses Surgeons Clinics Hospitals", "treat flu, cure cancer, test vaccines, stop a virus")
SPORT = headlines("Defenders Keepers Referees Coaches Fans", "win the cup, lose a match, cheer a goal, top the league")
UNSEEN = ["A physician prescribed antibiotics for the disease", "The football team scored twice in the final"]


def test_a_model_places_texts_by_their_meaning(tmp_path):
    texts, model = HEALTH + SPORT, SentenceTransformer(ENGLISH_MODEL)
    corpus = dnrm.Corpus.from_texts(texts, embeddings=True, workers=2)
    np.testing.assert_allclose(corpus.vectors, model.encode(texts), atol=1e-5)
    np.testing.assert_array_equal(dnrm.Corpus.from_texts(texts, embeddings=True, workers=1).vectors, corpus.vectors)

    # The model alone stops reading before the sport begins.
    long, towards_sport = ". ".join(HEALTH + SPORT * 3), np.diff(model.encode(UNSEEN), axis=0)[0]
    assert (
        model.encode(long) @ towards_sport
        < 0
        < dnrm.Corpus.from_texts([long], embeddings=model).vectors[0] @ towards_sport
    )

    # These share no word with the fit. The store names the model, and a folder with a copy is known for the same.
    dnrm.fit(dnrm.TopicModel(topics=2), corpus, store=tmp_path / "run.zarr", chains=1, progress=False)
    run = dnrm.open(tmp_path / "run.zarr")
    fitted, shares = run.document_topics().values, run.transform(UNSEEN).values
    assert shares.argmax(axis=1).tolist() == fitted[[0, -1]].argmax(axis=1).tolist() in ([0, 1], [1, 0])
    model.save(str(tmp_path / "copy"), create_model_card=False)
    np.testing.assert_array_equal(run.transform(UNSEEN, embeddings=tmp_path / "copy").values, shares)
