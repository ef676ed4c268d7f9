"""How often intervals hold planted effects, and how often they exclude zero under labels given at random."""

import argparse
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.optimize import linear_sum_assignment

import dnrm

N_TOPICS, N_WORDS, N_AUTHORS, CONCENTRATION = 10, 500, 20, 2.0
N_DOCUMENTS = {10: 2000, 200: 300}  # by their length
PLAN = {"warmup": 300, "draws": 30, "thin": 2}


def fitted(
    args: argparse.Namespace, name: str, rng: np.random.Generator, bases: np.ndarray, length: int, **columns: np.ndarray
) -> tuple[dnrm.TopicRun, np.ndarray]:
    """A fit of documents whose shares are Dirichlet around `bases`, and the topics that made them."""
    topics = rng.dirichlet(np.full(N_WORDS, 0.1), N_TOPICS)
    store = args.stores and args.stores / f"{name}-{length}-{args.chains}.zarr"
    if store and store.exists():
        return dnrm.resume(store), topics
    counts = np.array([rng.multinomial(length, rng.dirichlet(CONCENTRATION * base + 1e-3) @ topics) for base in bases])
    corpus = dnrm.Corpus.from_counts(counts, [str(word) for word in range(N_WORDS)], metadata=columns)
    model = dnrm.TopicModel(topics=N_TOPICS, prevalence=None if name.startswith("plain") else ["side"])
    plan = PLAN | {"chains": args.chains, "seed": int(rng.integers(1 << 30))}
    return dnrm.fit(model, corpus, store=store, **plan, progress=False, workers=1), topics


def planted(args: argparse.Namespace, study: str, length: int, seed: int) -> pd.DataFrame:
    rng = np.random.default_rng([1, seed])
    shares = rng.lognormal(0, 0.3, N_TOPICS) * rng.lognormal(0, 0.4, (2, N_TOPICS))
    shares, side = shares / shares.sum(axis=1, keepdims=True), rng.integers(2, size=N_DOCUMENTS[length])
    run, topics = fitted(args, f"{study}{seed}", rng, shares[side], length, side=np.array(["a", "b"])[side])
    words = run.topic_word().isel(epoch=0).compute()
    alike = np.sqrt(topics[:, words["word"].values.astype(int)]) @ np.sqrt(words.values).T
    truth, found = linear_sum_assignment(alike, maximize=True)
    means = pd.DataFrame(run.document_topics().values).groupby(side).mean().diff().iloc[1].to_numpy()
    table = run.effects("side").assign(means=means).iloc[found].set_axis(truth).assign(alike=alike[truth, found])
    return table.reindex(range(N_TOPICS)).assign(truth=shares[1] - shares[0])  # a topic that is not found is a miss


def relabelled(args: argparse.Namespace, length: int, seed: int) -> pd.DataFrame:
    rng, author = np.random.default_rng([2, seed]), np.arange(N_DOCUMENTS[length]) % N_AUTHORS
    side = rng.permutation(np.resize(["a", "b"], N_AUTHORS))[author]
    bases = rng.dirichlet(np.full(N_TOPICS, 2.0), N_AUTHORS)[author]
    run = fitted(args, f"random{seed}", rng, bases, length, side=side, author=author)[0]
    return run.effects("side", cluster="author").assign(unclustered=run.effects("side")["p_value"])


def line(args: argparse.Namespace, study: str, length: int) -> str:
    if study == "random":
        table = pd.concat([relabelled(args, length, seed) for seed in range(args.corpora)])
        clustered, unclustered = (table[["p_value", "unclustered"]] < 0.1).mean()
        return f"{clustered:.1%} of {len(table)} clustered intervals exclude zero, and {unclustered:.1%} of unclustered"
    table = pd.concat([planted(args, study, length, seed) for seed in range(args.corpora)])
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
    parser.add_argument("--corpora", type=int, default=30, help="for each line")
    parser.add_argument("--chains", type=int, default=1)
    parser.add_argument("--stores", type=Path, help="a folder that keeps the fits for the next run")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", dnrm.DataWarning)
    for tokens in arguments.lengths:
        for kind in arguments.studies:
            print(f"{tokens} tokens, {kind}: {line(arguments, kind, tokens)}", flush=True)
