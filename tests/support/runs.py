"""Small runs with several blocks and chains, and a strict comparison of their draws."""

from functools import cache

import numpy as np
import pandas as pd
import pytest

import dnrm
from dnrm.engine import loop
from dnrm.run import posterior_of
from dnrm.topics import blocks as layout
from support.planted import planted

MODEL = dnrm.TopicModel(topics=4, initial_topics=6)
LONG = {"warmup": 30, "draws": 4, "thin": 2, "chains": 2, "seed": 5}  # reaches warm-up's splits and merges
SHORT = {"warmup": 2, "draws": 4, "thin": 1, "chains": 1, "seed": 5}


@cache
def corpus():
    return planted(4, n_documents=160, length=25, n_words=90, n_epochs=3).corpus


def texts():
    """The corpus as a table."""
    words = corpus().vocabulary[corpus().tokens].reshape(corpus().n_documents, -1)
    return pd.DataFrame({"text": list(map(" ".join, words)), "year": 2000 + corpus().documents["epoch"]})


def use_small_blocks(patch):
    """Four blocks. Only the driver plans them."""
    patch.setattr(layout, "BLOCK_TOKENS", 1000)


def commit_every_sweep(patch):
    patch.setattr(loop, "FIRST_CHECKPOINT_SECONDS", 0.0)
    patch.setattr(loop, "_WORK_PER_CHECKPOINT", 0)


def fit(plan=SHORT, **options):
    return dnrm.fit(MODEL, corpus(), **plan | options)


def stop_at(sweep):
    def progress(now):
        if now.sweep == sweep:
            raise KeyboardInterrupt

    return progress


def stopped(store, sweep, plan=SHORT, **options):
    with pytest.raises(KeyboardInterrupt):
        fit(plan, store=store, progress=stop_at(sweep), **options)
    return store


def everything(run):
    """Every column of every draw as sampled, and the documents' shares."""
    store, generation = posterior_of(run).store, posterior_of(run).generation
    found = {
        path: store.array(f"draws/{generation.number}/{path}")[: generation.rows[path.partition("/")[0]]]
        for path in generation.columns
    }
    return found | {name: part.values for name, part in run.tree["posterior_summary"].data_vars.items()}


def assert_same(run, expected):
    found = everything(run)
    assert run.finished
    assert found.keys() == expected.keys()
    for name, values in expected.items():
        np.testing.assert_array_equal(found[name], values, err_msg=name)


@cache
def _undisturbed(plan):
    with pytest.MonkeyPatch.context() as patch:
        use_small_blocks(patch)
        return everything(fit(dict(plan), workers=1))


def undisturbed(plan=SHORT):
    """What one thread draws in memory, with small blocks."""
    return _undisturbed(tuple(plan.items()))
