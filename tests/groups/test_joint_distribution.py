"""Geweke's test of whole sweeps with prevalence, content, keywords and a diamond-shaped network."""

import functools

import numpy as np
import pandas as pd
import pytest

import dnrm
from dnrm.engine.streams import Streams
from dnrm.process import marked
from dnrm.process import network as marks
from dnrm.process.covariates import GRID
from dnrm.process.weights import products
from dnrm.theory import NGG, Network, Source
from dnrm.topics.groups import GroupPlan, Labelling, find_cells, grouped_settings, with_groups
from dnrm.topics.search.private_words import token_tables
from dnrm.topics.state import Constraints, Keywords, Partition, TokenParts, TopicSettings
from dnrm.topics.sweep import tokens as token_step
from dnrm.topics.sweep import words as word_step
from dnrm.topics.sweep.graph import Step, add_sweep
from dnrm.topics.sweep.shards import concatenate, sort_by_word
from nrm_kernels.topics.blocks import build_block
from support.eager import EagerGraph
from support.grouped_prior import draw_world
from support.planted import add_random_start
from topics.test_joint_distribution import (
    EPOCHS,
    LENGTHS,
    N_WORDS,
    OWNER,
    TOKEN_EPOCH,
    changed,
    draw_token_atoms,
    failures,
    listed_atoms,
)

METADATA = pd.DataFrame(
    {
        "side": list("lrlrr"),
        "blog": list("abacb"),
        "age": [20, 60, 30, 45, 70],
        "desk": ["left", "right", "foot", "foot", "left"],
    }
)
_TOP = Source(NGG(0.2, concentration=2.0), name="top")
_LEFT, _RIGHT = _TOP.subsample(0.6) + Source(NGG(0.0, concentration=1.0)), _TOP.subsample(0.8)
DIAMOND = Network({"left": _LEFT, "right": _RIGHT, "foot": _LEFT + _RIGHT})
PRIORS = {"discount": (3, 12), "survival": (9, 3), "concentration": (8, 4)}
_SIDE = (METADATA["side"] == "l").to_numpy()[OWNER]
ACROSS, OTHERS = _SIDE[:, None] != _SIDE, OWNER[:, None] != OWNER  # pairs of tokens
KEYWORD = 0  # of the topic that holds the first token


def model_with(**options):
    names = ["survival", "word_discount", "word_survival", "word_concentration", "document_concentration"]
    names += ["discount", "concentration"] * ("network" not in options) + ["epoch_concentration"] * options.get(
        "epoch_layer", True
    )
    names += [f"{option}_concentration" for option in ("prevalence", "content") if option in options]
    return dnrm.TopicModel(
        background=0.7, priors={n: PRIORS[n.rpartition("_")[2]] for n in names if n not in options}, **options
    )


CASES = {
    "prevalence": model_with(prevalence=["side", "blog", "age"]),
    "prevalence without the layer": model_with(prevalence=["side", "age"], epoch_layer=False),
    "content": model_with(content="side"),
    "keywords": model_with(keywords={"first": ["0"]}, keyword_weight=1.3),
    "diamond": model_with(network=DIAMOND, node="desk", learn_rates=True, epoch_layer=False),
    "all": model_with(
        network=DIAMOND, node="desk", prevalence=["side"], content="side", keywords={"first": ["0"]}, keyword_weight=1.2
    ),
}


def statistics(parameters, tokens):
    same_word, same_topic, same_atom = (tokens[name][:, None] == tokens[name] for name in ("word", "topic", "atom"))
    means = {name: tokens[name].mean() for name in ("birth", "death", "source", "paths", "reach", "private", "chance")}
    return parameters | means | {
        "topics": len(set(tokens["topic"])),
        "atoms": len(set(tokens["atom"])),
        "same word and topic": (same_word & same_topic).mean(),
        "same topic across sides": same_topic[ACROSS].mean(),
        "same topic on one side": same_topic[OTHERS & ~ACROSS].mean(),
        "same atom across sides": same_atom[ACROSS].mean(),
        "same atom on one side": same_atom[~ACROSS].mean(),
        "keywords in their topic": count_keywords(tokens["word"], tokens["topic"]),
        "first token is private": tokens["private"][0],
        "weight": np.log(tokens["weight"]).mean(),
        "spread of weights": abs(np.log(tokens["weight"])).mean(),
        "jump": np.sqrt(tokens["jump"]).mean(),
        "total of a topic's words": np.sqrt(tokens["word_total"]).mean(),
    }  # fmt: skip


def count_keywords(word, topic):
    return ((word == KEYWORD) & (topic == topic[0])).sum()


class Chain:
    """A chain on five documents, whose words can be drawn again."""

    def __init__(self, model):
        self.model, self.rng, labelling = model, np.random.default_rng(1), Labelling(model, [METADATA])
        self.labels = labelling.labels(METADATA)
        settings = TopicSettings.of(model, N_WORDS, np.bincount(TOKEN_EPOCH), np.bincount(LENGTHS))
        settings = grouped_settings(model, labelling, self.labels, settings)
        self.cells = find_cells(settings, np.array(EPOCHS), self.labels, 0)
        keywords = model.keywords and Keywords(np.array([KEYWORD]), np.array([0]), model.keyword_weight)
        groups = settings.groups and settings.groups._replace(n_cells=len(self.cells.epoch))
        # High floors, so that many tokens must stay put, and whole atoms move in every sweep.
        self.settings = settings._replace(
            topic_floor=0.25, move_period=1, move_rate=4.0, groups=groups, keywords=keywords
        )
        self.set_words(np.arange(len(OWNER)) % N_WORDS)
        self.state = add_random_start(self.step(-1), 3)

    def step(self, sweep):
        return Step(EagerGraph(), Streams(1, 0, 0, sweep), self.settings, Constraints(), self.data)

    def set_words(self, word):
        block = build_block(word.astype(np.int32), np.array(LENGTHS, np.int32), np.array(EPOCHS, np.int16))
        anchors = np.array([[0, word[0], 0]])[: bool(self.model.keywords)]
        self.word, self.data = word, [with_groups(Partition({0: block}, {0: 0}), {0: GroupPlan(self.cells, anchors)})]
        repeat = np.tril((word[:, None] == word) & (OWNER[:, None] == OWNER)).sum(axis=1)
        self.order = np.lexsort((repeat, self.cells.of_document[OWNER], word))
        assert (self.data[0].blocks[0].document == OWNER[self.order]).all()

    def sweep(self, number):
        """Sweep, describe the state, and draw the words again."""
        state = self.state = add_sweep(self.step(number), self.state)
        seats, back, n_topics = state.local["seats"][0][0], np.argsort(self.order), len(state.shared["topics"].id)
        topic = process = seats.topic[token_tables(self.data[0].blocks[0], seats)][back].astype(int)
        atoms, private = listed_atoms(state), np.zeros(len(OWNER), int)
        total = state.shared["words"].total[topic, TOKEN_EPOCH]
        if self.model.content:  # the private processes are numbered on from the shared ones
            own = listed_atoms(state._replace(sharded={"atoms": state.sharded["private_atoms"]}))
            atoms, private = (
                concatenate([atoms, own._replace(topic=own.topic + n_topics)]),
                state.local["parts"][0][0][0][back],
            )
            process = np.where(private, n_topics + 2 * topic + self.labels.wording[OWNER], topic)
            total = total + state.shared["wordings"].words.total[2 * topic + self.labels.wording[OWNER], TOKEN_EPOCH]
        atom, owner = draw_token_atoms(self.rng, atoms, self.word, process)
        tokens = {"word": self.word, "topic": topic, "atom": atom, "private": private, "word_total": total}
        described = self.describe(tokens | {"chance": atoms.jump[atom] / total})
        self.redraw_words(atoms, atom, owner, topic, back)
        return described

    def describe(self, tokens):
        shared, topic, node = self.state.shared, tokens["topic"], self.labels.node[OWNER]
        topics, known = shared["topics"], {"tables": shared["counts"].tables.sum(), "total": shared["topics"].total[0]}
        known |= {
            "epoch_concentration": topics.epoch_concentration,
            "document_concentration": topics.documents.concentration,
        }
        records = {"": topics, "word_": shared["words"]} | (
            {"content_": shared["wordings"].words} if self.model.content else {}
        )
        known |= {prefix + k: v for prefix, record in records.items() for k, v in record.parameters._asdict().items()}
        tokens |= {name: getattr(topics, name)[topic] for name in ("birth", "death", "jump")}
        tokens |= {"source": 0 * topic} | dict.fromkeys(["paths", "reach", "weight"], np.ones(len(topic)))
        if groups := shared.get("groups"):
            wiring = self.settings.groups.wiring
            paths, weights = (
                wiring.paths(groups.source, groups.coins),
                products(groups.weights.level, self.cells.levels),
            )
            tokens |= {
                "source": groups.source[topic],
                "paths": paths[node, topic],
                "reach": (paths > 0).sum(axis=0)[topic],
            }
            tokens["weight"] = weights[self.cells.of_document[OWNER], topic]
            known |= dict(
                zip(
                    (*wiring.coins, *(self.model.prevalence or ())),
                    (*groups.rates, *groups.weights.concentration),
                    strict=True,
                )
            )
        assert not self.model.keywords or topics.id[topic[0]] == 0
        return statistics(known, tokens)

    def redraw_words(self, atoms, atom, owner, topic, back):
        """Every atom gets a word from its part's new background. Keywords in their topic make that likelier."""
        state, weight = self.state, self.model.keyword_weight if self.model.keywords else 1.0
        n_topics = len(state.shared["topics"].id)
        part = 1 * (atoms.topic >= n_topics)
        while True:
            backgrounds = self.rng.dirichlet(np.full(N_WORDS, self.model.background), 2)
            word = (backgrounds.cumsum(axis=1)[part, :-1] < self.rng.random((len(part), 1))).sum(axis=1)[owner]
            if self.rng.random() < weight ** (count_keywords(word[atom], topic) - (topic == topic[0]).sum()):
                break
        self.set_words(word[atom])
        atoms, words = atoms._replace(word=word, topic=atoms.topic - n_topics * part), state.shared["words"]
        state.shared["words"], seats = words._replace(background=backgrounds[0]), state.local["seats"][0]
        seats[0] = seats[0]._replace(table=seats[0].table[back][self.order])
        if self.model.content:
            wordings, parts = state.shared["wordings"], state.local["parts"][0]
            state.shared["wordings"] = wordings._replace(words=wordings.words._replace(background=backgrounds[1]))
            parts[0] = TokenParts(parts[0].is_private[back][self.order])
        for number, (shards,) in enumerate(state.sharded.values()):
            for shard in shards:
                shards[shard] = shards[shard]._replace(
                    listed=sort_by_word(atoms.take(part == number), words.of_shard(shard))
                )


@functools.cache
def forward(case, count):
    """Each statistic's mean and its variance. What is known of a keyword topic weighs the draws."""
    model, rng = CASES[case], np.random.default_rng(0)
    labels = Labelling(model, [METADATA]).labels(METADATA)
    levels = [
        GRID[codes] if name == "age" else codes
        for name, codes in zip(model.prevalence or (), labels.levels.T, strict=True)
    ]
    worlds = (draw_world(rng, model, LENGTHS, EPOCHS, labels._replace(levels=levels), N_WORDS) for _ in range(count))
    table = pd.DataFrame([statistics(*world) for world in worlds]).drop(
        columns=["discount", "concentration"] * bool(model.network)
    )
    weights = model.keyword_weight ** table["keywords in their topic"] * (1 - table["first token is private"])
    weights = weights if model.keywords else pd.Series(1.0, table.index)
    mean = table.mul(weights / weights.sum(), axis=0).sum(skipna=False)
    return mean, ((table - mean).mul(weights / weights.sum(), axis=0) ** 2).sum()


def z_scores(case, sweeps, draws):
    (mean, variance), chain = forward(case, draws), Chain(CASES[case])
    ours = pd.DataFrame([chain.sweep(number) for number in range(sweeps + 100)][100:])[mean.index].to_numpy(float)
    batches = ours.reshape(20, -1, len(mean)).mean(axis=1)
    return ((batches.mean(axis=0) - mean) / np.sqrt(variance + batches.var(axis=0, ddof=1) / 20 + 1e-18)).to_dict()


@pytest.mark.parametrize("case", CASES)
def test_sweeps_leave_the_joint_distribution_invariant(case, geweke_sweeps):
    assert failures(z_scores(case, geweke_sweeps // 100 * 20, geweke_sweeps // 6)) == {}


BREAKS = {
    "weights get too many draws": ("prevalence", changed(marked, "draw_weights", 6, lambda draws: 2 * draws)),
    "tokens invert the weights": ("prevalence without the layer", changed(token_step, "products", 0, np.reciprocal)),
    "U of the levels too large": ("content", changed(word_step, "draw_latent_mass", 3, lambda totals: 0.6 * totals)),
    "keywords are shunned": (
        "keywords",
        changed(token_step, "favouring", 0, lambda s: s._replace(keywords=s.keywords._replace(weight=0.3))),
    ),
    "coins ignore the exposure": ("diamond", changed(marks, "_log_weight", 2, np.zeros_like)),
}


@pytest.mark.parametrize("fault", BREAKS)
def test_a_broken_conditional_is_caught(fault, monkeypatch):
    case, patch = BREAKS[fault]
    monkeypatch.setattr(*patch)
    scores = z_scores(case, 500, 1000)
    assert np.isfinite(list(scores.values())).all() and failures(scores)
