"""Take-offs, peaks and fades: from documents whose shares are known, and from fits."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from dnrm.posterior.events import event_table
from dnrm.posterior.witnesses import Voices
from support.populations import FLAT, POPULATIONS, fitted, texts, topic_of

pytestmark = pytest.mark.filterwarnings("ignore::dnrm.DataWarning")


def observed(percents, documents=100):
    """So many of each epoch's documents are on the first of two topics. Each is its own text."""
    epoch, place = np.divmod(np.arange(len(percents) * documents), documents)
    is_first = place < np.array(percents)[epoch] * documents / 100
    return POPULATIONS.Sample(epoch, np.arange(len(epoch)), np.column_stack([is_first, ~is_first]) * 10)


def dates(data):
    table = POPULATIONS.known_events(data).query("topic == 0")
    return list(zip(table["event"], table["epoch"], strict=True))


@pytest.mark.parametrize("intruder", ["a book", "copies"])
def test_planted_dates_are_found_and_flat_topics_have_none(intruder):
    flat, planted = POPULATIONS.found_events(intruder, 15, is_fitted=False)
    assert flat.mean() <= 0.05 and (planted["held"] >= 0.85).all() and (planted["width"] <= 2).all()


def test_a_fade_is_the_collapse_and_not_the_end_of_its_tail():
    path = [2, 2, 2, 70, 70, 18, 17, 16, 16, 15, 14, 2, 2, 2]
    assert dates(observed(path)) == [("take-off", 3), ("peak", 3), ("fade", 5)]


def test_each_of_two_bursts_has_its_dates():
    table = POPULATIONS.known_events(observed([1, 1, 1, 20, 22, 1, 1, 1, 1, 40, 45, 30, 1, 1])).query("topic == 0")
    assert table["event"].tolist() == ["take-off", "peak", "fade"] * 2
    assert table["epoch"].tolist() == [3, 4, 5, 9, 10, 12] and table["burst"].tolist() == [2, 2, 2, 1, 1, 1]
    assert table["sources"].iloc[:2].tolist() == pytest.approx([42, 22]) and not table["dominated"].any()


def test_a_dip_of_one_epoch_is_no_fade_and_its_end_no_take_off():
    assert dates(observed([41, 48, 40, 10, 47, 39, 40, 41], 2000)) == [("peak", 1)]
    assert dates(observed([1, 1, 1, 34, 30, 0, 28], 2000)) == [("take-off", 3), ("peak", 3)]
    assert [epoch for event, epoch in dates(observed([1, 1, 30, 1, 40, 1, 1], 2000)) if event == "take-off"] == [2, 4]


def test_a_swell_before_the_story_does_not_widen_its_take_off():
    found = POPULATIONS.known_events(observed([0] * 8 + [3] * 6 + [20, 30, 20, 10], 2000)).iloc[0]
    assert (found["event"], found["epoch"]) == ("take-off", 14) and found["lower"] >= 13


def test_a_move_must_be_visible_and_beyond_the_usual_ups_and_downs():
    assert dates(observed([40] * 6 + [0.2] * 6 + [2] * 6, 2000)) == [("peak", 0), ("fade", 6)]
    assert dates(observed([4, 9, 4, 10, 5, 9, 4, 9, 5, 9, 4, 9], 2000)) == [("peak", 3)]


def test_a_witness_that_spans_epochs_is_one_witness():
    data = observed([0] * 6 + [30] * 6)
    assert dates(data) == [("take-off", 6), ("peak", 6)]
    assert dates(data._replace(text=np.arange(len(data.text)) % 100 // 30)) == [("peak", 6)]  # one of four speakers


@pytest.mark.parametrize(("n_chains", "expected"), [(2, ["peak"]), (5, ["take-off", "peak"])])
def test_most_chains_must_have_the_move(n_chains, expected):
    data = observed([0] * 6 + [30] * 6)
    tally, shares = POPULATIONS.known(data)
    paths = np.outer(np.arange(6) < n_chains, [0] * 6 + [0.3] * 6)[:, np.newaxis, :, np.newaxis]
    draws = xr.DataArray(paths, {"chain": range(6), "draw": [0], "epoch": range(12), "topic": [0]})
    table = event_table(
        draws, shares[:1], tally, Voices(data.text, pd.DataFrame(), data.epoch, data.counts.sum(1)), 0.9
    )
    assert table["event"].tolist() == expected
    assert table["probability"].iloc[0] == pytest.approx(5 / 6 * (n_chains == 5), abs=0.05)


def test_one_long_document_is_a_take_off_only_in_a_census_and_a_thin_epoch_dates_nothing():
    run = fitted(texts([(2009, "rail", 15), *FLAT, (2016, "farm", 3000)]))
    events, farm = run.events(), topic_of(run, "farm")
    assert set(events["event"]) == {"peak"} and (events["probability"] == 0).all() and events["lower"].min() > 2009
    peak = events.set_index("topic").loc[farm]
    assert peak["epoch"] == 2016 and peak["sources"] < 1.2 and peak["dominated"]
    assert run.events(census=True).query("event == 'take-off' and epoch == 2016")["topic"].tolist() == [farm]


def test_one_long_document_is_no_rise_in_the_changes():
    changes = fitted(texts([*FLAT, (2020, "farm", 3000)])).changes()
    assert changes["rising"] == changes["falling"] == changes["events"] == []


def test_copies_of_one_story_are_no_take_off():
    story = "mayor opens glass bridge across northern canal after seven years delay costing city millions"
    copies = pd.DataFrame({"year": 2016, "text": [f"{story} {outlet * 2}" for outlet in "abcdefghijkl"]})
    assert "take-off" not in fitted(pd.concat([texts(FLAT), copies], ignore_index=True)).events()["event"].tolist()


def test_a_book_does_not_cut_short_the_life_of_its_topic():
    rows = [(2000 + row // 50, ("farm", "rail")[row % 2] if row % 50 else "virus", 15) for row in range(600)]
    run = fitted(texts([*rows, (2006, "virus", 8000)]))
    assert run.shares()["mean"].sel(topic=topic_of(run, "virus")).min() > 0.015
