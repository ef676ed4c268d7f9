"""Numeric tables."""

import fsspec
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dnrm import DataWarning, InputError, Observations, read_observations
from dnrm.data.readers.observations import read_observations_like


def read(content, **options):
    fsspec.filesystem("memory").pipe("/numbers/a.csv", content.encode())
    return read_observations("memory://numbers/a.csv", **options)


def test_an_array_is_not_copied():
    values = np.arange(6.0).reshape(3, 2)
    observations = Observations(values, [5, 7, 5], epoch=1)
    assert np.shares_memory(observations.values, values)
    assert (observations.epoch.tolist(), observations.epoch.dtype) == ([0, 2, 0], np.int32)


@pytest.mark.parametrize("values", [[3.0], [[1, 2]], np.tile([[0, 1], [1, 0]], (500, 1)), np.float32([1, 2])])
def test_degenerate_but_usable_values_are_accepted(values):
    observations = Observations(values)
    assert (observations.values.dtype, len(observations.epochs)) == (np.float64, 1)
    assert observations.values.ravel().tolist() == np.ravel(values).tolist()


def test_unusable_rows_are_counted_and_the_rest_keep_their_numbers():
    with pytest.warns(DataWarning) as notes:
        observations = read("t,a,b\n1,1,NA\n1,2,3\n2,inf,4\n,5,6\n3,7,8\n2,#DIV/0!,1\n", time="t", epoch=1)
    assert [str(note.message)[:20] for note in notes] == ["Left out 3 rows with", "Left out 1 row witho"]
    assert (observations.rows.tolist(), observations.n_input_rows) == ([1, 4], 6)
    assert (observations.values.tolist(), observations.epoch.tolist()) == ([[2, 3], [7, 8]], [0, 2])


@pytest.mark.filterwarnings("ignore::dnrm.DataWarning")
@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("v\n9,172\n9,35\n", [[9.172], [9.35]]),
        ("v\n9.172\n9.350\n", [[9.172], [9.35]]),
        ("Survey\n\nv\n1\n2\n", [[1], [2]]),
        ("a;b\n1.234;5,5\n−2 345;6\n", [[1234, 5.5], [-2345, 6]]),
        ('a,b\n"1,234.5",1e-3\n2,3\n', [[1234.5, 0.001], [2, 3]]),
        ("Size, cm;Mass, kg\n1,5;2,5\n2,5;3,1\n", [[1.5, 2.5], [2.5, 3.1]]),
        ("Survey, final\n\nv\n1,5\n2,25\n", [[1.5], [2.25]]),
        ("1.5,2\n3,4\n", [[1.5, 2], [3, 4]]),
        ("# x y\n1.0  2\n 3 4.5\n", [[1, 2], [3, 4.5]]),
        ('"","a"\n"1",1.5\n"2",2.5\n', [[1.5], [2.5]]),
        ('"a" "b"\n"1" 1.5 2\n"2" 3 4\n', [[1.5, 2], [3, 4]]),
        (",0,1\n0,1.5,2\n1,3,4\n", [[1.5, 2], [3, 4]]),
    ],
)
def test_numbers_as_saved(content, expected):
    assert read(content).values.tolist() == expected


@settings(derandomize=True, database=None, deadline=None, max_examples=60)
@given(
    rows=st.lists(st.tuples(st.floats(-1e12, 1e12), st.floats(-1, 1)), max_size=5),
    style=st.sampled_from([(",", "."), (";", "."), ("\t", "."), (";", ","), ("\t", ","), (",", ",")]),
)
def test_any_numbers_round_trip_exactly(rows, style):
    frame = pd.DataFrame([*rows, (0.5, 0.25), (1.0, 0.75)], columns=["depth", "size"])
    assert (read(frame.to_csv(index=False, sep=style[0], decimal=style[1])).values == frame.to_numpy()).all()


def test_an_ambiguous_comma_needs_the_option():
    with pytest.raises(InputError, match=r"'9,172'.*--decimal"):
        read("v\n9,172\n9,350\n")
    assert read("v\n9,172\n9,350\n", decimal=",").values[0] == 9.172
    assert read("v\n9,172\n9,350\n", decimal=".").values[0] == 9172


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("a,b\n1,5\n2,5\n", "'b' is constant"),
        ("a,town\n1,Oslo\n2,Rome\n", "'town' holds text, such as 'Oslo'"),
        ("a,b\n1,2\n3,about 4\n5,6\n", "'b' .* 'about 4'"),
        ("a;b\n1,5;1\n2.5;2\n3,5;3\n", "'a' .* '2.5'"),
        ("a,b\n1,\n2,\n", "'b' has no finite value"),
        ("a,b\n", "no rows"),
    ],
)
def test_unusable_columns_are_named(content, cause):
    with pytest.raises(InputError, match=cause):
        read(content)


def test_a_detected_time_is_announced_and_can_be_declined():
    frame = pd.DataFrame({"Year": [2000, 2001], "size": [1.0, 2.0]})
    with pytest.warns(DataWarning, match="'Year' as the time"):
        assert read_observations(frame, epoch=1).columns == ("size",)
    assert len(read_observations(frame, columns=["size"], time="none").epochs) == 1


def test_new_rows_are_read_like_the_earlier_ones():
    first = read("year,a,b\n2000,1,2\n2001,3,4\n", time="year", epoch="year")
    frame = pd.DataFrame({"B": [9, 9], "a": [5, 5], "year": [1999, 2003]})
    for source in frame, Observations([[5, 9], [6, 9.5]], [1999, 2003], epoch=1):
        new = read_observations_like(source, first.reading, first.epochs)
        assert (new.values[0].tolist(), new.epoch.tolist(), len(new.epochs)) == ([5, 9], [-1, 3], 4)


def test_columns_are_found_by_name_or_renamed_but_never_swapped():
    frame = pd.DataFrame({"depth": [1.0, 2.0], "width": [3.0, 4.0]})
    assert Observations(frame, columns=["Width", "depth"]).values[0].tolist() == [3, 1]
    assert Observations(frame, columns=["a", "b"]).values[0].tolist() == [1, 3]
    with pytest.raises(InputError, match="no column 'dpeth'"):
        Observations(frame, columns=["width", "dpeth"])


def test_a_tidy_table_keeps_the_offsets_of_its_times():
    rows = read("date,a\n2021-01-01T00:30:00+01:00,1\n2021-01-02T00:30:00+01:00,2\n", time="date", epoch="year")
    assert rows.epochs.labels.tolist() == [np.datetime64("2021-01-01T00:00:00")]
