"""Geweke's test: sweeping and redrawing the data in turn must leave the joint prior invariant."""

from dataclasses import replace

import numpy as np
import pytest

import dnrm
from dnrm.engine.streams import Streams
from dnrm.process import update
from dnrm.topics.search.private_words import token_tables
from dnrm.topics.state import Constraints, Partition, TopicSettings
from dnrm.topics.sweep import tokens, words
from dnrm.topics.sweep.graph import Step, add_measures, add_seating
from dnrm.topics.sweep.shards import AtomTable, concatenate, sort_by_word
from nrm_kernels.topics.blocks import build_block, token_words
from nrm_kernels.topics.records import PINNED
from support.eager import EagerGraph
from support.planted import add_random_start
from support.prior import World, simulate

LENGTHS, EPOCHS, N_WORDS = [4, 2, 1, 3, 3], [0, 0, 1, 3, 3], 3  # epoch 2 is empty
OWNER = np.repeat(np.arange(len(LENGTHS)), LENGTHS)
TOKEN_EPOCH = np.array(EPOCHS)[OWNER]
# Narrow enough for the chain to cross them often.
PRIORS = {"discount": (3, 5), "survival": (9, 3), "concentration": (8, 4)}
# About 300 statistics are compared in all. With 20 batches, chance puts one beyond this once in 20 runs.
Z_LIMIT = 4.5
# The token step alone leaves the distribution invariant too, so it shifts no mean. The totals themselves wander too
# slowly to show a small bias, but their shift within one step does not wander.
SHIFT = "shift in the totals of the tokens' topics"


def model_with(**options):
    model = dnrm.TopicModel(background=0.7, **options)
    names = ["discount", "survival", "word_discount", "word_concentration", "document_concentration"]
    names += ["concentration"] * (model.mass is None) + ["word_survival"] * model.drift
    names += ["epoch_concentration"] * model.epoch_layer + ["document_discount"] * (model.document_prior != "dirichlet")
    priors = {name: PRIORS[name.rpartition("_")[2]] for name in names if getattr(model, name) is None}
    return dnrm.TopicModel(background=0.7, priors=priors, **options)


def statistics(world):
    same_word, same_topic = (values[:, None] == values for values in (world.word, world.topic))
    same_document, apart = OWNER[:, None] == OWNER, TOKEN_EPOCH[:, None] != TOKEN_EPOCH
    return world.parameters | {
        "topics": len(set(world.topic)),
        "atoms": len(set(world.atom)),
        "tables": world.n_tables,
        "same word": same_word.mean(),
        "same word and topic": (same_word & same_topic).mean(),
        "same word given topic": (same_word & same_topic).sum() / same_topic.sum(),
        "same topic in a document": same_topic[same_document].mean(),
        "same topic epochs apart": same_topic[apart].mean(),
        "same atom epochs apart": (world.atom[:, None] == world.atom)[apart].mean(),
        "topic death": world.topic_life[:6, 1].mean(),
        "topic birth": world.topic_life[7:, 0].mean(),
        "atom death": world.atom_life[:6, 1].mean(),
        "atom birth": world.atom_life[7:, 0].mean(),
        "topic weight": world.topic_weight.mean(),
        "atom weight": world.atom_weight.mean(),
        "total of a topic's words": np.sqrt(world.word_total).mean(),
        "total": np.sqrt(world.total[0]),
        "total of the empty epoch": np.sqrt(world.total[2]),
    }


def as_partition(word):
    """The block of these words, and the token at each of its positions."""
    block = build_block(word.astype(np.int32), np.array(LENGTHS, np.int32), np.array(EPOCHS, np.int16))
    repeat = np.tril((word[:, None] == word) & (OWNER[:, None] == OWNER)).sum(axis=1)
    order = np.lexsort((repeat, TOKEN_EPOCH, word))
    assert (token_words(block) == word[order]).all() and (block.document == OWNER[order]).all()
    return [Partition({0: block}, {0: 0})], order


def listed_atoms(chain):
    """All shards' atoms and pins."""
    cuts, parts = chain.shared["words"].cuts, []
    for number, shard in chain.sharded["atoms"][0].items():
        word = cuts[number] + np.repeat(np.arange(cuts[number + 1] - cuts[number]), np.diff(shard.listed.offsets))
        parts.append(AtomTable(word, *(column[: len(word)] for column in shard.listed[1:])))
    return concatenate(parts)


def draw_token_atoms(rng, atoms, word, topic):
    """Each pin takes its tokens at random from its cell. The other tokens choose in proportion to the jumps."""
    epoch = TOKEN_EPOCH[:, None]
    fits = (
        (atoms.word == word[:, None])
        & (atoms.topic == topic[:, None])
        & (atoms.birth <= epoch)
        & (epoch <= atoms.death)
    )
    weights = (fits * np.maximum(atoms.jump, 0.0, dtype=float)).cumsum(axis=1)
    atom = (weights < rng.random((len(word), 1)) * weights[:, -1:]).sum(axis=1)
    owner, is_free = np.maximum.accumulate(np.arange(len(atoms.jump)) * (atoms.jump >= 0)), np.ones(len(word), bool)
    for pin in np.flatnonzero(atoms.jump < 0):
        held = rng.permutation(np.flatnonzero(fits[:, pin] & is_free))[: int(-atoms.jump[pin])]
        atom[held], is_free[held] = owner[pin], False
    assert (weights[is_free, -1] > 0).all() and (~is_free).sum() == -atoms.jump[atoms.jump < 0].sum()
    return atom, owner


def observe(chain, atoms, atom, names):
    topics, processes, topic = chain.shared["topics"], chain.shared["words"], atoms.topic[atom]
    known = topics.parameters._asdict() | {f"word_{k}": v for k, v in processes.parameters._asdict().items()}
    known |= {
        "epoch_concentration": topics.epoch_concentration,
        "document_concentration": topics.documents.concentration,
        "document_discount": topics.documents.discount,
    }
    return World(
        {name: known[name] for name in names},
        atoms.word[atom],
        topic,
        atom,
        chain.shared["counts"].tables.sum(),
        np.column_stack([topics.birth[topic], topics.death[topic]]),
        np.column_stack([atoms.birth[atom] % PINNED, atoms.death[atom]]),
        topics.jump[topic] / topics.total[TOKEN_EPOCH],
        atoms.jump[atom] / processes.total[topic, TOKEN_EPOCH],
        processes.total[topic, TOKEN_EPOCH],
        topics.total,
    )


def with_words(chain, atoms, background, table):
    """The chain once its atoms have other words. `table` is each token's, in the order of the new block."""
    processes, seats = chain.shared["words"]._replace(background=background), chain.local["seats"][0][0]
    shards = {
        number: shard._replace(listed=sort_by_word(atoms, processes.of_shard(number)))
        for number, shard in chain.sharded["atoms"][0].items()
    }
    local = {"seats": [{0: seats._replace(table=table)}]}
    return chain._replace(shared=chain.shared | {"words": processes}, local=local, sharded={"atoms": [shards]})


def log_word_total(chain, block):
    """The mean over tokens of log Z, the total of their topic's words."""
    seats = chain.local["seats"][0][0]
    return np.log(
        chain.shared["words"].total[seats.topic[token_tables(block, seats)], block.epoch[block.document]]
    ).mean()


def z_scores(model, sweeps, seed=1):
    rng, graph = np.random.default_rng(seed), EagerGraph()
    worlds = [simulate(rng, model, LENGTHS, EPOCHS, N_WORDS) for _ in range(sweeps // 2)]
    forward = [statistics(world) | {SHIFT: 0.0} for world in worlds]
    settings = TopicSettings.of(model, N_WORDS, np.bincount(TOKEN_EPOCH), np.bincount(LENGTHS))
    # High floors, so that many tokens must stay put, and whole atoms move in every sweep.
    settings = settings._replace(topic_floor=0.25, word_floor=0.25, move_period=1, move_rate=4.0)
    word = worlds[0].word
    data, order = as_partition(word)
    chain, swept = add_random_start(Step(graph, Streams(seed, 0, 0, -1), settings, Constraints(), data), 3), []
    for sweep in range(sweeps + 200):
        step, block = Step(graph, Streams(seed, 0, 0, sweep), settings, Constraints(), data), data[0].blocks[0]
        seated = add_seating(step, chain)
        shift, chain = log_word_total(seated, block) - log_word_total(chain, block), add_measures(step, seated)
        seats, atoms, back = chain.local["seats"][0][0], listed_atoms(chain), np.argsort(order)
        atom, owner = draw_token_atoms(rng, atoms, word, seats.topic[token_tables(block, seats)][back])
        swept.append(statistics(observe(chain, atoms, atom, worlds[0].parameters)) | {SHIFT: shift})
        # Redraw the data: every atom gets a word from a new background, and its tokens follow it.
        background = rng.dirichlet(np.full(N_WORDS, model.background))
        atoms = atoms._replace(word=np.searchsorted(background.cumsum()[:-1], rng.random(len(owner)))[owner])
        word = atoms.word[atom]
        data, order = as_partition(word)
        chain = with_words(chain, atoms, background, seats.table[back][order])
    scores = {}
    for name in forward[0]:
        exact, ours = (np.array([row[name] for row in rows], float) for rows in (forward, swept[200:]))
        variance = exact.var() / len(exact) + ours.reshape(20, -1).mean(axis=1).var(ddof=1) / 20
        scores[name] = (ours.mean() - exact.mean()) / np.sqrt(variance + 1e-18)
    return scores


CASES = [
    {"drift": drift, "epoch_layer": layer, "discount": discount, "word_discount": discount}
    for drift, layer, discount in [(True, True, 0.0), (True, False, 0.6), (False, True, 0.6), (False, False, 0.0)]
] + [
    {},
    {"mass": 5.0, "document_prior": "pitman-yor"},
    {"document_prior": "ngg", "epoch_layer": False},
]


@pytest.mark.parametrize("options", CASES, ids=lambda options: ",".join(f"{k}={v}" for k, v in options.items()))
def test_sweeps_leave_the_joint_distribution_invariant(options, geweke_sweeps):
    # Under the layer and a high discount, a topic that spans the epochs is rare and then lasts for hundreds of sweeps.
    # A chain that meets none misjudges both the mean and its error.
    longer = 5 if options.get("epoch_layer") and options.get("discount") else 1
    assert failures(z_scores(model_with(**options), longer * geweke_sweeps)) == {}


def failures(scores):
    return {name: score for name, score in scores.items() if not abs(score) <= Z_LIMIT}


def test_a_statistic_that_is_not_a_number_fails(monkeypatch):
    observed = observe
    monkeypatch.setitem(globals(), "observe", lambda *args: replace(observed(*args), n_tables=np.nan))
    assert "tables" in failures(z_scores(model_with(), 20))


def changed(module, name, position, change):
    """The patch that passes one argument of a function through `change`."""
    original = getattr(module, name)
    return module, name, lambda *args: original(*args[:position], change(args[position]), *args[position + 1 :])


BREAKS = {
    "U of the words too large": changed(words, "draw_latent_mass", 3, lambda totals: 0.7 * totals),
    "too many epoch tables": changed(update, "draw_tables", 2, lambda weights: 3 * weights),
    "splits of atoms accepted too often": changed(
        words, "move_atoms", 3, lambda prior: prior._replace(background=5 * prior.background)
    ),
    "too few empty atoms": changed(words, "plan_proposals", 2, lambda floors: 4 * floors),
}


@pytest.mark.parametrize("fault", BREAKS)
def test_a_broken_conditional_is_caught(fault, monkeypatch):
    monkeypatch.setattr(*BREAKS[fault])
    # A small concentration makes the topics' totals differ, so that leaving them out matters.
    scores = z_scores(model_with(word_concentration=1.5, word_discount=0.0), 4000)
    assert np.isfinite(list(scores.values())).all() and failures(scores)


def test_word_probabilities_that_are_not_normalized_are_caught(monkeypatch):
    """In a case that passes above. The fault only draws tokens a little towards topics with larger totals."""
    monkeypatch.setattr(*changed(tokens, "seat_block", 4, lambda w: w._replace(inverse_total=np.sign(w.inverse_total))))
    assert z_scores(model_with(**CASES[0]), 1000)[SHIFT] > 2 * Z_LIMIT
