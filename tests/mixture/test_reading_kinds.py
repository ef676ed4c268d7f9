"""Reading columns of other kinds, with gaps and names."""

from functools import partial

import numpy as np
import pandas as pd
import pytest

import dnrm
from dnrm.data.readers.observations import read_observations_like

NAN, INF = np.nan, np.inf
FRAME = pd.DataFrame(
    {"x": [1.5, 2.5, 0.5], "n": [0, 3, 1], "word": ["a", "b", "a"], "low": [1, 2, 3], "high": [2, 1, 3]}
)


def test_a_file_with_every_kind(tmp_path):
    (tmp_path / "rows.csv").write_text(
        "patient,ward,size,smoker,visits,lo,hi\n007,10,1.5,Yes,3,,2\n008,9,,no,NA,1,1\n007,none,2.5,,0,4,\n009,,inf,1,1,,\n"
    )
    kinds = {"Ward": "category", "smoker": "binary", "visits": "count"}
    with pytest.warns(dnrm.DataWarning, match="infinite values of 'size' as missing"):
        data = dnrm.read_observations(
            tmp_path / "rows.csv", id="patient", kinds=kinds, missing="keep", censored={"dose": ("lo", "hi")}
        )
    assert (data.columns, data.ids.tolist()) == (
        ("ward", "size", "smoker", "visits", "dose"),
        ["007", "008", "007", "009"],
    )
    assert data.reading.levels == {"ward": ["9", "10", "none"], "smoker": ["no", "yes"]}
    rows = [
        [1, 1.5, 1, 3, NAN, -INF, 2],
        [0, NAN, 0, NAN, 1, 1, 1],
        [2, 2.5, NAN, 0, NAN, 4, INF],
        [NAN, NAN, 1, 1, NAN, -INF, INF],
    ]
    np.testing.assert_array_equal(data.table, rows)


def test_a_frame_s_own_columns_may_name_its_rows():
    by_name = dnrm.Observations(FRAME, ids="word", metadata=["n", "low", "high"])
    by_value = dnrm.Observations(FRAME[["x"]], ids=FRAME["word"], metadata=FRAME[["n", "low", "high"]])
    for data in by_name.select([2, 1]), by_value.select([2, 1]):
        assert (data.columns, data.ids.tolist(), data.metadata["n"].tolist()) == (("x",), ["a", "b"], [1, 3])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"kinds": {"n": "poisson"}}, "The kind of 'n'"),
        ({"kinds": ["n"]}, "must be a dict"),
        ({"kinds": {"visits": "count"}}, "names 'visits', but the columns are"),
        ({"kinds": {"x": "count"}}, "is to hold counts.* 1.5"),
        ({"kinds": {"n": "binary"}}, "is to hold yes or no.* '3'"),
        ({"missing": "impute"}, "missing must be one of"),
        ({"censored": {"dose": "low"}}, "must name the two columns"),
        ({"censored": {"dose": ("low", "top")}}, "no column 'top'"),
        ({"censored": {"dose": ("low", "high")}}, "from 2 to 1"),
        ({"censored": {"n": ("low", "high")}, "kinds": {"n": "count"}}, "Only real columns"),
        ({"metadata": ["ward"]}, "no column 'ward'"),
    ],
)
@pytest.mark.parametrize("read", [dnrm.Observations, dnrm.read_observations])
def test_bad_options_are_refused(read, options, message):
    with pytest.raises(dnrm.InputError, match=message):
        read(FRAME.drop(columns="word"), **options)


COLUMNS = {
    "count": {
        "visits": lambda rng: rng.poisson([3, 20] * 100),
        "accidents": lambda rng: rng.poisson(0.4, 200),
        "likes": lambda rng: rng.negative_binomial(0.4, 0.01, 200),
        "hours absent": lambda rng: rng.poisson(9, 200) * (rng.random(200) < 0.5),
    },
    "category": {
        "rating": lambda rng: rng.choice([1, 2, 3, 4, 5], 200, p=[0.2, 0.4, 0.28, 0.1, 0.02]),
        "sex": lambda rng: rng.integers(1, 3, 200),
        "sector": lambda rng: rng.integers(1, 13, 200),
        "office": lambda rng: rng.choice([101, 102, 205, 310, 322, 480, 515, 730, 904], 200),
        "department": lambda rng: rng.choice([10, 20, 30], 200),
        "AreaCode": lambda rng: rng.integers(200, 230, 200),
        "colour": lambda rng: rng.choice(["red", "green", "18-24"], 200),
    },
    "binary": {"smoker": lambda rng: rng.random(200) < 0.3, "voted": lambda rng: rng.choice(["Yes", "no"], 200)},
    "real": {
        "age": lambda rng: rng.integers(0, 12, 200) + 1,
        "lived": lambda rng: rng.integers(0, 90, 200),
        "built": lambda rng: rng.integers(2001, 2006, 200),
        "pause": lambda rng: rng.normal([54, 80] * 100, 6).round(),
        "shoe": lambda rng: rng.normal(41, 0.9, 200).round(),
        "eggs": lambda rng: rng.normal([8, 14] * 100, 1).round(),
        "anomaly": lambda rng: rng.normal(0, 0.9, 200).round(),
        "pressure": lambda rng: 5 * rng.normal(25, 3, 200).round(),
        "lipid": lambda rng: np.sort(rng.integers(9000, 35000, 200)),
        "people": lambda rng: rng.lognormal(15, 1, 200).round(),
    },
}


@pytest.mark.parametrize("seed", range(3))
def test_kinds_are_detected_alike_in_frames_and_files_until_they_are_named(seed, tmp_path):
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame({name: draw(rng) for columns in COLUMNS.values() for name, draw in columns.items()})
    frame.to_csv(tmp_path / "rows.csv", index=False, sep=";")
    expected = {name: kind for kind, columns in COLUMNS.items() for name in columns}
    for read, source in (dnrm.Observations, frame), (dnrm.read_observations, tmp_path / "rows.csv"):
        with pytest.warns(dnrm.DataWarning, match="Took 'visits', .* as counts and 'rating', .* as categories and"):
            reading = read(source).reading
        assert {name: reading.kind(name) for name in reading.columns} == expected
    assert dnrm.Observations(frame[["visits", "age"]], kinds={"visits": "real"}).reading.kind("visits") == "real"


@pytest.mark.parametrize(
    ("name", "cells", "is_id"),
    [
        ("ID", np.arange(120) * 977 % 10_007, True),
        ("patientId", np.arange(120) * 977 % 10_007, True),
        ("name", [f"Row {n}" for n in range(120)], True),
        ("town", [f"Town {n % 40}" for n in range(120)], True),
        ("firm", np.arange(120) % 40 * 977 % 10_007, True),
        ("school_id", np.arange(120) % 6, False),
        ("no", np.random.default_rng(0).permutation(150)[:120], False),
        ("zip", np.arange(120) // 2 * 977, False),
    ],
)
def test_a_label_of_the_rows_is_not_fitted_unless_it_is_asked_for(name, cells, is_id):
    frame, year = pd.DataFrame({name: cells, "size": np.linspace(0, 1, 120)}), np.arange(120) // 40
    readers = partial(dnrm.Observations, frame, year), partial(dnrm.read_observations, frame.assign(t=year), time="t")
    for read in readers:
        with pytest.warns(dnrm.DataWarning, match=f"{'Took' if is_id else 'Left out'} the column '{name}'"):
            data = read(epoch=1)
        assert (data.columns, data.ids.tolist()) == (("size",), list(cells if is_id else range(120)))
        assert read(epoch=1, kinds={name: "category"}).columns == (name, "size")


def test_whole_numbers_in_wider_steps_than_one_are_measurements():
    frame = pd.DataFrame({"depth": 2 * np.arange(120), "size": np.linspace(0, 1, 120)})
    assert dnrm.read_observations(frame).columns == ("depth", "size")


def test_a_label_with_gaps_is_not_taken_for_the_id():
    with pytest.warns(dnrm.DataWarning, match="Left out the column 'id'"):
        data = dnrm.read_observations(pd.DataFrame({"id": [None, "b", "c"], "size": [0.5, 1.5, 2.0]}))
    assert (data.columns, data.ids.tolist()) == (("size",), [0, 1, 2])


def test_numbers_with_units_are_neither_words_nor_labels():
    with pytest.raises(dnrm.InputError, match="'mass' holds text, such as '0 kg'"):
        dnrm.Observations(pd.DataFrame({"mass": [f"{n} kg" for n in range(40)], "size": np.linspace(0, 1, 40)}))


@pytest.mark.filterwarnings("ignore:Took")
def test_new_rows_keep_the_kinds_of_the_first_and_none_is_lost_for_a_new_level(tmp_path):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"desk": rng.choice(["01", "02", "03"], 60), "n": rng.poisson(2, 60), "ill": [0, 1] * 30})
    frame.to_csv(tmp_path / "first.csv", index=False)
    frame.replace("03", "04").to_csv(tmp_path / "later.csv", index=False)
    first = dnrm.read_observations(tmp_path / "first.csv", kinds={"n": "real", "ill": "real"})
    for source in tmp_path / "later.csv", dnrm.read_observations(tmp_path / "later.csv"):
        with pytest.warns(dnrm.DataWarning, match="has not seen: '04'"):
            later = read_observations_like(source, first.reading, first.epochs)
        assert later.reading.kinds == {"desk": "category", "n": "real", "ill": "real"}
        np.testing.assert_array_equal(later.values, np.where(first.values == [2, -1, -1], NAN, first.values))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"covariance": "spherical"}, "covariance"),
        ({"epoch_concentration": 5, "epoch_layer": False}, "no effect with epoch_layer=False"),
        (
            {"covariance": "diagonal", "base": {"mean": 0, "kappa": 1, "dof": 3, "scale": [[2, 1], [1, 2]]}},
            "diagonal too",
        ),
    ],
)
def test_contradictory_models_are_refused(options, message):
    with pytest.raises(dnrm.InputError, match=message):
        dnrm.fit(dnrm.MixtureModel(**options), dnrm.Observations(FRAME[["x", "n"]]))
