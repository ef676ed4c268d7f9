"""How often bands hold a population's shares, and events the dates that were planted or that the news had.

`bands` and `events` take the documents' true shares as known, which is quick, or with --fit find them by default fits.
`halves` and `stories` read a store: a fit of the blogs by month, and one by week.
"""

import argparse
import warnings
from typing import NamedTuple, cast

import numpy as np
import pandas as pd
import xarray as xr

import dnrm
from dnrm.posterior.bands import sampling_reach
from dnrm.posterior.events import event_table
from dnrm.posterior.witnesses import Tally, Voices
from dnrm.run import posterior_of

N_TOPICS, N_WORDS, N_EPOCHS = 12, 600, 30
WORDS = np.array(
    ["".join(chr(ord("b") + number // 24**place % 24) for place in range(3)) + "q" for number in range(N_WORDS)]
)
STORIES = {"palin": "2008-08-29", "blagojevich": "2008-12-09"}


class Sample(NamedTuple):
    """Documents, or the paragraphs of texts."""

    epoch: np.ndarray
    text: np.ndarray
    counts: np.ndarray  # tokens by topic
    copies: int = 0  # how often the last text is there again


def dirichlet(rng: np.random.Generator, weights: np.ndarray) -> np.ndarray:
    values = rng.gamma(weights + 1e-9) + 1e-200 * weights
    return values / values.sum(axis=1, keepdims=True)


def sample(
    rng: np.random.Generator, truth: np.ndarray, documents: int, paragraphs: int, concentration: float
) -> Sample:
    """So many documents an epoch, of lognormal lengths. A speech has about so many `paragraphs`, which are alike."""
    epoch = np.repeat(np.arange(len(truth)), documents // paragraphs)
    text, shares = np.arange(len(epoch)), truth[epoch]
    if paragraphs > 1:
        text = np.repeat(text, 1 + rng.poisson((paragraphs - 1) * rng.gamma(2, 0.5, len(text))))
        shares = dirichlet(rng, 5 * shares)[text]
    lengths = np.ceil(rng.lognormal(2.8, 1.0, len(text))).astype(int)
    return Sample(epoch[text], text, rng.multinomial(lengths, dirichlet(rng, concentration * shares)))


def fitted(rng: np.random.Generator, data: Sample) -> tuple[dnrm.TopicRun, np.ndarray]:
    """A default fit of the sample's texts, and the id of the topic that is most like each true one."""
    topics = rng.dirichlet(np.full(N_WORDS, 0.03), data.counts.shape[1])
    words = rng.multinomial(data.counts, topics).sum(axis=1)
    frame = pd.DataFrame({"epoch": data.epoch, "text": [" ".join(rng.permutation(WORDS.repeat(row))) for row in words]})
    frame = frame.groupby(data.text).agg({"epoch": "first", "text": "\n\n".join})
    frame = pd.concat([frame, frame.iloc[[-1] * data.copies]], ignore_index=True)
    corpus = dnrm.read_corpus(frame, text="text", time="epoch", epoch=1, paragraphs=True, min_documents=1)
    run = dnrm.fit(dnrm.TopicModel(), corpus, seed=int(rng.integers(1 << 30)), workers=1, progress=False)
    found = run.tree["posterior_summary"]["word_probability"].to_pandas().reindex(columns=WORDS, fill_value=0.0)
    return run, found.index.to_numpy()[(np.sqrt(topics) @ np.sqrt(found.to_numpy().T)).argmax(axis=1)]


def known(data: Sample) -> tuple[Tally, np.ndarray]:
    lengths = data.counts.sum(axis=1)
    return Tally(data.epoch, data.text, lengths, lengths), data.counts.T / lengths


def known_events(data: Sample) -> pd.DataFrame:
    tally, shares = known(data)
    labels = {"chain": [0], "draw": [0], "epoch": tally.cells, "topic": np.arange(len(shares))}
    draws = xr.DataArray(tally.shares_and_sizes(shares)[np.newaxis, :1], labels)
    return event_table(draws, shares, tally, Voices(data.text, pd.DataFrame(), data.epoch, data.counts.sum(1)), 0.9)


def held_shares(rng: np.random.Generator, documents: int, paragraphs: int, is_fitted: bool) -> np.ndarray:
    """Whether the 90% band holds each of a population's shares of 1% or more."""
    truth = np.geomspace(0.01, 0.2, N_TOPICS) * rng.lognormal(0, 0.3, (N_EPOCHS, N_TOPICS))
    truth /= truth.sum(axis=1, keepdims=True)
    data = sample(rng, truth, documents, paragraphs, 1.0)
    if is_fitted:
        run, ids = fitted(rng, data)
        _, lower, upper = run.shares().sel(topic=ids).to_dataarray().values
    else:
        tally, shares = known(data)
        mean, size = tally.shares_and_sizes(shares)
        down, up = sampling_reach(mean, size, tally.freedom[:, np.newaxis], 0.9)
        lower, upper = mean - down, mean + up
    return ((lower <= truth) & (truth <= upper))[truth >= 0.01]


def bands(args: argparse.Namespace) -> None:
    for size in (20, 1), (20, 4), (500, 1), (500, 25):
        rng, repeats = np.random.default_rng(size), args.repeats or (1 if args.fit else 20)
        held = np.concatenate([held_shares(rng, *size, args.fit) for _ in range(repeats)])
        print(
            f"{size[0]} documents an epoch, {size[1]} to a text: bands hold {held.mean():.1%} of {len(held):,} shares"
        )


def planted(rng: np.random.Generator, intruder: str) -> tuple[Sample, np.ndarray, np.ndarray]:
    """Four topics that rise and later fall, at once or over three epochs; seven flat ones; and one that makes room.

    Also the first epoch of each rise, and the first that is past half of each fall.
    """
    epoch, steps = np.arange(N_EPOCHS)[:, np.newaxis], np.array([1, 1, 3, 3])
    rise, fall = rng.integers(4, 11, 4), rng.integers(18, 25, 4)
    height = np.minimum(epoch - rise + 1, fall + steps - 1 - epoch).clip(0, steps) / steps
    truth = np.hstack(
        [0.12 * np.maximum(height, [0, 0.05, 0, 0.05]), np.tile(np.geomspace(0.02, 0.1, 7), (N_EPOCHS, 1))]
    )
    data = sample(rng, np.hstack([truth, 1 - truth.sum(axis=1, keepdims=True)]), 100, 1, 1.5)
    counts = np.eye(N_TOPICS, dtype=int)[[rng.integers(4, 11)]] * {"a book": 10_000, "copies": 60}[intruder]
    epochs, texts = np.append(data.epoch, rng.integers(N_EPOCHS)), np.append(data.text, len(data.text))
    return Sample(epochs, texts, np.vstack([data.counts, counts]), 30 * (intruder == "copies")), rise, fall + steps // 2


def found_events(intruder: str, repeats: int, is_fitted: bool) -> tuple[np.ndarray, pd.DataFrame]:
    """Whether each flat topic has a take-off or a fade, and how the planted ones fare."""
    rng, flat, rows = np.random.default_rng(len(intruder)), [], []
    for _ in range(repeats):
        data, *dates = planted(rng, intruder)
        run, ids = fitted(rng, data) if is_fitted else (None, np.arange(N_TOPICS))
        table = known_events(data) if run is None else run.events()
        flat += np.isin(ids[4:11], table.query("event != 'peak'")["topic"]).tolist()
        for event, true in zip(("take-off", "fade"), dates, strict=True):
            for topic, date in zip(ids, true, strict=False):
                own = table[(table["topic"] == topic) & (table["event"] == event)]
                is_held = ((own["lower"] <= date) & (date <= own["upper"])).any()
                rows.append((event, len(own) > 0, is_held, (own["upper"] - own["lower"] + 1).max()))
    table = pd.DataFrame(rows, columns=["event", "found", "held", "width"]).groupby("event")
    return np.array(flat), table.agg({"event": "size", "found": "mean", "held": "mean", "width": "median"})


def events(args: argparse.Namespace) -> None:
    for intruder in "a book", "copies":
        flat, table = found_events(intruder, args.repeats or (3 if args.fit else 100), args.fit)
        print(f"With {intruder}, {flat.mean():.1%} of {len(flat)} flat topics have a take-off or a fade.\n{table}")


def halves(args: argparse.Namespace) -> None:
    run, rng, agree = dnrm.open(args.store), np.random.default_rng(0), []
    metadata = posterior_of(run).item_metadata
    for _ in range(args.repeats or 20):
        metadata["half"] = rng.permutation(len(metadata)) % 2
        mean, lower, upper = run.shares(by="half").to_dataarray().values
        allowed = np.hypot(*(upper - lower) / 2)
        agree += (np.abs(mean[0] - mean[1]) < allowed)[mean.mean(axis=0) >= 0.01].tolist()
    print(f"{np.mean(agree):.1%} of {len(agree):,} pairs differ by less than the root of their squared half-widths.")


def stories(args: argparse.Namespace) -> None:
    run = cast(dnrm.TopicRun, dnrm.open(args.store))
    words, table = run.tree["posterior_summary"]["word_probability"], run.events()
    for word, date in STORIES.items():
        topic = int(words.sel(word=word).idxmax())
        print(f"{word}, in the news from {date}:\n{table[table['topic'] == topic].to_string(index=False)}")


if __name__ == "__main__":
    studies = {study.__name__: study for study in (bands, events, halves, stories)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("study", choices=studies)
    parser.add_argument("store", nargs="?")
    parser.add_argument("--fit", action="store_true")
    parser.add_argument("--repeats", type=int, metavar="N")
    args = parser.parse_args()
    warnings.simplefilter("ignore", dnrm.DataWarning)
    studies[args.study](args)
