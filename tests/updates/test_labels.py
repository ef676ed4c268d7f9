"""A label means the same in every batch, whether or not its neighbours there happen to be numbers."""

import numpy as np
import pandas as pd
import pytest

import dnrm
from support.themes import THEMES, documents

pytestmark = pytest.mark.filterwarnings("ignore::dnrm.DataWarning")
PLAN = {"warmup": 6, "draws": 2, "thin": 1}
BATCHES = [
    (["1", "2", "A"], ["1", "2"], ["1", "2", "A"]),
    (["1", "2"], ["1", "2", "A"], ["1", "2", "A"]),
    (["1.1", "1.10", "A"], ["1.10"], ["1.1", "1.10", "A"]),
    (["1.50", "2"], ["1.50", "2.0", "A"], ["1.5", "2", "A"]),
]


@pytest.mark.parametrize(("first", "second", "groups"), BATCHES)
def test_in_a_topic_model(first, second, groups, tmp_path):
    for year, labels in (2001, first), (2002, second):
        frame = documents(year, THEMES[:2], 30).assign(party=np.resize(labels, 30))
        frame["id"] = [f"{year}{row}{'x' * ('A' in labels)}" for row in range(30)]
        frame.to_csv(tmp_path / f"{year}.csv", index=False)
    corpus = dnrm.read_corpus(tmp_path / "2001.csv", text="text", time="date", id="id", epoch="1y", metadata=["party"])
    run = dnrm.fit(dnrm.TopicModel(topics=2, prevalence=["factor(party)"]), corpus, chains=1, **PLAN)
    run = dnrm.update(run, tmp_path / "2002.csv", **PLAN)
    sizes = run.shares(by="party")["documents"].to_pandas()
    assert sizes.index.tolist() == groups
    assert sizes.iloc[:, 1][lambda counts: counts > 0].tolist() == [30 // len(second)] * len(second)
    assert second != ["1.10"] or sizes.iloc[1, 1] == 30
    assert run.effects("party").index.unique("level").tolist() == groups[1:]
    run.export(tmp_path / "tables", format="parquet")
    assert len(pd.read_parquet(tmp_path / "tables/typical_documents.parquet")) > 0


@pytest.mark.parametrize(("first", "second", "groups"), BATCHES)
def test_in_a_mixture(first, second, groups, tmp_path):
    for year, labels in (2001, first), (2002, second):
        x = np.random.default_rng(year).normal(np.arange(60) % 2 * 8)
        pd.DataFrame({"year": year, "ward": np.resize(labels, 60), "x": x}).to_csv(
            tmp_path / f"{year}.csv", index=False
        )
    data = dnrm.read_observations(tmp_path / "2001.csv", time="year", epoch=1, metadata=["ward"])
    run = dnrm.update(dnrm.fit(dnrm.MixtureModel(), data, **PLAN), tmp_path / "2002.csv", **PLAN)
    assert run.effects("ward").index.unique("level").tolist() == groups[1:]
    assert sorted(set(run.tree["constant_data"]["ward"].values)) == groups
