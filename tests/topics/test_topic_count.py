"""The number of topics: its prior where the data say nothing, and warm-up's search where they do."""

import itertools

import numpy as np
import pytest

import dnrm
from dnrm.topics.search import annealing
from support.planted import changing, planted
from support.prior import Process


def test_with_uninformative_documents_the_count_follows_the_prior():
    epochs, rng = [0, 0, 0, 1, 1, 2, 2], np.random.default_rng(0)
    processes = (Process(rng, 0.5, 1.0, 0.6, 3) for _ in range(10_000))
    exact = np.bincount([len({each.draw(epoch)[0] for epoch in epochs}) for each in processes], minlength=8) / 10_000
    fixed = {"document_concentration": 1.0, "word_discount": 0.2, "word_concentration": 2.0, "word_survival": 0.8}
    model = dnrm.TopicModel(discount=0.5, mass=2.0, survival=0.6, epoch_layer=False, **fixed)
    run = dnrm.fit(model, dnrm.Corpus.from_tokens([["word"]] * 7, epochs), warmup=50, draws=2500, thin=2, chains=1)
    counts = run.tree["posterior"]["n_topics"].values[0]
    assert np.abs(np.bincount(counts, minlength=8) / len(counts) - exact).sum() / 2 < 0.05
    assert abs(counts.mean() - exact @ np.arange(8)) < 4 * counts.reshape(25, -1).mean(axis=1).std() / 5


def sizeable(run):
    return run.topics().query("share >= 0.001")


@pytest.mark.parametrize("start", [2, 100])
@pytest.mark.parametrize("n_topics", [5, 12, 30])
def test_the_search_finds_planted_topics_with_their_dates_and_drift(n_topics, start):
    truth = planted(n_topics, n_documents=1000 + 40 * n_topics, lives={1: (3, 7), 2: (0, 4)}, swap_at=4, seed=n_topics)
    run = dnrm.fit(dnrm.TopicModel(initial_topics=start), truth.corpus, draws=15, chains=1, workers=1)
    topics = sizeable(run)
    assert abs(len(topics) - n_topics) <= max(1, n_topics // 10)
    assert abs(topics.loc[truth.found_as(run, 1, 7), "birth"] - 3) <= 1
    assert abs(topics.loc[truth.found_as(run, 2, 0), "death"] - 4) <= 1

    words = run.topic_word().sel(topic=topics.index.values).compute()
    change = abs(words.isel(epoch=7) - words.isel(epoch=0)).sum("word") / 2
    swapped = truth.found_as(run, 0, 0)
    assert change.sel(topic=swapped) == pytest.approx(truth.topics[7, 0, -2:].sum(), abs=0.05)
    assert change.drop_sel(topic=swapped).max() < 0.05


@pytest.mark.parametrize(("wanted", "start"), [(4, 40), (12, 2), (20, None)])
def test_warm_up_ends_near_the_count_asked_for(wanted, start):
    model = dnrm.TopicModel(topics=wanted, initial_topics=start)
    run = dnrm.fit(model, planted(12).corpus, draws=5, chains=1, workers=1)
    assert abs(len(sizeable(run)) - wanted) <= 0.15 * wanted


def test_an_unrelated_theme_is_a_new_topic_and_not_a_drifted_one():
    truth = planted(3, lives={0: (0, 3), 1: (4, 7)})
    run = dnrm.fit(dnrm.TopicModel(initial_topics=1), truth.corpus, draws=10, chains=1, workers=1)
    assert len(sizeable(run)) == 3
    assert truth.found_as(run, 0, 3) != truth.found_as(run, 1, 4)


def test_a_vocabulary_that_is_replaced_gives_two_topics_and_one_that_drifts_gives_one():
    for is_abrupt, seed in itertools.product([True, False], range(2)):
        truth = changing(is_abrupt, seed)
        run = dnrm.fit(dnrm.TopicModel(), truth.corpus, draws=10, thin=1, chains=1, workers=1, seed=seed)
        assert len({truth.found_as(run, 0, epoch) for epoch in (0, 7)}) == 1 + is_abrupt
        assert len(sizeable(run)) == len(truth.topics[0]) + is_abrupt


def headlines(is_shuffled):
    """Twelve themes in texts of three words, half of which are common to all."""
    rng = np.random.default_rng(0)
    theme = np.where(rng.random((2500, 3)) < 0.5, rng.integers(12, size=(2500, 1)), 12)
    words = np.char.add(np.char.add(theme.astype(str), "x"), rng.geometric(np.where(theme < 12, 0.1, 0.01)).astype(str))
    return dnrm.Corpus.from_tokens((rng.permutation(words.ravel()).reshape(-1, 3) if is_shuffled else words).tolist())


def test_short_texts_get_their_topics():
    run = dnrm.fit(dnrm.TopicModel(), headlines(is_shuffled=False), draws=10, chains=1)
    assert 9 <= len(run.topics().query("share > 0.02")) <= 15


def test_texts_without_topics_are_called_so():
    with pytest.warns(dnrm.DataWarning, match="do not support topics"):
        run = dnrm.fit(dnrm.TopicModel(), headlines(is_shuffled=True), draws=10, chains=1)
    assert "do not support topics" in run.diagnostics().findings[0].text


@pytest.mark.parametrize("chains", [1, 4])
def test_the_count_that_was_asked_for_is_the_count_that_is_listed(chains):
    """The texts hold twelve themes, and at this concentration the chains soon add some."""
    model = dnrm.TopicModel(topics=3, concentration=20.0)
    run = dnrm.fit(model, planted(12, n_documents=300).corpus, chains=chains, draws=20, thin=8)
    assert run.tree["posterior"]["n_topics"].max() > 3 == len(run.topics())


def test_a_small_theme_that_is_scattered_over_long_documents_gets_its_topic():
    """It has 0.2% of the words, a quarter of a few documents. Each topic is Zipf's law in an order of its own."""
    rng, chances = np.random.default_rng(0), np.append(np.full(15, 0.998 / 15), 0.002)
    orders = np.stack([rng.permutation(10_000) for _ in chances])
    topic = rng.choice(16, (3000, 4), p=chances).repeat(50, axis=1)
    words = orders[topic, (10_000 ** rng.random(topic.shape)).astype(int) - 1]
    run = dnrm.fit(dnrm.TopicModel(), dnrm.Corpus.from_tokens(words.astype(str).tolist()), chains=1, draws=2)
    shares = run.document_topics().values
    found = shares[(topic == 15).any(axis=1)].mean(axis=0) - shares.mean(axis=0)
    assert found.max() > 0.1 and shares[:, found.argmax()].mean() < 0.005


def test_a_small_topic_of_a_sampled_corpus_does_not_gather_the_others_rare_words(monkeypatch):
    """With its limits so lowered, the search treats these 2.4 million tokens as it does 20 million."""
    for name, tokens in {"HELD_TOKENS": 600_000, "ANNEALED_TOKENS": (300_000,) * 2, "_COLD_TOKENS": 300_000}.items():
        monkeypatch.setattr(annealing, name, tokens)
    rng, chances = np.random.default_rng(0), np.append(np.full(12, 0.992 / 12), 0.008)
    orders = np.stack([rng.permutation(10_000) for _ in chances])
    topic = rng.choice(13, (12_000, 4), p=chances).repeat(50, axis=1)
    words = orders[topic, (10_000 ** rng.random(topic.shape)).astype(int) - 1]
    run = dnrm.fit(dnrm.TopicModel(), dnrm.Corpus.from_tokens(words.astype(str).tolist()), chains=1, draws=2)
    topics = run.topics(words=1, relevance=1).set_index("top_words")
    assert topics["share"][str(orders[12, 0])] == pytest.approx(0.008, rel=0.3)


def test_corpora_with_no_word_in_common_get_as_many_topics_together_as_apart():
    rng, common = np.random.default_rng(0), 1 / np.arange(1, 401)
    themes = 0.8 * common / common.sum() + 0.2 * rng.dirichlet(np.full(400, 0.03), 10)
    texts = [[str(word) for word in rng.choice(400, 60, p=themes[row % 10])] for row in range(300)]
    apart, together = (
        dnrm.fit(dnrm.TopicModel(), dnrm.Corpus.from_tokens(documents), chains=1, draws=4)
        for documents in (texts, texts + [[f"x{word}" for word in text] for text in texts])
    )
    is_other = sizeable(together)["top_words"].str.startswith("x")
    assert len(sizeable(apart)) >= 8
    assert [is_other.sum(), (~is_other).sum()] == pytest.approx([len(sizeable(apart))] * 2, abs=2)


def test_a_sample_loses_no_small_topic_and_no_thin_epoch(monkeypatch):
    monkeypatch.setattr(annealing, "HELD_TOKENS", 40_000)
    monkeypatch.setattr(annealing, "ANNEALED_TOKENS", (9000, 9000))
    rng = np.random.default_rng(0)
    themes = np.r_[rng.integers(4, size=3000), [4] * 30, [5] * 3]  # the last is alone in its epoch
    texts = [[f"{theme}x{word}" for word in rng.geometric(0.1, 30 + 30 * (theme == 5))] for theme in themes]
    run = dnrm.fit(dnrm.TopicModel(), dnrm.Corpus.from_tokens(texts, themes // 5), chains=1, draws=4)
    assert sorted(sizeable(run)["top_words"].str[0]) == list("012345")
