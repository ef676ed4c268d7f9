"""Replay the search for stories, without the sampler: week by week on a corpus, and on simulated streams.

    python benchmarks/stories.py [CORPUS.parquet --start 2008-02-01]

The corpus has the columns id, date and text. A simulated stream has 15 topics whose shares vary by update. In its last
two updates, 2% of the documents take 70% of their words from a theme of 50 words, which are new or already in use.
"""

import argparse
import warnings

import numpy as np
import pandas as pd
from scipy import sparse

import dnrm
from dnrm.topics.results.stories import new_stories

WORDS, TOPICS, THEME = 3000, 15, 50


def holdings(tokens: np.ndarray, offsets: np.ndarray, n_words: int) -> sparse.csr_array:
    holds = sparse.csr_array((np.ones(len(tokens), np.int32), tokens, offsets), (len(offsets) - 1, n_words), copy=True)
    holds.sum_duplicates()
    holds.data[:] = 1
    return holds


def replay(path: str, start: str) -> None:
    table = pd.read_parquet(path).sort_values("date", kind="stable")
    corpus = dnrm.read_corpus(table, text="text", time="date", id="id", epoch="week", min_documents=1)
    holds, count = holdings(corpus.tokens, corpus.offsets, len(corpus.vocabulary)), 0
    edges = np.searchsorted(corpus.epoch, np.arange(len(corpus.epochs) + 1))
    for week in np.flatnonzero(corpus.epochs.labels >= np.datetime64(start)):
        for story in new_stories(holds, edges[: week + 2]):
            count, first = count + 1, corpus.documents.iloc[story.first]
            words = " ".join(corpus.vocabulary[story.words[:5]])
            print(f"{str(corpus.epochs.labels[week])[:10]} since {first['time']:%F} {words}: {first['excerpt'][:70]}")
    print(f"{count} stories")


def stream(seed: int, size: int, length: int, n_updates: int, theme: np.ndarray | None) -> sparse.csr_array:
    rng, usual, tokens = np.random.default_rng(seed), np.arange(1, WORDS + 1) ** -0.8, []
    topics = np.pad(rng.dirichlet(200 * usual / usual.sum(), TOPICS), ((0, 1), (0, THEME)))
    topics[-1, np.arange(THEME) if theme is None else theme] = 1 / np.arange(1, THEME + 1)
    sums, weights = topics.cumsum(axis=1), rng.dirichlet(np.full(TOPICS, 2.0))
    for update in range(n_updates):
        shares = np.pad(rng.dirichlet(2 * rng.dirichlet(200 * weights) + 1e-3, size), ((0, 0), (0, 1)))
        if theme is not None and update >= n_updates - 2:
            shares[: size // 50] *= 0.3
            shares[: size // 50, -1] = 0.7
        topic = (rng.random((size, length, 1)) > shares.cumsum(axis=1)[:, np.newaxis]).sum(axis=2).clip(0, TOPICS)
        words = np.zeros(topic.shape, int)
        for number, own in enumerate(sums):
            words[topic == number] = own.searchsorted(rng.random(np.count_nonzero(topic == number)) * own[-1])
        tokens.append(words.ravel())
    return holdings(np.concatenate(tokens), length * np.arange(size * n_updates + 1), WORDS + THEME)


def simulate(size: int, length: int) -> None:
    found, edges = [0, 0], size * np.arange(29)
    for seed in range(20):
        themes = WORDS + np.arange(THEME), np.random.default_rng(seed).choice(WORDS, THEME, replace=False)
        for kind, theme in enumerate(themes):
            holds = stream(seed, size, length, 10, theme)
            found[kind] += any(each.words[0] in theme for stop in (10, 11) for each in new_stories(holds, edges[:stop]))
    calm = (stream(seed, size, length, 28, None) for seed in range(5))
    alarms = sum(len(new_stories(holds, edges[:stop])) for holds in calm for stop in range(10, 30))
    print(f"{size} documents of {length} words: new words {found[0]}/20, old {found[1]}/20, false alarms {alarms}/100")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("corpus", nargs="?")
    parser.add_argument("--start", default="0001-01-01")
    args = parser.parse_args()
    warnings.simplefilter("ignore", dnrm.DataWarning)
    if args.corpus:
        return replay(args.corpus, args.start)
    for size, length in (200, 10), (200, 50), (500, 10), (500, 50):
        simulate(size, length)


if __name__ == "__main__":
    main()
