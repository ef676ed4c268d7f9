"""Which documents and passages count as copies when they are read."""

import numpy as np
import pandas as pd
import pytest

from dnrm import Corpus, DataWarning, InputError, read_corpus
from dnrm.data import shingles, texts
from dnrm.data.holdout import set_aside
from support.themes import prose

pytestmark = pytest.mark.filterwarnings("ignore::dnrm.DataWarning")
STORY, FOOTER = prose(100, 1000), prose(40, 1001)


def read(cells, times=None, **options):
    times = range(len(cells)) if times is None else times
    return Corpus.from_texts(cells, times, **{"epoch": 1, "min_documents": 1} | options)


def lengths(corpus):
    return np.diff(corpus.offsets).tolist()


def originals(corpus):
    return corpus.copies()["original"].dropna().to_dict()


def edited(text, *places):
    return " ".join(f"edit{place}" if place in places else word for place, word in enumerate(text.split()))


def mixed():
    """Posts under a footer, with exact and near copies and a quotation, in an order that is not that of time."""
    posts = [f"{prose(30, seed)} {FOOTER}" for seed in range(8)]
    cells = [*posts, posts[3], edited(posts[5], 7), STORY, STORY.upper(), f"{prose(60, 9)} {STORY[:140]}", "", "Yes"]
    return pd.DataFrame({"id": range(15), "time": np.arange(15) // 2, "text": cells}).sample(frac=1, random_state=0)


@pytest.mark.parametrize(
    "copy",
    [
        STORY,
        f"<p>{STORY.title().replace(' ', ', ')}</p>",
        f"RT @desk: {STORY} via Daily Mail https://example.org/1",
        edited(STORY, 4, 20, 26, 50, 93),
        " ".join(STORY.split()[:40]),
    ],
)
def test_a_copy_has_no_words_and_keeps_its_row(copy):
    with pytest.warns(DataWarning, match=r"copies in 1 document \(id 2\), 1 with another epoch than the original"):
        corpus = read([STORY, "farm wheat", copy])
    assert (lengths(corpus), originals(corpus)) == ([100, 2, 0], {2: 0})
    assert lengths(read([STORY, "farm wheat", copy], duplicates="keep"))[2] >= 40


def test_ten_words_make_a_run_and_stop_words_count():
    ten, nine = "it is not what we were told by the mayor", "it is not what we were told by bankers"
    assert lengths(read([ten, nine] * 3)) == [2, 2, 0, 2, 0, 2]
    assert lengths(read([f"{prose(9, seed)} {STORY[: 9 * 7]}" for seed in range(6)])) == [18] * 6
    assert lengths(read([f"{prose(20, seed)} {STORY[: 10 * 7]}" for seed in range(6)])) == [30] + [20] * 5


def test_other_likenesses_are_no_copies():
    words = STORY.split()
    assert lengths(read([STORY, " ".join(words[::-1]), " the ".join(words), f"{FOOTER} {FOOTER}"])) == [100] * 3 + [80]
    assert lengths(Corpus.from_tokens([words] * 2)) == [100, 100]
    assert lengths(read_corpus(pd.DataFrame({"text": [words] * 2}))) == [100, 100]


@pytest.mark.parametrize("times", [[0, 1, 2], [2, 1, 0]])
def test_a_quotation_stays_in_both_texts(times):
    sentence = " ".join(STORY.split()[30:45])
    corpus = read([STORY, f"{prose(70, 1)} {sentence}", sentence], times)
    assert (lengths(corpus), originals(corpus)) == ([100, 85, 15], {})


def test_a_story_that_is_added_to_keeps_what_is_new():
    corpus = read([STORY, f"{STORY} {prose(30, 1)}"])
    assert (lengths(corpus), originals(corpus)) == ([100, 30], {})


def test_short_posts_are_no_copies_of_their_long_footer_and_a_copy_is_traced_by_its_story():
    sizes = [12] * 6 + [2, 1]
    posts = [f"{prose(size, seed)} {FOOTER}" for seed, size in enumerate(sizes)]
    corpus = read([*posts, f"{posts[4]} reposted"])
    assert (lengths(corpus), originals(corpus)) == ([52, *sizes[1:], 0], {8: 4})


def test_repeated_text_has_no_say_in_words_and_phrases():
    corpus = read([STORY] * 6 + ["farm wheat"] * 2, min_documents=2, phrases=True)
    assert corpus.vocabulary.tolist() == ["farm", "wheat"] and not corpus.reading.learned_phrases


@pytest.mark.parametrize("options", [{}, {"phrases": True}, {"tokenizer": str.split}, {"stop_words": [FOOTER[:13]]}])
def test_the_right_tokens_go(words_of, options):
    posts = [prose(20, seed) for seed in range(6)]
    corpus = read([f"the {post[:70]} and {FOOTER} . {post[70:]}" for post in posts], **options)
    assert [text.removeprefix("the ").replace(" .", "").replace(" and", "") for text in words_of(corpus)][2:] == posts[
        2:
    ]


def test_so_they_do_among_several_languages(words_of):
    posts = [f"{opening} {prose(20, seed)}" for seed, opening in enumerate(["und der die", "and the of"] * 3)]
    corpus = read(
        [f"{post} {FOOTER}" for post in posts], language=["en", "de"], metadata={"language": ["de", "en"] * 3}
    )
    assert words_of(corpus)[1:] == [prose(20, seed) for seed in range(1, 6)]


def test_the_result_depends_neither_on_the_order_of_rows_nor_on_the_pieces(monkeypatch, words_of):
    options = {"time": "time", "id": "id", "epoch": 1}
    corpus = read_corpus(mixed(), **options)
    assert originals(corpus) in ({8: 3, 9: 5, 10: 11}, {8: 3, 9: 5, 11: 10})
    monkeypatch.setattr(texts, "PIECE_ROWS", 2)
    monkeypatch.setattr(shingles, "_RUNS_AT_ONCE", 200)
    monkeypatch.setattr(shingles, "_BLOCK", 16)
    other = read_corpus(mixed()[::-1], **options)
    assert words_of(other)[::-1] == words_of(corpus) and originals(other) == originals(corpus)


def test_the_first_outlet_in_the_file_does_not_get_every_shared_story():
    stories = [prose(12, seed) for seed in range(100)]
    corpus = read(stories * 2, [0] * 200, metadata={"outlet": ["Post"] * 100 + ["Times"] * 100})
    assert 35 < np.count_nonzero(lengths(corpus)[:100]) < 65 and corpus.n_tokens == 1200


def test_the_headings_of_a_copied_text_go_with_it():
    article = f"Bridge opens\n\n{STORY}"
    assert lengths(read([article, article, f"Bridge opens\n\n{FOOTER}"], paragraphs=True)) == [2, 100, 0, 0, 2, 40]


@pytest.mark.parametrize("size", [25, 50])
def test_a_copy_that_is_cut_at_other_places_leaves_no_scraps(size):
    story = prose(300, 2).split()
    assert read([" ".join(story), " ".join(story[9:])], passages=size).n_tokens == 300


def test_a_copy_takes_the_place_of_an_original_that_is_left_out(words_of):
    part = read([STORY, edited(STORY, 50), STORY, "farm"], [0, 2, 1, 0]).select([1, 2, 3])
    assert (words_of(part), originals(part)) == (["", STORY, "farm"], {1: 2})


def test_no_copy_crosses_the_holdout():
    corpus = read([prose(12, seed % 20) for seed in range(60)])
    rest, aside = set_aside(corpus, 0.25, 0)
    assert (rest.n_documents, aside.n_documents, aside.n_tokens) == (45, 15, 60)
    assert not set(rest.documents["hash"]) & set(aside.documents["hash"])


def test_an_unknown_choice_is_refused():
    with pytest.raises(InputError, match="duplicates"):
        read([STORY], duplicates="drop")
