"""From text to words."""

import hashlib
import re
import sys
from collections import Counter

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dnrm import Corpus, DataWarning, InputError, read_corpus
from dnrm.data import texts as cell_pieces
from dnrm.data import words

pytestmark = pytest.mark.filterwarnings("ignore::dnrm.DataWarning")


@pytest.mark.parametrize(
    ("language", "text", "expected"),
    [
        ("en", "The State of the World: computer research!", "state world computer research"),
        ("en", "Straße ﬁne ＴＡＸ Cafe\u0301 Acme™ co\u00adoperate", "strasse fine tax café acme cooperate"),
        ("en", "America’s U.S. rivals don't, e.g., win", "america u.s. rivals win"),
        ("en", "covid-19 and H1N1 in 2020, x", "covid h1n1"),
        ("en", '<a href="x">bold</a> caf&eacute; https://a.example/b me@a.example', "bold café"),
        ("fr", "L'état d'urgence qu'il décrète", "état urgence décrète"),
        ("de", "Die Menschen und das Recht", "menschen recht"),
        ("tr", "IŞIK ve İSTANBUL", "ışık istanbul"),
        ("hi", "भारत की अर्थव्यवस्था।", "भारत अर्थव्यवस्था"),
        ("ta", "தமிழ் மொழி", "தமிழ் மொழி"),
        ("zh", "我们喜欢经济学和GDP", "喜欢 经济学 gdp"),
        ("ja", "東京は日本の首都です。", "東京 日本 首都"),
        ("en", "RT @who_int: flu (@nyt) .@a@b.social #Ebola pic.twitter.com/x1 ttp://ow.ly/8h htt…", "flu ebola"),
        ("en", "MT evaluation of text/speech", "mt evaluation text speech"),
        ("en", "WHO: the US-China talks, WHO’s chief who told us NOT", "WHO US china talks WHO chief told"),
        ("en", "people THOSE WHO vote and JUST DO IT", "people vote"),
        ("en", "PEOPLE WHO VOTE", "people vote"),
        ("de", "Forscher am MIT mit der EU", "forscher MIT eu"),
        ("el", "Ο νόμος της κυβέρνησης, ΝΌΜΟΣ", "νόμος κυβέρνησης νόμος"),
        ("he", 'מנכ״ל מנכ"ל ח"כים ג׳ירפה ה"שלום"', "מנכ״ל מנכ״ל ח״כים ג׳ירפה שלום"),
        ("ca", "col·legi", "col·legi"),
        ("en", "Rail\u00ad\nway tick\u00ad et har¬\nvest well-\nknown", "railway ticket harvest known"),
        (None, "the tax", "the tax"),
    ],
)
@pytest.mark.parametrize("phrases", [False, True])
def test_words_by_language(language, text, expected, phrases, words_of):
    assert words_of(Corpus.from_texts([text], language=language, phrases=phrases)) == [expected]


@pytest.mark.parametrize(
    "text",
    [
        "<jats:p>wheat <jats:italic>barley</jats:italic> harvest</jats:p>",
        "<style>p {font: Arial}</style><script>var x = a<b;</script><!-- wp:paragraph --><p>wheat barley harvest</p>",
        '<!DOCTYPE html><title>wheat</title><img alt="cows > sheep">barley<br/>harvest',
        "<td>wheat</td><td>barley</td><title/><![CDATA[harvest]]>",
        "wheat &amp;amp; barley\n\n&amp;#x200B;\n\nharvest",
        "&lt;div class=&quot;post&quot;&gt;wheat&amp;nbsp;barley&lt;/div&gt; harvest",
        "<b>wheat</b> if a<b and barley <!-- harvest",
        "\x1b[31mwheat\x1b[0m <barley, harvest>",
    ],
)
def test_markup_is_left_out_and_prose_is_not(text, words_of):
    assert words_of(Corpus.from_texts([text])) == ["wheat barley harvest"]


def test_a_script_that_is_only_mentioned_hides_nothing(words_of):
    assert words_of(Corpus.from_texts(["Put <script> after <body> tags"])) == ["put script tags"]


def test_markup_that_nests_without_end_is_refused():
    with pytest.raises(InputError, match="never closed"):
        Corpus.from_texts(["<div>" * 500_000 + "tax"])


@pytest.mark.parametrize("misread_as", ["latin-1", "cp1252"])
def test_garbled_utf8_is_mended(misread_as, words_of):
    texts = ["Bürger wählen Züge", "привет мир", "voilà tout", "farmer’s crop"]
    garbled = [text.encode().decode(misread_as) for text in texts]
    with pytest.warns(DataWarning, match="Mended 4 texts"):
        corpus = Corpus.from_texts([*garbled, "NÃO É’s «café»"])
    assert words_of(corpus) == ["bürger wählen züge", "привет мир", "voilà tout", "farmer crop", "não café"]
    assert corpus.documents["excerpt"][0] == texts[0]


@pytest.mark.parametrize(
    ("cell", "expected"),
    [
        (["Farmers expect a poor harvest", "Prices rise."], "farmers expect poor harvest prices rise"),
        (["Prices rise.", "Wages fall!"], "prices rise wages fall"),
        (["Railway ", {"type": "bold", "text": "workers"}, " strike"], "railway workers strike"),
        (["The", "social security", "U.S.", "."], "The social security U.S. ."),
    ],
)
def test_a_list_holds_a_text_in_parts_or_else_tokens(cell, expected, words_of):
    assert words_of(read_corpus([{"text": cell}] * 2)) == [expected] * 2


def test_lists_in_several_columns_are_joined(words_of):
    works = [{"title": ["Field notes"], "tags": ["Rye"], "abstract": "The harvest", "authors": [{"name": "Doe"}]}] * 2
    assert words_of(read_corpus(works, text=["title", "abstract"]))[0] == "field notes harvest"
    assert words_of(read_corpus(works, text=["title", "tags"]))[0] == "Field notes Rye"
    with pytest.raises(InputError, match="nested objects"):
        read_corpus(works, text="authors")


@settings(derandomize=True, database=None, deadline=None, max_examples=60)
@given(texts=st.lists(st.text("abAB \n,-(!", max_size=30), max_size=6))
def test_plain_text_is_split_as_by_a_regular_expression(words_of, texts):
    texts = [*texts, "last"]
    expected = [" ".join(re.findall("[a-z]{2,}", text.lower())) for text in texts]
    assert words_of(Corpus.from_texts(texts, language=None)) == expected


@pytest.mark.parametrize("text", ["我们喜欢自然语言处理", "東京は日本の首都です", "ภาษาไทยเป็นภาษาที่มีระดับเสียง"])
def test_unspaced_scripts_are_refused_with_advice(text):
    with pytest.raises(InputError, match="--language"):
        Corpus.from_texts([text, text])


def test_a_missing_segmenter_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "rjieba", None)
    monkeypatch.setattr(words, "_segmenter", words._segmenter.__wrapped__)
    with pytest.raises(InputError, match="pip install rjieba"):
        Corpus.from_texts(["经济"], language="zh")


def test_text_in_another_language_is_pointed_out():
    with pytest.warns(DataWarning, match="stop words of 'de'"):
        Corpus.from_texts(["Der Hund und die Katze sind nicht mit dem Ball auf der Wiese"] * 2)


def test_stop_words_come_from_a_file_or_a_list(tmp_path, words_of):
    (tmp_path / "stop.txt").write_text("# mine\nTax\nwar, cut\n")
    text = ["the tax cut ends war"]
    assert words_of(Corpus.from_texts(text, stop_words=tmp_path / "stop.txt")) == ["the ends"]
    assert words_of(Corpus.from_texts(text, extra_stop_words=["ENDS"])) == ["tax cut war"]
    assert words_of(Corpus.from_texts(text, stop_words="none")) == text


@pytest.mark.parametrize("phrases", [False, True])
@pytest.mark.parametrize(
    ("entry", "text", "expected"),
    [
        ("#brexit", "#Brexit vote", "vote"),
        ("covid-19", "COVID-19: covid-19-related deaths, covid", "related deaths covid"),
        ("e-mail", "e-mail and mail", "mail"),
        ("honourable friend", "My Honourable Friend's honourable. Friend", "honourable friend"),
        ("house of commons", "House of Commons, house in commons", "house commons"),
        ("Mr. Speaker", "Mr. Speaker, the speaker", "speaker"),
        ("US Army", "US Army and US Navy", "US navy"),
        ("@nytimes", "@NYTimes @bbc", "@bbc"),
    ],
)
def test_a_stop_word_works_as_it_is_written(entry, text, expected, phrases, words_of):
    corpus = Corpus.from_texts([text], extra_stop_words=[entry], phrases=phrases, keep_handles=True)
    assert words_of(corpus) == [expected]


def test_a_stop_phrase_does_not_span_documents_or_become_a_phrase(words_of):
    texts = [*PHRASED, "social", "security"]
    for options in {}, {"tokenizer": lambda text: text.replace(".", "").split()}:
        corpus = Corpus.from_texts(texts, phrases=True, extra_stop_words=["Social Security"], **options)
        assert words_of(corpus)[-3:] == [f"tax taxs {'Fine' if options else 'fine'}", "social", "security"]


def test_a_hashtag_in_a_file_of_stop_words_is_no_comment(tmp_path, words_of):
    (tmp_path / "stop.txt").write_text("#about tax\n#Brexit, #leave\n")
    assert words_of(Corpus.from_texts(["#brexit #leave tax"], extra_stop_words=tmp_path / "stop.txt")) == ["tax"]


def test_frequency_limits_count_documents(words_of):
    texts = ["all most some rare rare rare", "all most some", "all most", "all"]
    corpus = Corpus.from_texts(texts, language=None, min_documents=2, max_share=0.75)
    assert words_of(corpus) == ["most some", "most some", "most", ""]
    assert corpus.rare_words.to_dict() == {"rare": 1}
    assert Corpus.from_texts(texts, language=None, max_words=2).vocabulary.tolist() == ["all", "most"]
    with pytest.raises(InputError, match="--min-documents"):
        Corpus.from_texts(texts, language=None, min_documents=5)


def test_the_default_minimum_grows_with_the_corpus():
    assert "rare" in Corpus.from_texts(["tax"] * 10 + ["rare"]).vocabulary
    assert "rare" not in Corpus.from_texts(["tax"] * 1000 + ["rare"] * 4).vocabulary


def test_documents_without_words_are_counted_and_keep_their_ids(words_of):
    with pytest.warns(DataWarning, match="3 documents of 4: 2 with empty or missing text, 1 with only stop words"):
        corpus = Corpus.from_texts([None, "the and", "tax", " "], ids=["a", "b", "007", "d"])
    assert dict(zip(corpus.documents["id"], words_of(corpus), strict=True)) == {"a": "", "b": "", "007": "tax", "d": ""}


PHRASED = [f"{word} social security {word}s. Fine" for word in ("cut", "fund", "save", "end", "fix", "tax")]


def test_phrases_join_neighbours_only():
    corpus = Corpus.from_texts(
        [*PHRASED, "social, security", "social and security", "social", "security"], phrases=True
    )
    counts = Counter(corpus.vocabulary[corpus.tokens])
    assert corpus.reading.learned_phrases == ("social security",)
    assert (counts["social security"], counts["social"], counts["security"]) == (6, 3, 3)


def test_the_stronger_of_two_overlapping_phrases_wins():
    corpus = Corpus.from_texts(["new york city"] * 4 + ["new", "new", "tax war end"], phrases=True)
    assert corpus.reading.learned_phrases == ("york city", "new york")
    assert corpus.vocabulary[corpus.tokens[:2]].tolist() == ["new", "york city"]


def test_the_cut_into_pieces_leaves_no_trace(monkeypatch, assert_same):
    texts, times = [*PHRASED, "", "the", "undated social security"], [*range(8), None]
    whole = Corpus.from_texts(texts, times, phrases=True, min_documents=2)
    monkeypatch.setattr(cell_pieces, "PIECE_ROWS", 4)
    monkeypatch.setattr(cell_pieces, "PIECE_CHARACTERS", 70)
    monkeypatch.setattr(words, "_BLOCK_CHARACTERS", 20)
    cut = Corpus.from_texts(texts, times, phrases=True, min_documents=2)
    assert_same(cut, whole)
    assert cut.rare_words.equals(whole.rare_words)


def test_paragraphs_inherit_their_row(words_of):
    texts = ["tax\ncut\n\nwar", "undated\n\ntoo", "Peace.\nTrade\nroutes"]
    corpus = Corpus.from_texts(texts, [1, None, 2], paragraphs=True, metadata={"party": list("xyz")})
    assert words_of(corpus) == ["tax cut", "war", "peace", "trade routes"]
    assert corpus.documents["id"].tolist() == ["0#1", "0#2", "2#1", "2#2"]
    assert corpus.documents["epoch"].tolist() == [0, 0, 1, 1]
    assert corpus.metadata["party"].tolist() == list("xxzz")


def test_a_custom_tokenizer_is_given_or_named(tmp_path, words_of):
    (tmp_path / "mine.py").write_text("def split(text):\n    return text.split('/')\n")
    for tokenizer in lambda text: text.split("/"), f"{tmp_path / 'mine.py'}:split":
        assert words_of(Corpus.from_texts(["C++/The/42"], tokenizer=tokenizer)) == ["C++ 42"]


@pytest.mark.parametrize("result", ["tax", [("tax", "NN")], [["tax"]], [{"text": "tax"}], {"input_ids": [7]}, None])
def test_a_tokenizer_must_return_plain_words(result):
    with pytest.raises(InputError, match=r"tokenizer.*list of words"):
        Corpus.from_texts(["tax"], tokenizer=lambda text: result)


def test_handles_and_acronyms_follow_the_options(words_of):
    texts = ["RT @NYTimes WHO warns bit.ly/flu"]
    assert words_of(Corpus.from_texts(texts, keep_handles=True)) == ["@nytimes WHO warns"]
    assert words_of(Corpus.from_texts(texts, extra_stop_words=["who"])) == ["warns"]


def test_the_shipped_stop_words_never_change():
    digests = {
        "en": "83ecbe09",
        "da": "181688bd",
        "de": "c00dd742",
        "es": "1491a6df",
        "fr": "e93a3881",
        "it": "fcc13f5f",
        "nl": "e30d3322",
        "no": "a8e62e99",
        "pt": "126e5222",
        "ru": "50bd8fa2",
        "sv": "8b120407",
        "tr": "b6e40e1d",
    }
    for language, digest in digests.items():
        listed = Corpus.from_texts(["zebra"], language=language).reading.stop_words
        assert hashlib.sha256(" ".join(listed).encode()).hexdigest()[:8] == digest, language


def test_an_endless_run_of_combining_marks_is_cut_before_it_is_sorted():
    corpus = Corpus.from_texts(["tax x" + "\u0301\u0316" * 50_000 + " cut"])
    assert sorted(map(len, corpus.vocabulary)) == [3, 3, 129]
