"""Each finding's numbers bear out its verb, it is news once, and edits or regrouping make no birth or death."""

import json
import shutil

import numpy as np
import pandas as pd
import pytest

import dnrm
from dnrm.posterior.changes import LISTS, announcements, changes
from dnrm.run import posterior_of
from dnrm.store.manifest import Edits
from dnrm.workflow.alerts import is_due
from support.populations import fitted, texts
from support.themes import THEMES, documents, topic_of

QUICK = {"warmup": 20, "draws": 6, "workers": 1}
NO_RAIL = ["farm", "bank", "navy"]


@pytest.fixture(scope="module")
def spiked(first_fit, tmp_path_factory):
    """One update, in which navy spikes in 2006, rail ends with that year, and virus begins in 2007 and then ebbs."""
    store = shutil.copytree(first_fit.store, tmp_path_factory.mktemp("spiked") / "run.zarr")
    years = {2006: THEMES[:4] + ["navy"] * 8, 2007: NO_RAIL + ["virus"] * 3, 2008: NO_RAIL * 2 + ["virus"]}
    return dnrm.update(store, pd.concat(documents(year, own, n=84) for year, own in years.items()), workers=1)


def listed(found):
    return {(entry["change"], entry["topic"]): entry for kind in LISTS[1:] for entry in found[kind]}


def test_the_numbers_are_the_bands_of_the_periods_and_bear_out_the_verb(spiked):
    found, band = listed(json.loads(json.dumps(spiked.changes()))), spiked.shares()
    navy, rail, virus = (topic_of(spiked, theme) for theme in ("navy", "rail", "virus"))
    assert {("take-off", navy), ("fade", navy), ("dead", rail), ("born", virus)} <= set(found)
    assert (found["take-off", navy]["period"][0], found["born", virus]["period"][0]) == ("2006-01-01", "2007-01-01")
    for (change, topic), entry in found.items():
        for suffix in "", "_before":
            own = band.sel(topic=topic, epoch=entry[f"period{suffix}"][0]).to_array().values
            np.testing.assert_allclose([entry[f"share{suffix}"], *entry[f"interval{suffix}"]], own, atol=1e-5)
        low, high = (entry["share_before"], entry["share"])[:: 1 if change in ("born", "take-off", "rising") else -1]
        assert high > 1.25 * low and entry["sources"] > 5 and entry["stable"] is None, entry


def test_each_gain_or_loss_is_printed_once_with_its_cautions(spiked):
    found, virus = spiked.changes(), topic_of(spiked, "virus")
    assert ("take-off", virus) in listed(found)
    found["born"][0] |= {"stable": False, "dominated": True}
    lines = [line for line in announcements(found) if f"topic {virus} " in line and not line.startswith("fade")]
    assert len(lines) == 1 and lines[0].startswith("born: ")
    assert lines[0].endswith("in 2007-01-01; not stable; mostly from one source")


def test_what_was_said_before_is_no_news(spiked, tmp_path):
    store, virus = shutil.copytree(spiked.store, tmp_path / "run.zarr"), topic_of(spiked, "virus")
    found = dnrm.update(store, documents(2008, NO_RAIL * 2 + ["virus"], n=14, seed=1), **QUICK).changes()
    assert listed(found)["falling", virus]["repeated"] and announcements(found) == []
    alert = {"command": ["notify"], "when": LISTS}
    assert not is_due(alert, found) and is_due(alert, spiked.changes())
    assert not listed(dnrm.update(store, documents(2009, NO_RAIL * 2 + ["virus"], n=84), **QUICK).changes())


def test_hidden_topics_are_not_dead_and_their_stories_go_to_no_other(first_fit, spiked):
    def edited(**edits):
        return changes(*(posterior_of(run).with_edits(Edits(**edits)) for run in (spiked, first_fit)))

    virus, rail = topic_of(spiked, "virus"), topic_of(spiked, "rail")
    found = edited(hidden=frozenset(first_fit.topics().index))
    assert [story["topic"] for story in found["emerging"]] == [virus] == [*{topic for _, topic in listed(found)}]
    found = edited(hidden=frozenset([virus]))
    assert [story["topic"] for story in found["emerging"]] == [None]
    assert virus not in {topic for _, topic in listed(found)}
    found = edited(merged={virus: virus, rail: virus})
    assert found["born"] == found["dead"] == found["divided"] == found["joined"] == []


def test_an_id_with_a_long_past_is_divided_and_one_that_goes_is_joined(first_fit, spiked):
    farm, bank, virus = (topic_of(spiked, theme) for theme in ("farm", "bank", "virus"))
    now, then, as_one = posterior_of(spiked), posterior_of(first_fit), Edits(merged={farm: farm, bank: farm})
    for kind, pair in ("divided", (now, then.with_edits(as_one))), ("joined", (now.with_edits(as_one), then)):
        found = changes(*pair)
        assert [(entry["topic"], entry["other"]) for entry in found[kind]] == [(bank, farm)]
        assert [entry["topic"] for entry in found["born"]] == [virus] and ("dead", bank) not in listed(found)


def test_a_large_rise_is_listed_however_restless_its_topic():
    parts = [10, 40] * 4
    rows = [(2000 + year, "farm" if n < part else "rail", 15) for year, part in enumerate(parts) for n in range(100)]
    (entry,) = fitted(texts(rows)).changes()["rising"]
    assert entry["top_words"][0].startswith("farm") and entry["stable"] is True
