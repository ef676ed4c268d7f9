"""Metadata columns as levels, and what bad ones are told."""

import numpy as np
import pandas as pd
import pytest

from dnrm.errors import DataWarning, InputError
from dnrm.process.covariates import GRID, MISSING, UNKNOWN, Design
from dnrm.topics.model import TopicModel

FRAME = pd.DataFrame(
    {
        "side": ["left", "right", "left", "right", "left", "right"],
        "blog": ["a", "c", "b", "c", "a", "d"],
        "age": [20, 30, 40, 50, 60, 70],
        "ward": [10, 2, 2, 10, 3, 3],
    }
)


def design(*terms, parts=(FRAME,)):
    return Design.of("prevalence", terms, parts)


def test_text_is_categorical_and_numbers_are_standardized_unless_they_are_a_factor():
    made = design("side", "age", "factor(ward)")
    assert [column.levels for column in made.columns] == [("left", "right"), (), ("2", "3", "10")]
    side, age, ward = made.codes(FRAME).T
    assert side.tolist() == [0, 1, 0, 1, 0, 1] and ward.tolist() == [2, 0, 0, 2, 1, 1]
    np.testing.assert_allclose(GRID[age], (FRAME["age"] - 45) / FRAME["age"].std(ddof=0), atol=1 / 32)


def test_an_update_appends_levels_and_changes_no_code():
    new = pd.DataFrame({"blog": [7, 7], "age": [45, 99], "ward": ["3", "1a"]})
    before, after = (design("blog", "age", "factor(ward)", parts=parts) for parts in ([FRAME], [FRAME, FRAME[:0], new]))
    assert (before.codes(FRAME) == after.codes(FRAME)).all()
    assert before.codes(new)[:, [0, 2]].tolist() == [[UNKNOWN, 1], [UNKNOWN, UNKNOWN]]
    assert after.codes(new)[:, [0, 2]].tolist() == [[4, 1], [4, 3]]
    with pytest.warns(DataWarning, match="'blog' has 1 new level: '7'. It starts afresh."):
        design("blog").check_new(new, "row", "It starts afresh.")


def test_nesting_is_found_in_any_order():
    made = design("blog", "factor(ward)", "side", "age")
    layout = made.layout(made.codes(FRAME))
    assert layout.parent.tolist() == [2, -1, -1, -1]
    assert layout.parent_level[layout.levels(0)].tolist() == [7, 7, 8, 8]


@pytest.mark.parametrize(
    ("frame", "terms", "message"),
    [
        (FRAME, ["sid"], "Did you mean 'side'"),
        (FRAME[[]], ["side"], r"no metadata. Read them with metadata=\['side'\]"),
        (FRAME.assign(side="left"), ["side"], "only the value 'left'"),
        (FRAME.assign(age=3), ["age"], "only the value '3'"),
        (FRAME.assign(age=np.nan), ["age"], "no values"),
        (FRAME.assign(side=["left", None] * 3), ["side"], "only the value 'left'"),
    ],
)
def test_a_useless_column_is_refused(frame, terms, message):
    with pytest.raises(InputError, match=message):
        design(*terms, parts=[frame]).check_first(frame, "row")


@pytest.mark.parametrize(
    ("frame", "terms", "message"),
    [
        (
            FRAME.assign(blog=["a", "b", None] * 2),
            ["blog"],
            rf"no value for 2 rows, which got the level '\({MISSING[1:-1]}",
        ),
        (FRAME.assign(age=[1, 3, np.inf, np.nan, 1, 3]), ["age"], "no value for 2 rows, which got its mean, 2."),
        (FRAME.assign(blog=FRAME["side"].str.upper()), ["side", "blog"], "make the same groups"),
        (FRAME.assign(ward=-2 * FRAME["age"]), ["age", "ward"], "make the same groups"),
        (
            pd.DataFrame({"pay": [1, 2] * 20 + [900]}),
            ["pay"],
            "more than 4 standard deviations from its mean for 1 row",
        ),
        (pd.DataFrame({"name": list(map(str, range(30)))}), ["name"], "30 levels for 30 rows"),
    ],
)
def test_what_is_done_with_an_odd_column_is_said(frame, terms, message):
    with pytest.warns(DataWarning, match=message):
        design(*terms, parts=[frame]).check_first(frame, "row")


def test_text_in_a_numeric_column_is_refused():
    with pytest.raises(InputError, match="held numbers in the first fit, but here it has 'old'"):
        design("age").codes(pd.DataFrame({"age": ["30", "old"]}))


@pytest.mark.parametrize("terms", [3, [3], [""], ["side", "factor(side)"]])
def test_the_option_takes_distinct_names(terms):
    with pytest.raises(InputError, match="prevalence"):
        TopicModel(prevalence=terms)
