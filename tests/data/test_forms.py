"""A form that documents fill in is no footer, and no reprint."""

import numpy as np
import pandas as pd
import pytest

from dnrm import Corpus
from dnrm.data import texts
from support.themes import prose

pytestmark = pytest.mark.filterwarnings("ignore::dnrm.DataWarning")
BILL = "Amends the Harmonized Tariff Schedule of the United States to suspend temporarily the duty on {}."
NOTICE = (
    "Notice is hereby given that letters of administration for the estate of {}, deceased, were issued to {}. All "
    "persons having claims against it must present them in the time prescribed by law."
)
WEATHER = "Today all of the northern coast and its islands will stay {}, and by night most of the land may well see {}"
STORY = "The mayor opens a glass bridge across the northern canal after seven years of delay"
FOOTER = prose(40, 1000)


def read(cells, **options):
    return Corpus.from_texts(cells, range(len(cells)), epoch=100, min_documents=1, **options)


def repeated(cells, **options):
    return read(cells, **options).documents["repeated"].tolist()


def filled(form, size, n=8):
    return [form.format(prose(size, seed), prose(size, seed + 100)) for seed in range(n)]


@pytest.mark.parametrize(("form", "size"), [(BILL, 3), (BILL, 12), (NOTICE, 2), (WEATHER, 1)])
def test_a_form_keeps_its_wording(form, size):
    assert repeated(filled(form, size)) == [0] * 8


def test_so_it_does_in_any_pieces_and_where_many_fillings_start_alike(monkeypatch):
    monkeypatch.setattr(texts, "PIECE_ROWS", 3)
    assert repeated(filled(BILL.format("certain {}"), 4, 16)[6:] + filled(BILL, 4, 6)) == [0] * 16


def test_a_footer_under_a_form_goes():
    assert repeated(filled(f"{BILL} {FOOTER}", 4)) == [0] + [40] * 7


def test_reprints_of_one_filled_form_are_copies():
    bills = filled(BILL, 4)
    corpus = read([*bills, *(f"{prose(1, seed)}: {bills[3]} via {prose(1, seed + 9)}" for seed in range(20, 26))])
    assert corpus.copies()["original"].to_dict() == dict.fromkeys(range(8, 14), 3)


@pytest.mark.parametrize(
    ("around", "size"),
    [
        ("In your own words, what is the most important problem facing the country? {}", 5),
        (f"{STORY} {{}} Sign up for our newsletter to get the latest health news daily", 5),
        ("{} You get this message because you subscribed to our newsletter as Mr {:.6} and may leave at any time", 8),
        (f"{FOOTER} Reporting by {{}}", 5),
        (BILL, 25),
    ],
    ids=["header", "header and footer", "footer with a blank", "credit", "mostly its own"],
)
def test_boilerplate_beside_a_text_is_no_form(around, size):
    assert all(repeated(filled(around, size))[1:])


def test_a_header_is_no_form_because_posts_start_alike():
    assert all(repeated([*filled(f"{STORY} {{}}", 5, 16)[8:], *filled(f"{STORY} the {{}}", 5)])[1:])


def test_a_story_that_is_also_told_alone_is_complete():
    assert all(repeated([STORY, *filled(f"{STORY} via {{}}", 4)])[1:])


def test_a_byline_fills_no_blank():
    assert read(filled(f"{STORY} via {{}}", 2)).copies()["original"].tolist() == [0] * 7


def test_errors_that_meet_in_long_reprints_are_no_blank():
    rng, words = np.random.default_rng(0), pd.Series(f"{prose(20, 1001)} of the {prose(200, 1002)}".split())
    wrong = [(22, *range(rng.integers(40, 50), 220, 25)) for _ in range(8)]
    cells = [" ".join(words.mask(words.index.isin(own), prose(1, seed))) for seed, own in enumerate(wrong)]
    assert read(cells).copies()["original"].tolist() == [0] * 7


def test_a_paragraph_with_a_blank_under_every_text_goes():
    cells = [f"{prose(40, seed + 50)}\n\n{bill}" for seed, bill in enumerate(filled(BILL, 4))]
    assert all(repeated(cells, paragraphs=True)[3::2])
