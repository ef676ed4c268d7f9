"""A network written as a chain has the posterior that enumeration gives for a chain over epochs."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
from scipy.special import gammaln

import dnrm
from dnrm.engine.streams import Streams
from dnrm.process import marked
from dnrm.theory import NGG, Chain
from dnrm.topics.groups import GroupPlan, Labelling, find_cells, grouped_settings, with_groups
from dnrm.topics.search.private_words import token_tables
from dnrm.topics.state import Constraints, Partition, TopicSettings
from dnrm.topics.sweep.graph import Step, add_sweep
from nrm_kernels.topics.blocks import build_block
from support.eager import EagerGraph
from support.mixtures import enumerate_posterior
from support.planted import add_random_start
from topics.test_joint_distribution import changed

NODE, WORD = np.array([0, 0, 1, 2, 2]), np.array([0, 1, 0, 0, 1], np.int32)  # of documents with one token
LAW = SimpleNamespace(discount=0.3, concentration=1.0, survival=0.6, drift=False)
# Each topic's words are Dirichlet(1, 1), as the background is all but uniform.
WORDS = {"drift": False, "word_discount": 0.0, "word_concentration": 2.0, "background": 1e6}


def statistics(topic):
    return [*(topic[:, None] == topic)[np.triu_indices(len(topic), 1)], len(set(topic))]


def exact():
    def log_evidence(rows):
        return gammaln(1 + np.bincount(WORD[rows])).sum() - gammaln(2 + len(rows))

    partitions, chances = enumerate_posterior(LAW, None, NODE, log_evidence)
    labels = (
        [next(k for k, rows in enumerate(each) if row in rows) for row in range(len(NODE))] for each in partitions
    )
    return chances @ np.array([statistics(np.array(topic)) for topic in labels])


def z_scores(sweeps):
    network = Chain(NGG(LAW.discount, concentration=LAW.concentration), epochs=3, survival=LAW.survival)
    model = dnrm.TopicModel(network=network, node="node", epoch_layer=False, survival=1.0, **WORDS)
    metadata, epoch = pd.DataFrame({"node": NODE}), np.zeros(len(NODE), np.int16)
    labelling, settings = Labelling(model, [metadata]), TopicSettings.of(model, 2, np.array([5]), np.array([0, 5]))
    settings = grouped_settings(model, labelling, labelling.labels(metadata), settings)
    settings = settings._replace(groups=settings.groups._replace(n_cells=3), topic_floor=0.02, word_floor=0.02)
    plan = GroupPlan(find_cells(settings, epoch, labelling.labels(metadata), 0), np.zeros((0, 3), int))
    data = with_groups(Partition({0: build_block(WORD, np.ones(5, np.int32), epoch)}, {0: 0}), {0: plan})
    step, block, rows = Step(EagerGraph(), Streams(0, 0, 0, -1), settings, Constraints(), [data]), data.blocks[0], []
    chain = add_random_start(step, 2)
    for sweep in range(sweeps + 40):
        chain = add_sweep(step._replace(streams=Streams(0, 0, 0, sweep)), chain)
        seats = chain.local["seats"][0][0]
        rows.append(statistics(seats.topic[token_tables(block, seats)][np.argsort(block.document)]))
    batches = np.reshape(rows[40:], (20, sweeps // 20, -1)).mean(axis=1)
    return (batches.mean(axis=0) - exact()) / (batches.std(axis=0, ddof=1) / np.sqrt(20))


def test_which_documents_share_a_topic(geweke_sweeps):
    assert (abs(z_scores(geweke_sweeps // 120 * 20)) < 4).all()


def test_a_broken_conditional_is_caught(monkeypatch):
    monkeypatch.setattr(*changed(marked, "draw_marks", 2, lambda rates: rates**0.1))
    assert (abs(z_scores(1200)) > 4).any()
