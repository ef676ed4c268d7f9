"""Warm-up's edits must move exactly the tokens that they mean to, and leave a valid state."""

import numpy as np
import pytest

from dnrm.engine.streams import Streams
from dnrm.topics.model import TopicModel
from dnrm.topics.search.edits import add_edit, merged, split
from dnrm.topics.search.profile import add_profile, token_entries, token_tables
from dnrm.topics.state import Constraints, Partition, TopicSettings
from dnrm.topics.sweep.graph import Step, add_sweep
from nrm_kernels.topics.blocks import build_block
from support.eager import EagerGraph
from support.planted import add_random_start, planted


@pytest.fixture(scope="module")
def state():
    corpus = planted(4, n_documents=80, n_words=40).corpus
    lengths, epochs = np.diff(corpus.offsets).astype(np.int32), corpus.documents["epoch"].to_numpy(np.int16, copy=True)
    data = [Partition({0: build_block(corpus.tokens.copy(), lengths, epochs)}, {0: 0})]
    settings = TopicSettings.of(TopicModel(), len(corpus.vocabulary), np.bincount(epochs) * 50, np.bincount(lengths))
    step = Step(EagerGraph(), Streams(0, 0, 0, 0), settings, Constraints(), data)
    return step, add_sweep(step, add_random_start(step, 6))


def token_ids(step, chain):
    """The id of each token's topic, once the atoms are found to hold just these tokens."""
    block, seats, profile = step.data[0].blocks[0], chain.local["seats"][0][0], add_profile(step, chain)
    topic = seats.topic[token_tables(block, seats)]
    assert (np.bincount(token_entries(profile, block, topic)) == profile.counts.data).all()
    return chain.shared["topics"].id[topic]


def test_a_merge_relabels_only_the_absorbed_topics(state):
    step, chain = state
    before, ids = token_ids(*state), chain.shared["topics"].id
    edit = merged(chain.shared["topics"], chain.shared["words"], np.array([[1, 5], [3, 0]]))
    after = token_ids(step, add_edit(step, chain, edit))
    assert (before == ids[5]).any() and (
        after == np.select([before == ids[5], before == ids[0]], ids[[1, 3]], before)
    ).all()


def test_a_split_moves_only_the_chosen_topics_second_halves(state):
    step, chain = state
    before, topics, seats = token_ids(*state), chain.shared["topics"], chain.local["seats"][0][0]
    is_second = np.arange(len(seats.topic)) % 2 == 1
    after = token_ids(
        step, add_edit(step, chain, split(topics, chain.shared["words"], np.array([2])), [{0: is_second}])
    )
    goes = is_second[token_tables(step.data[0].blocks[0], seats)] & (before == topics.id[2])
    assert goes.any() and (after == np.where(goes, topics.next_id, before)).all()
