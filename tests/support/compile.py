"""Compile each model's main kernels once, side by side. Otherwise every process of the tests would compile them all."""

import gc
import warnings
from concurrent.futures import ProcessPoolExecutor

import numpy as np

import dnrm


def topics():
    words = np.random.default_rng(0).integers(30, size=(60, 10)).astype(str)
    corpus = dnrm.Corpus.from_tokens(words.tolist(), np.arange(60) % 3, epoch=1)
    run = dnrm.fit(dnrm.TopicModel(topics=3), corpus, warmup=40, draws=2, chains=2, holdout=0.2, workers=1)
    run.holdout_score()


def mixtures():
    rows = dnrm.Observations(np.random.default_rng(0).normal(size=(60, 2)), times=np.arange(60) % 3, epoch=1)
    dnrm.fit(dnrm.MixtureModel(), rows, warmup=10, draws=2, workers=1).clusters()


if __name__ == "__main__":
    warnings.simplefilter("ignore", dnrm.DataWarning)
    with ProcessPoolExecutor(2, initializer=gc.disable) as pool:  # the collector would take a tenth of the time
        for job in [pool.submit(topics), pool.submit(mixtures)]:
            job.result()
