"""How often intervals hold planted effects, and how often they exclude zero under labels given at random."""

import argparse
import warnings
from pathlib import Path
from typing import Any, NamedTuple, cast

import numpy as np
import pandas as pd
from scipy.optimize import linear_sum_assignment

import dnrm

N_TOPICS, N_WORDS, N_AUTHORS, CONCENTRATION = 10, 500, 20, 2.0
N_DOCUMENTS = {10: 2000, 200: 300}  # by their length
PLAN = {"warmup": 300, "draws": 30, "thin": 2}


class Case(NamedTuple):
    study: str
    length: int
    seed: int


def fitted(
    args: argparse.Namespace, case: Case, rng: np.random.Generator, bases: np.ndarray, **columns: np.ndarray
) -> tuple[dnrm.TopicRun, np.ndarray]:
    """A fit of documents whose shares are Dirichlet around `bases`, and the topics that made them."""
    topics, length = rng.dirichlet(np.full(N_WORDS, 0.1), N_TOPICS), case.length
    store = args.stores and args.stores / f"{case.study}{case.seed}-{length}-{args.chains}.zarr"
    if store and store.exists():
        return cast(dnrm.TopicRun, dnrm.open(store)), topics
    counts = np.array([rng.multinomial(length, rng.dirichlet(CONCENTRATION * base + 1e-3) @ topics) for base in bases])
    corpus = dnrm.Corpus.from_counts(counts, [str(word) for word in range(N_WORDS)], metadata=columns)
    model = dnrm.TopicModel(topics=N_TOPICS, prevalence=None if case.study == "plain" else ["side"])
    plan: dict[str, Any] = PLAN | {"chains": args.chains, "seed": int(rng.integers(1 << 30))}
    return dnrm.fit(model, corpus, store=store, **plan, progress=False, workers=1), topics


def planted(args: argparse.Namespace, case: Case) -> pd.DataFrame:
    rng = np.random.default_rng([1, case.seed])
    shares = rng.lognormal(0, 0.3, N_TOPICS) * rng.lognormal(0, 0.4, (2, N_TOPICS))
    shares, side = shares / shares.sum(axis=1, keepdims=True), rng.integers(2, size=N_DOCUMENTS[case.length])
    run, topics = fitted(args, case, rng, shares[side], side=np.array(["a", "b"])[side])
    words = run.topic_word().isel(epoch=0).compute()
    alike = np.sqrt(topics[:, words["word"].values.astype(int)]) @ np.sqrt(words.values).T
    truth, found = linear_sum_assignment(alike, maximize=True)
    means = pd.DataFrame(run.document_topics().values).groupby(side).mean().diff().iloc[1].to_numpy()
    table = run.effects("side").assign(means=means).iloc[found].set_axis(truth).assign(alike=alike[truth, found])
    return table.reindex(range(N_TOPICS)).assign(truth=shares[1] - shares[0])  # a topic that is not found is a miss


def relabelled(args: argparse.Namespace, case: Case) -> pd.DataFrame:
    rng, author = np.random.default_rng([2, case.seed]), np.arange(N_DOCUMENTS[case.length]) % N_AUTHORS
    side = rng.permutation(np.resize(["a", "b"], N_AUTHORS))[author]
    bases = rng.dirichlet(np.full(N_TOPICS, 2.0), N_AUTHORS)[author]
    run = fitted(args, case, rng, bases, side=side, author=author)[0]
    return run.effects("side", cluster="author").assign(unclustered=run.effects("side")["p_value"])


def line(args: argparse.Namespace, study: str, length: int) -> str:
    one = relabelled if study == "random" else planted
    table = pd.concat([one(args, Case(study, length, seed)) for seed in range(args.corpora)])
    if study == "random":
        clustered, unclustered = (table[["p_value", "unclustered"]] < 0.1).mean()
        return f"{clustered:.1%} of {len(table)} clustered intervals exclude zero, and {unclustered:.1%} of unclustered"
    truth = table["truth"].to_numpy()
    corrected, means = truth @ table[["estimate", "means"]].fillna(0.0).to_numpy() / (truth @ truth)
    return (
        f"{table['truth'].between(table['lower'], table['upper']).mean():.1%} of {len(table)} intervals hold the "
        f"effect; slope on the truth {corrected:.2f}, and for the means of document_topics() {means:.2f}"
    )


if __name__ == "__main__":
    studies = ["plain", "prevalence", "random"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--studies", nargs="+", choices=studies, default=studies)
    parser.add_argument("--lengths", nargs="+", type=int, choices=N_DOCUMENTS, default=N_DOCUMENTS)
    parser.add_argument("--corpora", type=int, default=20, help="for each line")
    parser.add_argument("--chains", type=int, default=1)
    parser.add_argument("--stores", type=Path, help="a folder that keeps the fits for the next run")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", dnrm.DataWarning)
    for tokens in arguments.lengths:
        for kind in arguments.studies:
            print(f"{tokens} tokens, {kind}: {line(arguments, kind, tokens)}", flush=True)
