"""Dates as people write them, and the epochs laid over them."""

import json
from datetime import date, datetime, timedelta
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dnrm import Corpus, DataWarning, InputError, Observations, read_corpus, read_observations
from dnrm.data.epochs import Epochs
from dnrm.data.readers.corpus import read_corpus_like
from dnrm.data.times import place


def corpus_at(times, **options):
    return Corpus.from_tokens([["word"]] * len(times), times, **options)


@pytest.mark.parametrize(
    ("written", "meant"),
    [
        (1999, "1999"),
        ("1999", "1999"),
        (20210304, "2021-03-04"),
        (202103, "2021-03"),
        ("2021-03", "2021-03"),
        ("2021/3/4", "2021-03-04"),
        ("2021Q3", "2021-07"),
        ("2021-W05", "2021-02-01"),
        ("2021年3月4日", "2021-03-04"),
        ("March 2021", "2021-03"),
        ("Sept 2nd, 1666", "1666-09-02"),
        ("3. März 1650", "1650-03-03"),
        ("1er août 1640", "1640-08-01"),
        ("4 Martii 1605", "1605-03-04"),
        ("3 set 2020", "2020-09-03"),
        ("martes, 4 de enero de 2005", "2005-01-04"),
        ("den 3 maj 2020", "2020-05-03"),
        ("3. Maerz 2001", "2001-03-03"),
        ("3 fevrier 2001", "2001-02-03"),
        ("3 mrt. 2001", "2001-03-03"),
        ("Wed Oct 10 20:19:24 +0000 2018", "2018-10-10T20:19:24"),
        ("4 March 800", "0800-03-04"),
        ("Q3 2021", "2021-07"),
        ("03/2021", "2021-03"),
        ("0800-12-25", "0800-12-25"),
        ("13.01.2021 14:30", "2021-01-13T14:30"),
        ("1/13/2021 3:04 PM", "2021-01-13T15:04"),
        ("2021-01-01T23:30:00-05:00", "2021-01-01T23:30"),
        ("Tue, 16 Nov 2021 08:12:31 EST", "2021-11-16T08:12:31"),
        ("Wed Oct 10 2018 20:19:24 GMT+0200 (CEST)", "2018-10-10T20:19:24"),
        ("2020M02", "2020-02"),
        ("2021-05-00", "2021-05"),
        ("05feb2021:12:00:00", "2021-02-05T12:00"),
        ("2019-12-31T23:30:00-05:00[America/New_York]", "2019-12-31T23:30"),
        ("2016-12-31T23:59:60Z", "2016-12-31T23:59:59"),
        ("2020-12-31 24:00", "2020-12-31T23:59:59"),
        (date(1500, 1, 2), "1500-01-02"),
        (pd.Timestamp("2021-06-01 01:00", tz="Europe/Paris"), "2021-06-01T01:00"),
        (pd.Period("2021-05"), "2021-05"),
    ],
)
def test_dates_are_read_as_meant(written, meant):
    assert corpus_at([written], epoch="year").documents["time"].to_numpy()[0] == np.datetime64(meant)


@pytest.mark.parametrize(("number", "kind"), [(1614816000, "unix"), (1614816000000, "unix-ms"), (44259, "excel")])
def test_numbers_that_stand_for_dates_are_announced(number, kind):
    with pytest.warns(DataWarning, match=f"'{kind}'.* is 2021-03-04"):
        assert corpus_at([number], epoch="day").epochs.labels[0] == np.datetime64("2021-03-04")
    assert corpus_at([number], epoch=1).epochs.labels[0] == number


@settings(derandomize=True, database=None, deadline=None, max_examples=60)
@given(
    days=st.lists(st.dates(date(1000, 1, 1), date(2400, 1, 1)), min_size=1, max_size=5),
    pattern=st.sampled_from(["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d %B %Y", "%b %d, %Y", "%d-%b-%Y"]),
)
def test_dates_are_read_rightly_or_called_ambiguous(days, pattern):
    written = [day.strftime(pattern) for day in days]
    options = {"epoch": "10y", "allow_gaps": True}
    is_numeric = pattern.endswith(("/%Y", ".%Y"))
    if is_numeric and all(day.day <= 12 for day in days) and any(day.day != day.month for day in days):
        with pytest.raises(InputError, match=r"ambiguous.*--day-first"):
            corpus_at(written, **options)
        options["day_first"] = pattern.startswith("%d")
    assert (corpus_at(written, **options).documents["time"].to_numpy() == np.array(days, "datetime64[s]")).all()


ZONED = {
    "iso": ["2021-01-01T00:30+02:00", "2021-01-01T00:30", "2021-01-01T00:30:00.25-0530"],
    "mail": ["1 Jan 2021 00:30 EET", "1 Jan 2021 00:30", "Fri, 1 Jan 2021 00:30:00 -0530"],
}


@pytest.mark.parametrize("style", ZONED)
def test_a_time_belongs_to_its_local_day(style):
    corpus = corpus_at(ZONED[style], epoch="day")
    assert corpus.documents["time"].astype(str).tolist() == ["2021-01-01 00:30:00"] * 3
    for source in pd.DataFrame({"date": ZONED[style], "text": [["word"]] * 3}), corpus:
        assert read_corpus_like(source, corpus.reading, corpus.epochs).epoch.tolist() == [0, 0, 0]


def test_so_does_that_of_an_observation():
    frame = pd.DataFrame({"depth": [1.0, 2.0]}, pd.date_range("2021-01-01", periods=2, tz="Asia/Tokyo"))
    assert Observations(frame, epoch="day").epochs.labels[0] == np.datetime64("2021-01-01")


@pytest.mark.parametrize(
    ("written", "meant"),
    [
        (["3-5 May 2016", "3.–5. Mai 2016", "May 3-5, 2016", "3 May - 2 June 2016"], "2016-05-03"),
        (["May 3 - June 2, 2016", "3 May 2016 to 2 June 2017", "2016-05-03/2016-05-05"], "2016-05-03"),
        (["30 December - 2 January 2016"], "2015-12-30"),
        (["May/June 2016"], "2016-05-01"),
        (["1850-1860", "1850/51", "c. 1850", "[1850?]"], "1850-01-01"),
    ],
)
def test_a_range_is_read_as_its_start_with_a_note(written, meant):
    with pytest.warns(DataWarning, match="first date"):
        times = corpus_at(written, epoch="year").documents["time"].to_numpy()
    assert (times == np.datetime64(meant)).all()


def test_the_column_shows_whether_2011_12_is_a_month():
    with pytest.warns(DataWarning, match="first date"):
        assert corpus_at(["2011-12", "2012-13"], epoch="month").epochs.labels[0] == np.datetime64("2011-01")
    assert corpus_at(["2011-12", "2012-01"], epoch="month").epochs.labels[0] == np.datetime64("2011-12")


def test_contradictory_orders_of_day_and_month_are_refused():
    with pytest.raises(InputError, match="mix day first"):
        corpus_at(["13/01/2021", "01/13/2021"], epoch="day")
    with pytest.raises(InputError, match="contradicts"):
        corpus_at(["13/01/2021"], epoch="day", day_first=False)


def test_two_digit_years_are_announced():
    with pytest.warns(DataWarning, match="'13/01/70' was read as 1970-01-13"):
        corpus_at(["13/01/70"], epoch="year")


@pytest.mark.parametrize(
    ("pattern", "options"), [("%d/%m/%y", {}), ("%d-%b-%y", {}), ("%y%m%d", {"date_format": "%y%m%d"})]
)
def test_two_digit_years_are_not_put_in_the_future(pattern, options):
    years = [date.today().year - ago for ago in (82, 80, 40, 1)]
    with pytest.warns(DataWarning, match="Two-digit"):
        corpus = corpus_at([date(year, 3, 13).strftime(pattern) for year in years], epoch="year", **options)
    assert corpus.documents["time"].dt.year.tolist() == years


@pytest.mark.parametrize(("today", "year"), [(2029, 1930), (2030, 2030)])
def test_a_century_that_turns_on_today_is_announced_under_a_pattern_too(today, year, monkeypatch):
    monkeypatch.setattr("dnrm.data.times.date", SimpleNamespace(today=lambda: date(today, 6, 1)))
    with pytest.warns(DataWarning, match=f"'13/01/30' was read as {year}"):
        corpus_at(["13/01/30"], epoch="year", date_format="%d/%m/%y")


@pytest.mark.parametrize(
    ("earlier", "short", "year"), [((1921, 1924), 25, 1925), ((1821, 1824), 25, 1825), ((2015, 2020), 21, 2021)]
)
def test_new_two_digit_years_go_on_from_the_earlier_ones(earlier, short, year):
    first = corpus_at([f"{each}-03-13" for each in earlier], epoch="year")
    with pytest.warns(DataWarning, match="Two-digit"):
        times = place(pd.Series([f"13/03/{short}"]), 1, first.reading, first.epochs).times
    assert str(times[0])[:4] == str(year)


def test_two_digit_years_on_both_sides_of_today_need_their_century():
    short = [(date.today().year + ahead) % 100 for ahead in (-3, 0, 4)]
    with pytest.raises(InputError, match=r"century.*--date-format"):
        corpus_at([f"13/03/{year:02}" for year in short], epoch="year")
    corpus = corpus_at(["13/03/24", "13/03/31"], epoch="year", date_format="%d/%m/18%y")
    assert corpus.documents["time"].dt.year.tolist() == [1824, 1831]


@pytest.mark.parametrize(
    ("parts", "epoch", "meant"),
    [
        ({"month": [1, 5, 9]}, "month", ["2020-01", "2020-05", "2021-09"]),
        ({"Month": ["Feb", None, "Oktober"], "day": ["Mon", "Tue", "Fri"]}, "6m", ["2020-02", "2020-01", "2021-10"]),
        ({"day": [3, 4, None], "month": [1, 5, 9]}, "week", ["2020-01-03", "2020-05-04", "2021-09-01"]),
        ({"quarter": [1, "Q2", 4]}, "quarter", ["2020-01", "2020-04", "2021-10"]),
        ({"month": [1, 5, 9]}, "year", ["2020", "2020", "2021"]),
    ],
)
def test_columns_of_months_and_days_complete_one_of_years(tmp_path, parts, epoch, meant):
    frame = pd.DataFrame({"year": [2020, 2020, 2021], **parts, "text": "wheat harvest"})
    frame.to_csv(tmp_path / "news.csv", index=False)
    for source in frame, tmp_path / "news.csv":
        times = read_corpus(source, text="text", time="year", epoch=epoch).documents["time"]
        assert (times.to_numpy() == np.array(meant, "datetime64[s]")).all()


def test_the_months_of_observations_are_times_and_not_values():
    frame = pd.DataFrame({"year": 2020, "month": [1, 5, 9], "depth": [1.5, 2.5, 4.0]})
    rows = read_observations(frame, time="year", epoch="month")
    assert (rows.columns, rows.epoch.tolist()) == (("depth",), [0, 4, 8])


def test_epochs_shorter_than_whole_years_are_pointed_out():
    with pytest.warns(DataWarning, match="whole years"):
        corpus_at([2020, 2021], epoch="quarter")


def test_a_pattern_reads_what_detection_cannot():
    with pytest.raises(InputError, match=r"'Jan-21'.*--date-format"):
        corpus_at(["Jan-21"], epoch="month")
    assert corpus_at(["Jan-21"], epoch="month", date_format="%b-%y").epochs.labels[0] == np.datetime64("2021-01")


def test_rows_without_a_time_are_left_out_and_the_rest_keep_their_numbers():
    with pytest.warns(DataWarning, match=r"Left out 2 rows.*'2021-02-30'"):
        corpus = corpus_at(["2021-01-01", None, "2021-02-30", "2021-03-01"], epoch="month")
    assert corpus.documents["id"].tolist() == [0, 3]
    assert corpus.documents["epoch"].tolist() == [0, 2]


@pytest.mark.parametrize(
    ("epoch", "first", "count"),
    [
        ("10y", "1990", 2),
        ("year", "1999", 2),
        ("quarter", "1999-10", 2),
        ("month", "1999-11", 3),
        ("week", "1999-11-15", 9),
    ],
)
def test_epochs_follow_the_calendar_and_keep_gaps(epoch, first, count):
    corpus = corpus_at(["2000-01-10", "1999-11-17"], epoch=epoch)
    assert corpus.epochs.labels[0] == np.datetime64(first)
    assert corpus.documents["epoch"].tolist() == [count - 1, 0]
    assert len(corpus.epochs) == count


@settings(derandomize=True, database=None, deadline=None, max_examples=60)
@given(
    start=st.datetimes(datetime(1200, 1, 1), datetime(2200, 1, 1)),
    hours=st.lists(st.integers(0, 20_000), min_size=1, max_size=5),
    epoch=st.sampled_from(["6h", "day", "3d", "2w", "month", "5m", "25y"]),
)
def test_each_time_lies_within_its_epoch(start, hours, epoch):
    corpus = corpus_at([start + timedelta(hours=hour) for hour in hours], epoch=epoch)
    epochs = Epochs.from_dict(json.loads(json.dumps(corpus.epochs.to_dict())))
    bounds = epochs.resized(len(epochs) + 1).labels
    times, positions = corpus.documents["time"].to_numpy(), corpus.documents["epoch"].to_numpy()
    assert ((bounds[positions] <= times) & (times < bounds[positions + 1])).all()
    assert (positions.min(), positions.max()) == (0, len(epochs) - 1)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_numeric_bins_survive_rounding(dtype):
    corpus = corpus_at(np.array([0.1, 0.3, 0.7], dtype), epoch=0.1)
    assert corpus.documents["epoch"].tolist() == [0, 2, 6]
    assert corpus.epochs.labels.tolist() == [0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7]


def test_times_outside_the_epochs_are_located():
    epochs = corpus_at([-3, 12], epoch=5).epochs
    assert epochs.labels.tolist() == [-5, 0, 5, 10]
    assert epochs.locate([-6, 0, 15]).tolist() == [-1, 1, 4]


@pytest.mark.parametrize(
    ("times", "choice"),
    [
        ([1955, 1960, 1975], "5 epochs of width 5"),
        (["2020-01", "2020-03"], "3 epochs of 1 month"),
        (["2018-07-01", "2019-07-01"], "2 epochs of 1 year"),
        (pd.date_range("2020-01-01", "2023-12-31"), "48 epochs of 1 month"),
    ],
)
def test_auto_says_what_it_chose(times, choice):
    with pytest.warns(DataWarning, match=f"Chose {choice}"):
        corpus_at(times, epoch="auto")


@pytest.mark.parametrize("epoch", ["auto", "year", "10y"])
def test_a_stray_date_is_reported(epoch):
    with pytest.raises(InputError, match=r"1021-03-04.*--allow-gaps"):
        corpus_at(["2020-01-01", "2021-01-01", "1021-03-04", "2022-01-01"], epoch=epoch)


@pytest.mark.parametrize(
    ("times", "epoch", "cause"),
    [
        ([0, 20_000], 1, "20,001 epochs .* limit is 20,000"),
        ([0, 1], "fortnight", "not understood"),
        ([0, 1], 0, "not understood"),
        ([0, 1], "year", "not plainly dates"),
        (["2020-01-01"], 1, "needs a unit"),
        ([2**62], 1, "longer epoch"),
    ],
)
def test_impossible_epochs_are_refused(times, epoch, cause):
    with pytest.raises(InputError, match=cause):
        corpus_at(times, epoch=epoch)


def test_a_decade_or_a_fiscal_year_is_read_as_its_start_with_a_note():
    with pytest.warns(DataWarning, match="uncertain dates"):
        corpus = corpus_at(["1990s", "FY1995", "1997-00-00"], epoch="year")
    assert corpus.documents["time"].astype(str).tolist() == ["1990-01-01", "1995-01-01", "1997-01-01"]


def test_the_largest_numbers_are_not_taken_for_dates():
    with pytest.raises(InputError, match="not plainly dates"):
        corpus_at([1.7e308, 1.7e308], epoch="year")
