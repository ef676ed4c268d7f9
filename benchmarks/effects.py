"""How often intervals hold planted effects, and how often they exclude zero under labels given at random.

Every rate counts topics or clusters with 1% of the data or more.
"""

import argparse
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.optimize import linear_sum_assignment

import dnrm

N_TOPICS, N_WORDS, CONCENTRATION = 10, 500, 2.0
N_AUTHORS, N_LABELLINGS = 20, 25
SIZES = {"short": (2000, 10), "long": (300, 200), "rows": (600, 0)}  # documents and their tokens, or a mixture's rows
N_CLUSTERS, DISTANCE = 4, 4.0  # between neighbouring centres, in standard deviations


class Fit(NamedTuple):
    run: Any
    found: pd.Series  # by id, the planted topic or cluster that it is
    clusters: np.ndarray  # the planted one of each row; empty for documents


def fitted(args: argparse.Namespace, name: str, seed: int, bases: np.ndarray, table: pd.DataFrame, **model: Any) -> Fit:
    """Documents whose shares are Dirichlet around `bases`, or rows whose clusters are drawn from them."""
    rng, length, data = np.random.default_rng([0, seed]), SIZES[args.kind][1], None
    clusters = np.zeros(0, int) if length else rng.multinomial(1, bases).argmax(axis=1)
    if length:
        topics = rng.dirichlet(np.full(N_WORDS, 0.1), N_TOPICS)
        counts = [rng.multinomial(length, rng.dirichlet(CONCENTRATION * base + 1e-3) @ topics) for base in bases]
        data = dnrm.Corpus.from_counts(np.array(counts), list(map(str, range(N_WORDS))), metadata=table)
    else:
        centres = DISTANCE * np.array([(at % 2, at // 2) for at in range(N_CLUSTERS)], float)
        rows = dnrm.Observations(rng.normal(centres[clusters]), metadata=table)
    store = args.stores and args.stores / f"{name}-{args.kind}-{seed}.zarr"
    if store and store.exists():
        run: Any = dnrm.open(store)
    else:
        chosen: Any = dnrm.TopicModel(topics=N_TOPICS, **model) if length else dnrm.MixtureModel(**model)
        run = dnrm.fit(chosen, data or rows, store=store, seed=seed, progress=False, workers=1)
    if length:
        words, ids = run.topic_word().isel(epoch=0).compute(), run.topics().query("share >= 0.01").index
        alike = np.sqrt(topics[:, words["word"].values.astype(int)]) @ np.sqrt(words.sel(topic=ids).values).T
    else:
        means = run.cluster_table().query("share >= 0.01").filter(like="mean_")
        alike, ids = -np.linalg.norm(centres[:, np.newaxis] - means.to_numpy(), axis=2), means.index
    planted, found = linear_sum_assignment(alike, maximize=True)
    return Fit(run, pd.Series(planted, ids[found]), clusters)


def held(table: pd.DataFrame, fit: Fit, name: object, truth: np.ndarray) -> np.ndarray:
    """For each planted topic or cluster. One that was not found is a miss."""
    rows = table.xs(name, level=1).loc[fit.found.index].set_axis(fit.found).reindex(range(len(truth)))
    return ((rows["lower"] <= truth) & (truth <= rows["upper"])).to_numpy()


def survey(args: argparse.Namespace, seed: int) -> Iterator[tuple[str, np.ndarray]]:
    """A treatment works differently in the old, who are a quarter of the people but half of the sample."""
    rng, n = np.random.default_rng([1, seed]), SIZES[args.kind][0]
    width = N_CLUSTERS if args.kind == "rows" else N_TOPICS
    shares = rng.lognormal(0, 0.3, width) * rng.lognormal(0, 0.4, (2, 2, width))
    shares /= shares.sum(axis=2, keepdims=True)
    treated, old = rng.integers(2, size=(2, n))
    table = pd.DataFrame({"treated": treated, "old": old, "weight": np.where(old, 1, 3) * rng.lognormal(0, 0.3, n)})
    model = {"prevalence": ["factor(treated)"]} if args.prevalence else {}
    fit = fitted(args, "survey" + "-prevalence" * args.prevalence, seed, shares[treated, old], table, **model)
    plain, population = shares.mean(axis=1), 0.75 * shares[:, 0] + 0.25 * shares[:, 1]
    groups = fit.run.shares(by="treated", of="rows" if args.kind == "rows" else "documents").isel(epoch=0)
    for level in 0, 1:
        yield "shares(by=)", held(groups.to_dataframe().swaplevel(), fit, level, plain[level])
    tables = [table]
    if len(fit.clusters):  # few clusters give few intervals, so the same rows get a second set of labels
        chances = shares.reshape(4, width).T[fit.clusters]
        treated, old = np.divmod(rng.multinomial(1, chances / chances.sum(axis=1, keepdims=True)).argmax(axis=1), 2)
        weight = np.where(old, 1, 3) * rng.lognormal(0, 0.3, n)
        tables.append(pd.DataFrame({"treated": treated, "old": old, "weight": weight}))
    for data in tables:
        differences = fit.run.effects("factor(treated)", data=data)
        yield "differences", held(differences, fit, 1, plain[1] - plain[0])
        interactions, truth = (
            fit.run.regress("I(treated == 1) * old", data=data),
            np.diff(np.diff(shares, axis=0), axis=1),
        )
        yield "interactions", held(interactions, fit, "I(treated == 1):old", truth.ravel())
        means = fit.run.regress("0 + C(treated)", data=data, weights="weight")
        for level in 0, 1:
            yield "weighted means", held(means, fit, f"C(treated)[{level}]", population[level])


def authors(args: argparse.Namespace, seed: int) -> Iterator[tuple[str, np.ndarray]]:
    """Authors have subjects of their own, and some write far more than others."""
    rng, width = np.random.default_rng([2, seed]), N_CLUSTERS if args.kind == "rows" else N_TOPICS
    output = rng.lognormal(0, 0.7, N_AUTHORS)
    author = rng.choice(N_AUTHORS, SIZES[args.kind][0], p=output / output.sum())
    bases = rng.dirichlet(np.full(width, 2.0), N_AUTHORS)[author]
    fit = fitted(args, "authors", seed, bases, pd.DataFrame({"author": author}))
    yield from relabelled(fit.run, fit.found.index, author, np.arange(len(author)), rng, N_LABELLINGS)


def relabelled(
    run: Any, large: pd.Index, author: np.ndarray, ids: Any, rng: np.random.Generator, times: int
) -> Iterator[tuple[str, np.ndarray]]:
    for _ in range(times):
        labels = pd.DataFrame({"side": rng.permutation(np.resize(["a", "b"], author.max() + 1))[author]}, ids)
        yield "false effects", run.effects("side", data=labels).loc[large, "p_value"].to_numpy() < 0.1
        alone = run.effects("side", data=labels, cluster="id", controls=[])
        yield "the same with cluster='id'", alone.loc[large, "p_value"].to_numpy() < 0.1


def presidents(store: Path) -> Iterator[tuple[str, np.ndarray]]:
    from dnrm.data.readers.sources import state_of_the_union

    run: Any = dnrm.open(store)
    speeches, large = state_of_the_union(), run.topics().query("share >= 0.01").index
    return relabelled(run, large, pd.factorize(speeches["president"])[0], speeches["id"], np.random.default_rng(0), 40)


def print_rates(title: str, results: list[tuple[str, np.ndarray]]) -> None:
    for name in dict(results):
        hits = np.concatenate([own for other, own in results if other == name])
        print(f"{title}, {name}: {hits.mean():.1%} of {len(hits)}", flush=True)


if __name__ == "__main__":
    studies: dict[str, Callable[..., Iterator[tuple[str, np.ndarray]]]] = {"survey": survey, "authors": authors}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--studies", nargs="*", choices=studies, default=studies)
    parser.add_argument("--kinds", nargs="+", choices=SIZES, default=SIZES)
    parser.add_argument("--planted", type=int, default=300, help="topics or clusters in all the surveys of a kind")
    parser.add_argument("--prevalence", action="store_true", help="tell the model of the treatment")
    parser.add_argument("--demo", type=Path, metavar="STORE", help="also give labels at random to its presidents")
    parser.add_argument("--stores", type=Path, help="a folder that keeps the fits for the next run")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", dnrm.DataWarning)
    for kind in arguments.kinds:
        arguments.kind = kind
        for study in arguments.studies:
            each_fit = 2 * N_CLUSTERS if kind == "rows" else N_TOPICS
            n_fits = 4 if study == "authors" else -(-arguments.planted // each_fit)
            print_rates(kind, [each for seed in range(n_fits) for each in studies[study](arguments, seed)])
    if arguments.demo:
        print_rates("presidents", list(presidents(arguments.demo)))
