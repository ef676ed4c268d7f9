"""Reading columns of other kinds, with gaps and names."""

import numpy as np
import pandas as pd
import pytest

import dnrm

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


@pytest.mark.parametrize(
    ("draw", "kind"),
    [
        (lambda rng: rng.poisson([3, 20] * 100), "count"),
        (lambda rng: rng.integers(1, 6, 200), "category"),
        (lambda rng: rng.random(200) < 0.3, "binary"),
    ],
)
def test_a_kind_is_suggested_until_one_is_named(draw, kind):
    frame = pd.DataFrame(
        {"answer": draw(np.random.default_rng(0)), "age": np.random.default_rng(1).integers(18, 80, 200)}
    )
    with pytest.warns(dnrm.DataWarning, match=rf"\(--kinds answer={kind}\)"):
        dnrm.Observations(frame)
    assert dnrm.Observations(frame, kinds={"answer": "real"}).columns == ("answer", "age")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"covariance": "spherical"}, "covariance"),
        ({"epoch_concentration": 5}, "no effect with epoch_layer=False"),
        (
            {"covariance": "diagonal", "base": {"mean": 0, "kappa": 1, "dof": 3, "scale": [[2, 1], [1, 2]]}},
            "diagonal too",
        ),
    ],
)
def test_contradictory_models_are_refused(options, message):
    with pytest.raises(dnrm.InputError, match=message):
        dnrm.fit(dnrm.MixtureModel(**options), dnrm.Observations(FRAME[["x", "n"]]))
