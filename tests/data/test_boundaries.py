"""Epochs that begin on the user's own dates."""

import json
from datetime import date

import numpy as np
import pandas as pd
import pytest

import dnrm
from dnrm import DataWarning, InputError
from dnrm.cli import main
from dnrm.data.epochs import Epochs
from dnrm.output.display import epoch_names
from support.themes import THEMES, documents

TERMS = ["1998-10-26", "2002-10-17", "2005-10-18"]
DAYS = ["1998-10-26", "2002-10-16 23:59:59", "2002-10-17", "2031-01-01"]
PLAN = {"warmup": 4, "draws": 2, "thin": 1}


def corpus_at(times, epoch, **options):
    return dnrm.Corpus.from_tokens([["word"]] * len(times), times, epoch=epoch, **options)


def days(labels):
    return np.asarray(labels).astype("datetime64[D]").astype(str).tolist()


@pytest.mark.parametrize(
    "epoch",
    [
        TERMS,
        pd.to_datetime(TERMS),
        np.array(TERMS, "datetime64[ns]"),
        [date(1998, 10, 26), "17.10.2002", "18 Oktober 2005"],
        [19981026, 20021017, 20051018],
        "1998-10-26, 2002-10-17,2005-10-18",
        "26 October 1998,Oct 17th, 2002, October 18, 2005",
    ],
)
def test_each_epoch_runs_to_the_next_boundary_and_the_last_has_no_end(epoch):
    corpus = corpus_at(DAYS, epoch)
    assert (days(corpus.epochs.labels), corpus.epoch.tolist()) == (TERMS, [0, 0, 1, 2])
    assert Epochs.from_dict(json.loads(json.dumps(corpus.epochs.to_dict()))) == corpus.epochs


def test_boundaries_are_read_as_the_times_are():
    assert days(corpus_at(["13/02/2001", "01/05/2001"], ["01/02/2001", "01/03/2001"]).epochs.labels)[1] == "2001-03-01"
    assert corpus_at(["2001|3", "2002|5"], [2001, "2002|4"], date_format="%Y|%m").epoch.tolist() == [0, 1]
    with pytest.warns(DataWarning, match="whole years"):
        assert corpus_at([1999, 2004], TERMS).epoch.tolist() == [0, 1]
    assert corpus_at([1914, 1917, 1950], [1914, 1919, 1939]).epochs.labels.tolist() == [1914, 1919, 1939]
    assert dnrm.Observations([1.0, 2.0], [0.3, 0.7], epoch=[0.3, 0.7]).epochs.labels.tolist() == [0.3, 0.7]
    parts = pd.DataFrame({"year": [2002, 2002], "month": [3, 11], "text": ["tax", "war"]})
    assert dnrm.read_corpus(parts, time="year", epoch=TERMS).epoch.tolist() == [0, 1]


def test_boundaries_are_put_in_order():
    with pytest.warns(DataWarning, match="in order, each once"):
        assert corpus_at(DAYS, [*TERMS[::-1], TERMS[1]]).epochs == corpus_at(DAYS, TERMS).epochs


def test_earlier_documents_get_an_epoch_of_their_own():
    with pytest.warns(DataWarning, match="Added an epoch from 1998-10-26 for the 2 rows from before 2002-10-17"):
        assert corpus_at(DAYS, TERMS[1]).epoch.tolist() == [0, 0, 1, 1]


@pytest.mark.parametrize(
    ("times", "epoch", "message"),
    [
        (DAYS, [], "lists no dates"),
        (DAYS, [TERMS[0], "soon"], "epoch=.*soon"),
        (DAYS, [TERMS[0], None], "must be dates"),
        (DAYS, ["01/02/2001"], "epoch=.*ambiguous"),
        (DAYS, ["2040-01-01"], "Every time lies before"),
        ([1, 2], ["one", "two"], "must be numbers"),
        (None, TERMS, "needs times"),
    ],
)
def test_bad_boundaries_are_refused(times, epoch, message):
    with pytest.raises(InputError, match=message):
        dnrm.Corpus.from_texts(["word"] * len(times or "a"), times, epoch=epoch)


@pytest.mark.parametrize(
    ("epoch", "names"),
    [(TERMS, TERMS), ([1998, 2005], ["1998", "2005"]), (["1998-03", "2005"], ["Mar 1998", "Jan 2005"])],
)
def test_names_are_as_short_as_the_boundaries_allow(epoch, names):
    assert epoch_names(corpus_at(DAYS, epoch).epochs) == names


@pytest.mark.filterwarnings("ignore::dnrm.DataWarning")
def test_a_run_keeps_the_boundaries_that_are_yet_to_come(tmp_path):
    store, file = tmp_path / "run.zarr", tmp_path / "news.csv"
    pd.concat([documents(year, THEMES[:2], 12) for year in (1999, 2003)]).to_csv(file, index=False)
    flags = ["--topics", "2", "--chains", "1", "--warmup", "4", "--draws", "2", "--thin", "1"]
    assert not main(["fit", "--epoch", ",".join(TERMS), str(file), "-o", str(store), *flags])
    assert days(dnrm.open(store).forecast(2)["epoch"]) == [TERMS[2], "2009-04-15"]
    run = dnrm.update(store, pd.concat([documents(year, THEMES[:2], 12) for year in (2006, 2020)]), **PLAN)
    assert days(run.shares()["epoch"]) == TERMS
    run.publish(tmp_path / "model.zarr")
    model = dnrm.open(tmp_path / "model.zarr")
    assert days(model.shares()["epoch"]) == TERMS and model.transform(documents(2030, THEMES[:2], 2)).shape[0] == 2


@pytest.mark.filterwarnings("ignore::dnrm.DataWarning")
def test_a_workflow_takes_the_dates_of_toml(tmp_path):
    pd.concat([documents(year, THEMES[:2], 12) for year in (1999, 2003)]).to_csv(tmp_path / "news.csv", index=False)
    (tmp_path / "flow.toml").write_text(
        f'input = {{paths = "news.csv", epoch = [{", ".join(TERMS)}]}}\nmodel = {{topics = 2}}\n'
        'fit = {chains = 1, warmup = 4, draws = 2, thin = 1}\noutput = {store = "run.zarr"}'
    )
    for _ in range(2):
        assert not main(["run", str(tmp_path / "flow.toml"), "--quiet"])
    assert days(dnrm.open(tmp_path / "run.zarr").shares()["epoch"]) == TERMS[:2]
