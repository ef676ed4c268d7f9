"""What must hold of any run once its topics are edited."""

import numpy as np
import xarray as xr

import dnrm


def check_edits(run):
    """Merge the two largest topics as "Both", hide the third, and return their ids."""
    found = dnrm.open(run.store)
    first, second, third = found.topics()["share"].nlargest(3).index
    pair, draws, words = [first, second], found.tree["posterior"]["share"], found.topic_word().fillna(0.0).compute()
    weights, documents = draws.mean(("chain", "draw")).sel(topic=pair), found.document_topics()

    assert run.merge(pair, name="Both").hide(third) is run
    for edited in run, dnrm.open(run.store):
        assert edited.topics().loc[first, "name"] == "Both"
        assert set(edited.topics().index) == set(found.topics().index) - {second, third}
    stored = xr.open_zarr(run.store, group="posterior_summary")["name"].to_series()
    assert stored.to_dict() == run.topics()["name"].to_dict()
    np.testing.assert_allclose(
        run.tree["posterior"]["share"].sel(topic=first), draws.sel(topic=pair).sum("topic"), 1e-6
    )
    np.testing.assert_allclose(run.document_topics().sel(topic=first), documents.sel(topic=pair).sum("topic"), 1e-5)
    mixed = (words.sel(topic=pair) * weights).sum("topic") / weights.sum("topic")
    np.testing.assert_allclose(run.topic_word().sel(topic=first), mixed, atol=0.01)
    np.testing.assert_allclose(run.topic_word_draws(topics=first).mean(("chain", "draw"))[:, 0], mixed, atol=0.05)
    return first, second, third
