"""Which documents and words an update takes in."""

import pandas as pd
import pytest

import dnrm
from dnrm.run import posterior_of

SHORT = {"warmup": 0, "draws": 1, "thin": 1}


def table(*rows):
    return pd.DataFrame(rows, columns=["year", "text", "id"][: len(rows[0])])


def fit(frame, holdout=None, **options):
    corpus = dnrm.read_corpus(frame, text="text", time="year", epoch=1, **options)
    return dnrm.fit(dnrm.TopicModel(topics=2), corpus, holdout=holdout, **SHORT)


def stored(run, name):
    return run.tree["constant_data"][name].values.tolist()


def test_without_ids_genuine_repeats_count():
    old = [(1, "tax cut"), (1, "tax cut"), (2, "war debt")]
    with pytest.warns(dnrm.DataWarning, match="Skipped 3 of 6 documents"):
        run = dnrm.update(fit(table(*old)), table(*old, (1, "tax cut"), (3, "war debt"), (3, "war debt")), **SHORT)
    assert stored(run, "document") == [0, 1, 2, 3, 4, 5]
    assert stored(run, "document_time") == [1, 1, 2, 1, 3, 3]
    assert dnrm.update(run, table(*old), skip_present=False, **SHORT).history()["seen"].iloc[-1] == 9


def test_ids_decide_where_there_are_any():
    run = fit(table((1, "tax cut", 1), (2, "war debt", 2)), id="id")
    new = table((2, "war debts", "2"), (2, "war debt", "x"), (3, "tax war", "y"), (3, "tax", "y"))
    with pytest.warns(dnrm.DataWarning) as notes:
        run = dnrm.update(run, new, **SHORT)
    assert list(map(str, stored(run, "document"))) == ["1", "2", "x", "y"]
    assert [str(note.message).split()[0] for note in notes] == ["Replaced", "Left"]
    assert stored(run, "document_tokens")[-1] == 1, "of two versions, the later counts"
    with pytest.raises(dnrm.InputError, match="had ids"):
        dnrm.update(run, dnrm.Corpus.from_tokens([["tax"]], [4]))


def test_paragraphs_are_numbered_on():
    run = fit(table((1, "tax cut\n\nwar debt"), (2, "war tax")), paragraphs=True)
    run = dnrm.update(run, table((3, "tax debt\n\ncut war")), **SHORT)
    assert stored(run, "document") == ["0#1", "0#2", "1#1", "2#1", "2#2"]


def test_rare_words_keep_their_counts_and_join_at_the_end():
    run = fit(table((1, "tax cut ebola"), (1, "tax cut"), (2, "tax cut")), min_documents=3)
    run = dnrm.update(run, table((3, "the tax ebola zika")), **SHORT)
    assert stored(run, "word") == ["cut", "tax"]
    run = dnrm.update(run, table((4, "ebola ebola zika cut")), **SHORT)
    assert stored(run, "word") == ["cut", "tax", "ebola"]
    assert stored(run, "document_tokens") == [2, 2, 2, 2, 3], "its use in the update before has returned"
    assert posterior_of(run).corpus.rare_words.to_dict() == {"zika": 2}


@pytest.mark.parametrize(("given", "joined"), [(None, ["ebola"]), (1, ["ebola", "zika"])])
def test_the_default_of_min_documents_rises_with_the_corpus(given, joined):
    old, new = [(1, "tax cut")] * 20, [(2, "tax cut")] * 400 + [(2, "tax ebola")] * 3 + [(2, "tax zika")] * 2
    frame = table(*old, *new).reset_index(names="number")
    first = dnrm.read_corpus(frame[:20], text="text", time="year", id="number", epoch=1, min_documents=given)
    run = dnrm.update(dnrm.fit(dnrm.TopicModel(topics=2), first, **SHORT), frame[20:], **SHORT)
    assert sorted(stored(run, "word")[2:]) == joined
    assert ("had to be in more documents" in run.methods()) == (given is None)


def test_without_text_a_small_update_still_learns_words():
    run = dnrm.update(fit(table(*[(1, "tax cut")] * 20), keep_text=False), table(*[(2, "tax cut")] * 400), **SHORT)
    assert stored(dnrm.update(run, table((3, "tax ebola")), **SHORT), "word")[-1] == "ebola"


def test_early_documents_are_left_out_aloud_and_empty_ones_stay():
    with pytest.warns(dnrm.DataWarning) as notes:
        run = dnrm.update(fit(table((5, "tax cut"), (6, "war"))), table((1, "tax"), (7, "the")), **SHORT)
    assert any("Left out 1 document from before the first epoch" in str(note.message) for note in notes)
    assert stored(run, "epoch_tokens") == [2, 1, 0]


def test_held_out_documents_stay_out():
    frame = table(*[(1 + row % 2, "tax " * (row % 5 + 1) + "cut " * (row // 5 + 1)) for row in range(20)])
    run = fit(frame, holdout=0.25)
    with pytest.warns(dnrm.DataWarning, match="Skipped 20 of 21"):
        run = dnrm.update(run, pd.concat([frame, table((3, "tax"))]), **SHORT)
    assert run.history()["added"].tolist() == [15, 1]
    assert stored(run, "document")[-1] == 20
    assert run.holdout_score().documents == 5


def test_an_unfinished_fit_is_not_updated(tmp_path):
    def stop(_):
        raise KeyboardInterrupt

    corpus = dnrm.Corpus.from_tokens([["tax"], ["cut"]], [0, 1])
    with pytest.raises(KeyboardInterrupt):
        dnrm.fit(dnrm.TopicModel(), corpus, store=tmp_path / "run.zarr", progress=stop)
    with pytest.raises(dnrm.StoreError, match="dnrm resume"):
        dnrm.update(tmp_path / "run.zarr", corpus)
