"""dnrm with and without embeddings beside BERTopic: agreement with labels (NMI), and time apart from encoding.

    python benchmarks/embeddings.py TABLE [--vectors FILE.npy] [--label label] [--time date --epoch month] [--topics 50]

The table is a CSV or Parquet file with a column `text`. All models get the same vectors, from `--model` or from a file
with a row for each text. With labels, there are as many topics as labels, and BERTopic's outliers are assigned by their
vectors. Each model has a process of its own and all cores, and first compiles on some of the texts. The time runs from
the texts to each one's largest topic. Needs bertopic.
"""

import argparse
import multiprocessing
import time
from concurrent.futures import ProcessPoolExecutor
from typing import Any

import numpy as np
import pandas as pd
from sklearn.metrics import normalized_mutual_info_score

import dnrm

Found = tuple[np.ndarray, dict[str, Any]]  # each text's topic, and further figures


def run_dnrm(table: pd.DataFrame, vectors: np.ndarray | None, args: argparse.Namespace) -> Found:
    dated = {"times": table[args.time], "epoch": args.epoch} if args.time else {}
    corpus = dnrm.Corpus.from_texts(table["text"], embeddings=vectors, **dated)
    run = dnrm.fit(dnrm.TopicModel(topics=args.topics or "auto"), corpus, seed=1, progress=False)
    topics, largest = run.topics(), run.document_topics().argmax("topic").values
    return largest, {"topics": len(topics), "stable share": topics["share"][topics["stable"]].sum()}


def run_words(table: pd.DataFrame, _: np.ndarray, args: argparse.Namespace) -> Found:
    return run_dnrm(table, None, args)


def run_bertopic(table: pd.DataFrame, vectors: np.ndarray, args: argparse.Namespace) -> Found:
    from bertopic import BERTopic

    model, texts = BERTopic(nr_topics=args.topics and args.topics + 1), table["text"].tolist()  # one is the outliers'
    topics, _ = model.fit_transform(texts, vectors)
    if -1 in topics and max(topics) >= 0:
        topics = model.reduce_outliers(texts, topics, strategy="embeddings", embeddings=vectors)
    return np.array(topics), {"topics": len(set(topics))}


# With the texts on which each compiles. UMAP takes another path from 4,096 on.
MODELS = {"dnrm": (run_dnrm, 300), "words": (run_words, 300), "BERTopic": (run_bertopic, 4200)}


def measure(name: str, table: pd.DataFrame, vectors: np.ndarray, args: argparse.Namespace) -> dict[str, Any]:
    run, few = MODELS[name]
    rows = np.random.default_rng(0).permutation(len(table))[:few]
    run(table.iloc[rows].reset_index(drop=True), vectors[rows], args)
    started, used = time.perf_counter(), time.process_time()
    largest, figures = run(table, vectors, args)
    figures |= {"seconds": time.perf_counter() - started, "CPU s": time.process_time() - used}
    if args.label:
        figures["NMI"] = normalized_mutual_info_score(table[args.label], largest)
    return figures


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("table")
    parser.add_argument("--model", default="sentence-transformers/all-MiniLM-L6-v2")
    parser.add_argument("--vectors")
    parser.add_argument("--label", help="default: the column `label`, if there is one")
    parser.add_argument("--time")
    parser.add_argument("--epoch", default="auto")
    parser.add_argument("--topics", type=int)
    parser.add_argument("--first", type=int, help="take only so many texts")
    parser.add_argument("--models", nargs="+", choices=list(MODELS), default=list(MODELS))
    args = parser.parse_args()
    table = (pd.read_parquet if args.table.endswith(".parquet") else pd.read_csv)(args.table)[: args.first]
    table = table.assign(text=table["text"].fillna(""))
    args.label = args.label or ("label" if "label" in table else None)
    args.topics = args.topics or (table[args.label].nunique() if args.label else None)
    if args.vectors:
        vectors = np.load(args.vectors)[: args.first]
    else:
        vectors = np.asarray(dnrm.Corpus.from_texts(table["text"], embeddings=args.model).vectors)
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), max_tasks_per_child=1) as pool:
        results = {name: pool.submit(measure, name, table, vectors, args).result() for name in args.models}
    print(pd.DataFrame(results).T.round(3).to_string(na_rep=""))


if __name__ == "__main__":
    main()
