"""One corpus with a known history and one small mixture, each fitted once."""

import os

import matplotlib
import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import sync_playwright

import dnrm
from analysis.pages import DESKTOP, PHONE, opened
from analysis.planted import planted_corpus
from support.browser import MISSING, launch

matplotlib.use("agg")


@pytest.fixture(scope="session")
def corpus():
    return planted_corpus()


@pytest.fixture(scope="session")
def run(corpus, tmp_path_factory):
    store = tmp_path_factory.mktemp("analysis") / "run.zarr"
    dnrm.fit(dnrm.TopicModel(topics=3), corpus, store=store, warmup=400, draws=40, thin=2, chains=2, seed=1)
    return dnrm.open(store)


@pytest.fixture(scope="session")
def topic_of(run):
    """The id of the topic that uses a word most."""
    use = (run.topic_word().fillna(0) * run.shares()["mean"]).sum("epoch").compute()
    return lambda word: int(use.sel(word=word).idxmax("topic"))


@pytest.fixture(scope="session")
def mixture():
    """One cluster climbs through all six epochs, and another appears in 2003."""
    rng = np.random.default_rng(0)
    year = np.repeat(np.arange(2000, 2006), 60)
    is_new = (year >= 2003) & (rng.random(len(year)) < 0.5)
    centres = np.where(is_new[:, None], [20.0, 0.0], np.column_stack([0 * year, year - 2000.0]))
    frame = pd.DataFrame(centres + rng.normal(size=centres.shape), columns=["<b>x</b> $_{", "y"]).assign(year=year)
    data = dnrm.read_observations(frame, columns=list(frame.columns[:2]), time="year", epoch=1)
    return dnrm.fit(dnrm.MixtureModel(), data, warmup=150, draws=100, seed=0)


@pytest.fixture(scope="module")
def browser():
    with sync_playwright() as playwright:
        found = launch(playwright)
        if found is None:
            (pytest.fail if os.environ.get("CI") else pytest.skip)(MISSING)
        yield found


def pytest_generate_tests(metafunc):
    if "form" in metafunc.fixturenames:
        forms = ["file-desktop", "served-phone", "served-desktop", "file-phone"]
        metafunc.parametrize("form", forms if metafunc.config.getoption("--every-form") else forms[:2])


@pytest.fixture
def visit(browser, form):
    """`with visit(path, "#topic=3") as page` runs a test on a file at a desktop, and on a served page on a phone."""
    width = PHONE if "phone" in form else DESKTOP
    return lambda path, address="": opened(browser, path, width, address, served="served" in form)
