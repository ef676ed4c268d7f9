"""What prevalence, content, keywords and networks are worth.

    python benchmarks/groups.py content BLOGS [--topics 20] [--seeds 0 1]
    python benchmarks/groups.py keywords BLOGS
    python benchmarks/groups.py private

BLOGS is stm's poliblog5k as a table with the columns text, date and rating. Every fit takes one thread, and holds out a
tenth of the documents.
"""

import argparse
import time
from typing import Any

import numpy as np
import pandas as pd

import dnrm
from dnrm.theory import Network
from dnrm.topics.run import TopicRun

KEYWORDS = {
    "torture": ["tortur", "interrog", "detaine", "guantanamo"],
    "israel": ["israel", "isra", "palestinian", "hama", "gaza"],
    "energy": ["oil", "energi", "drill", "gas", "fuel"],
    "health": ["health", "insur", "medic", "hospit"],
    "crisis": ["bailout", "bank", "mortgag", "financi", "loan"],
}
PLAN = {"warmup": 400, "draws": 40, "thin": 4}


def fit(args: argparse.Namespace, corpus: dnrm.Corpus, seed: int, **options: Any) -> tuple[TopicRun, dict[str, float]]:
    """The run, its perplexity, and the CPU time of a kept sweep of one chain."""
    clock: list[float] = []
    model, plan = dnrm.TopicModel(topics=args.topics, **options), dict[str, Any](PLAN, chains=args.chains, seed=seed)
    run = dnrm.fit(model, corpus, **plan, workers=1, holdout=0.1, progress=lambda _: clock.append(time.process_time()))
    sweep = np.diff(clock[-PLAN["draws"] * PLAN["thin"] :]).mean() / args.chains
    sizeable = run.tree["posterior"]["n_sizeable_topics"].mean().item()
    return run, {"topics": sizeable, "perplexity": run.holdout_score().perplexity, "ms a sweep": 1000 * sweep}


def overall_words(run: TopicRun) -> pd.DataFrame:
    """(topic, word), over all epochs."""
    words = (run.topic_word().fillna(0.0) * run.shares(of="words")["mean"]).sum("epoch")
    return (words / words.sum("word")).to_pandas()  # type: ignore[return-value]


def content(args: argparse.Namespace) -> pd.DataFrame:
    corpus, rows = dnrm.read_corpus(args.blogs, epoch="week", metadata=["rating"]), {}
    for seed in args.seeds:
        rows[seed, "plain"] = fit(args, corpus, seed)[1]
        run, figures = fit(args, corpus, seed, prevalence=["rating"], content="rating")
        tokens = overall_words(run).mul(run.topics()["share"], axis="index")
        effects = 100 * run.effects("rating", reference="Conservative").droplevel("level")
        for word in "tortur", "israel":  # the topic that has most uses of it
            figures |= {f"{word} {name}": effects.at[tokens[word].idxmax(), name] for name in effects.columns[:3]}
        rows[seed, "both"] = figures
    return pd.DataFrame(rows).T


def keywords(args: argparse.Namespace) -> pd.DataFrame:
    corpus, rows, earlier = dnrm.read_corpus(args.blogs, epoch="week"), {}, None
    for seed in args.seeds:
        rows[seed, "plain"] = fit(args, corpus, seed)[1]
        run, figures = fit(args, corpus, seed, keywords=KEYWORDS)
        words = overall_words(run).loc[range(len(KEYWORDS))]
        figures["most mass on keywords"] = max(
            words.loc[k].reindex(own).sum() for k, own in enumerate(KEYWORDS.values())
        )
        unit = words.div(np.linalg.norm(words, axis=1), axis="index")
        if earlier is not None:
            figures |= dict(zip((f"cosine of {name}" for name in KEYWORDS), (unit * earlier).sum(axis=1), strict=True))
        rows[seed, "keywords"], earlier = figures, unit
    return pd.DataFrame(rows).T


def private(args: argparse.Namespace) -> pd.DataFrame:
    """Six topics at all of four nodes and two more at each, in four epochs."""
    rows, truth = {}, np.vstack([np.ones((6, 4)), np.repeat(np.eye(4), 2, axis=0)])
    for seed in args.seeds:
        for length, n_documents in (10, 6000), (200, 600):
            rng = np.random.default_rng(seed)
            topics, node = rng.dirichlet(np.full(1000, 0.05), len(truth)), rng.integers(4, size=n_documents)
            shares = rng.gamma(0.15 * truth.T[node]) + 1e-300 * truth.T[node]
            counts = rng.multinomial(length, shares / shares.sum(axis=1, keepdims=True) @ topics)
            names, times = [f"w{word}" for word in range(1000)], rng.integers(4, size=n_documents)
            corpus = dnrm.Corpus.from_counts(counts, names, times, epoch=1, metadata={"node": node})
            run, _ = fit(args, corpus, seed, network=Network.shared_and_private(range(4)), node="node")
            words = overall_words(run).reindex(columns=names, fill_value=0.0)
            found = words.index[(np.sqrt(topics) @ np.sqrt(words.to_numpy()).T).argmax(axis=1)]
            holds = run.network()["holds"].sel(topic=found).values
            rows[seed, length] = {
                "found": found.nunique(),
                "least where planted": holds[truth == 1].min(),
                "mean elsewhere": holds[truth == 0].mean(),
                "most elsewhere": holds[truth == 0].max(),
            }
    return pd.DataFrame(rows).T


if __name__ == "__main__":
    studies = {study.__name__: study for study in (content, keywords, private)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("study", choices=studies)
    parser.add_argument("blogs", nargs="?")
    parser.add_argument("--topics", type=int, default=argparse.SUPPRESS)
    parser.add_argument("--seeds", type=int, nargs="+", default=[0, 1])
    parser.add_argument("--chains", type=int, default=1)
    arguments = parser.parse_args(namespace=argparse.Namespace(topics="auto"))
    print(studies[arguments.study](arguments).round(3).to_string())
