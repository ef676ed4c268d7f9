"""Refusals, and the command."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import dnrm
from dnrm.cli import main

BASE = {"mean": [0, 0], "kappa": 1, "dof": 3, "scale": 1}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"discount": 1.0}, "discount must be"),
        ({"mass": 1, "concentration": 1}, "not both"),
        ({"drift": False, "persistence": 0.5}, "no effect with drift=False"),
        ({"initial_clusters": 0}, "initial_clusters"),
        ({"base": "normal"}, "NormalInverseWishart"),
        ({"priors": {"persistance": (1, 1)}}, "Did you mean 'persistence'"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(dnrm.InputError, match=message):
        dnrm.MixtureModel(**options)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"scale": [[1, 2], [2, 1]]}, "positive definite"),
        ({"scale": [[1, 0.5], [0, 1]]}, "symmetric"),
        ({"scale": [1, 1, 1]}, "mean has 2 dimensions"),
        ({"mean": [0, np.nan]}, "finite"),
        ({"kappa": 0}, "kappa"),
        ({"mean": [0, 0, 0]}, "the data have 2"),
        ({"dof": 1}, "must exceed 1"),
    ],
)
def test_bad_base(options, message):
    with pytest.raises(dnrm.InputError, match=message):
        dnrm.fit(dnrm.MixtureModel(base=dnrm.NormalInverseWishart(**BASE | options)), dnrm.Observations(np.eye(2)))


def test_bad_data():
    with pytest.raises(dnrm.InputError, match=r"dnrm\.Observations"):
        dnrm.fit(dnrm.MixtureModel(), np.eye(2))
    with pytest.raises(dnrm.InputError, match="'x0' reaches"):
        dnrm.fit(dnrm.MixtureModel(), dnrm.Observations([1e200, 1.0]))


def test_bad_points():
    model = dnrm.MixtureModel(base=dnrm.NormalInverseWishart(**BASE))
    run = dnrm.fit(model, dnrm.Observations(np.eye(2), [0, 1], 1), warmup=0, draws=1)
    assert run.model == model
    for points, message in ([1, 2, 3], r"shape \(n, 2\)"), ([[0, np.inf]], "infinite"), ([["a", "b"]], "numbers"):
        with pytest.raises(dnrm.InputError, match=message):
            run.density(points)
    with pytest.raises(dnrm.InputError, match="had times"):
        run.score(np.eye(2))


def test_command(tmp_path, capsys):
    rng, path, store, labels = np.random.default_rng(0), *(str(tmp_path / name) for name in ("a.csv", "run", "l.csv"))
    frame = pd.DataFrame({"depth": np.repeat([10.0, 50.0], 40) + rng.normal(size=80), "site": "north", "unit": 1})
    frame.loc[5, "depth"] = np.nan
    frame.to_csv(path, index=False)
    command = ["mixture", path, "-o", store, "--warmup", "10", "--draws", "20", "--labels", labels, "--columns"]
    for column in "site", "unit":
        assert main([*command, f"depth,{column}"]) == 2
        assert f"'{column}'" in capsys.readouterr().err.splitlines()[-1]
    assert main([*command, "depth"]) == 0
    output = capsys.readouterr()
    assert "most often 2" in output.out
    assert "Left out 1 row" in output.err
    assert sorted(pd.read_csv(labels)["cluster"].value_counts()) == [1, 39, 40]
    with xr.open_datatree(store, engine="zarr") as tree:
        assert tree["posterior"]["n_clusters"].shape == (4, 20)
    assert main([*command, "depth"]) == 2
