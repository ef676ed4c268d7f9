"""One default chain's effective draws per CPU second, and how it compares with itself when it goes on.

    python benchmarks/mixing.py [CORPUS --epoch 10y] [--topics 100] [--longer 10]

Judge a change to the sampler by the first table: a move that costs more than it mixes lowers it.
"""

import argparse
import tempfile
import time
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

import dnrm
from dnrm.cli.demo import speeches
from dnrm.cli.fitting import DOCUMENTS

PARAMETERS = ["word_survival", "word_discount", "word_concentration", "epoch_concentration", "document_concentration"]


def parameters(draws: xr.Dataset) -> pd.DataFrame:
    """By draw, with the turnover 1 − q in place of the survival q."""
    table = draws[PARAMETERS].isel(chain=0, drop=True).to_pandas()
    return table.assign(word_survival=1 - table["word_survival"]).rename(columns={"word_survival": "1 - word_survival"})


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("corpus", nargs="?", help="default: the demo's speeches")
    parser.add_argument("--topics", type=int, default=100)
    parser.add_argument("--longer", type=int, default=10, help="resume to this many times the length")
    DOCUMENTS.add_to(parser)
    args = parser.parse_args()
    corpus = dnrm.read_corpus(args.corpus, **DOCUMENTS.given(args)) if args.corpus else speeches()
    where: dict[str, Any] = {"workers": 1, "progress": False}
    dnrm.fit(dnrm.TopicModel(), corpus.select(slice(200)), warmup=60, draws=2, chains=1, **where)  # compiles
    with tempfile.TemporaryDirectory() as folder:
        started = time.process_time()
        run = dnrm.fit(dnrm.TopicModel(topics=args.topics), corpus, store=f"{folder}/run", chains=1, seed=1, **where)
        seconds, diagnostics, draws = time.process_time() - started, run.diagnostics(), run.tree["posterior"].dataset
        effective = diagnostics.parameters.loc[PARAMETERS, "ess_bulk"]
        effective["a sizeable topic's size (median)"] = diagnostics.components.query("share >= 0.001")[
            "ess_bulk"
        ].median()
        print(f"{corpus}\n{seconds:.1f} CPU seconds. Effective draws per 100 of them:")
        print((100 * effective / seconds).round(1).to_string())
        if args.longer > 1:
            early, band, (warmup, thin) = (
                parameters(draws),
                run.shares(0.9),
                (draws.attrs[n] for n in ("warmup", "thin")),
            )
            sweeps = args.longer * (warmup + thin * run.n_draws)
            run = dnrm.resume(run, draws=(sweeps - warmup) // thin, **where)
            draws = run.tree["posterior"].dataset.isel(draw=slice(-sweeps // (4 * thin), None))
            late = parameters(draws)
            table = pd.DataFrame({"default": early.mean(), "last quarter": late.mean(), "its sd": late.std()})
            print(table.assign(change=table["default"] / table["last quarter"] - 1).round(3))
            means = draws["share"].mean(("chain", "draw")).reindex_like(band, fill_value=0.0).compute()
            is_held = ((band["lower"] <= means) & (means <= band["upper"])).values[band["mean"].values >= 0.01]
            print(f"The default 90% bands hold {np.mean(is_held):.0%} of the last quarter's mean shares of 1% or more.")
            print(f"Topics that hold any token: {draws['n_topics'].mean().item():.0f}")


if __name__ == "__main__":
    main()
