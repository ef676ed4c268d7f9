"""The simulations of benchmarks/intervals.py, and small corpora of three plain themes."""

import runpy
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd

import dnrm
from support.themes import theme_words

POPULATIONS = SimpleNamespace(**runpy.run_path(str(Path(__file__).parents[2] / "benchmarks/intervals.py")))
PLAN = {"warmup": 100, "draws": 10, "thin": 1, "chains": 3, "workers": 1}
FLAT = [(2011 + row // 30, ("farm", "rail", "virus")[row % 3], 15) for row in range(300)]


def texts(rows):
    """From rows of (year, theme, length)."""
    rng = np.random.default_rng(0)
    words = [" ".join(rng.choice(theme_words(theme)[:8], length)) for _, theme, length in rows]
    return pd.DataFrame({"year": [row[0] for row in rows], "text": words})


def fitted(frame, store=None, **reading):
    corpus = dnrm.read_corpus(frame, text="text", time="year", epoch=1, **reading)
    return dnrm.fit(dnrm.TopicModel(), corpus, store=store, **PLAN)


def topic_of(run, theme):
    words = run.tree["posterior_summary"]["word_probability"].sel(word=f"{theme}a").to_series()
    return (words * run.topics()["share"]).idxmax()
