import json
import re
import runpy
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import dnrm
from dnrm.cli import main
from dnrm.posterior.convergence import convergence_table, movement, parameter_table
from dnrm.posterior.findings import Measurements, judge, quotable
from dnrm.store.manifest import Plan


def noise(chains=4, draws=1000):
    return np.random.default_rng(0).normal(size=(chains, draws, 1))


def judged(draws, stability=0.95, planned=None, store="my run.zarr", movement=None):
    """The verdict on a log-likelihood with these draws, beside two components: topics if they have a `movement`."""
    (n_chains, n_draws, _), is_topics = draws.shape, movement is not None
    table = pd.DataFrame({"share": [0.6, 0.4], "name": ["a", "b"], "status": "converged", "persistence": 1.0})
    table["stability"] = [1, stability] if n_chains > 1 else np.nan
    table["stable"] = table["stability"] >= 0.9
    if is_topics:
        table["movement"] = movement
        table["quote"] = quotable(table)
    traces = xr.Dataset({"log_likelihood": (("chain", "draw"), draws[..., 0])})
    parameters = convergence_table(draws).set_axis(["log_likelihood"]).assign(settled=False)
    noun, model = ("topic", dnrm.TopicModel(topics=40)) if is_topics else ("cluster", dnrm.MixtureModel())
    plan = Plan(100, planned or n_draws, 1, n_chains, 0)
    verdict, _, findings = judge(Measurements(noun, store, plan, model, traces, parameters, table, is_topics))
    return verdict, " ".join(f"{finding.text} {finding.advice}" for finding in findings)


@pytest.mark.parametrize(
    ("draws", "options", "verdict", "words"),
    [
        (noise(), {"movement": 0.1}, "converged", "local to that mode"),
        (noise(draws=60), {}, "rough", "dnrm resume 'my run.zarr' --draws 240"),
        (noise(), {"planned": 2000, "store": None}, "rough", "Finish it: dnrm.resume(run)"),
        (noise(chains=1), {}, "unconfirmed", "--chains 6"),
        (noise(chains=1), {"movement": 0.1}, "unconfirmed", "stability is unknown"),
        (noise(chains=1), {"movement": 1.0}, "not converged", "Fit with --chains 6"),
        (noise(), {"movement": 1.0}, "not converged", "still moved"),
        (noise(chains=1).cumsum(axis=1), {}, "not converged", "Not converged"),
        (noise(draws=3), {}, "not converged", "too few"),
        (noise() + np.arange(4)[:, None, None], {}, "not converged", "different modes"),
        (noise().cumsum(axis=1), {}, "not converged", "Not converged"),
        (noise(chains=1) + np.linspace(0, 8, 1000)[:, None], {}, "not converged", "still improving"),
        (noise(), {"stability": 0.6}, "rough", "Do not quote these clusters on their own: 1 (b)"),
    ],
)
def test_the_verdict_does_not_flatter(draws, options, verdict, words):
    found, text = judged(draws, **options)
    assert found == verdict and words in text


def test_chains_stuck_at_different_counts_have_not_converged():
    stuck = np.ones((2, 100, 2))
    stuck[1, :, 0] = 2
    assert convergence_table(stuck)["status"].tolist() == ["not converged", "constant"]


@pytest.mark.filterwarnings(r"ignore:\s*ArviZ is undergoing")
def test_figures_are_arvizs_and_planted_topics_are_stable(run, topic_of):
    import arviz

    diagnostics, draws = run.diagnostics(), run.tree["posterior"].to_dataset()[["document_concentration"]]
    row = diagnostics.parameters.loc["document_concentration"]
    assert row["r_hat"] == pytest.approx(arviz.rhat(draws)["document_concentration"].item())
    assert row["ess_bulk"] == pytest.approx(arviz.ess(draws)["document_concentration"].item())
    assert row["ess_tail"] == pytest.approx(arviz.ess(draws, method="tail", prob=(0.05, 0.95)).to_dataarray().item())
    assert "document_discount" not in diagnostics.parameters.index  # it is fixed
    planted = diagnostics.components.loc[[topic_of("sail"), topic_of("farm")]]
    assert (planted[["stability", "persistence"]] > 0.95).all(axis=None) and (planted["chains"] == 2).all()
    assert not diagnostics.converged  # 80 draws are too few


@pytest.mark.parametrize(
    ("draws", "is_settled"),
    [
        (noise(6, 25), True),
        (noise(1, 200), True),
        (noise(6, 25) + np.linspace(0, 1, 25)[:, None], False),  # a drift of one standard deviation passes R-hat
        (noise(6, 25).cumsum(axis=1), False),
        (noise(6, 25) + np.arange(6)[:, None, None], False),
        (noise(1, 200) + np.linspace(0, 3, 200)[:, None], False),
        (noise(6, 5), False),
    ],
)
def test_short_chains_give_an_estimate_only_once_they_have_settled(draws, is_settled):
    row = parameter_table(0.9 + 1e-5 * draws, mixes_slowly=True).iloc[0]
    assert row["settled"] == is_settled and row[["mean", "sd"]].notna().tolist() == [is_settled] * 2


def test_no_output_estimates_a_parameter_that_has_not_settled(run, tmp_path):
    diagnostics = run.diagnostics()
    rows = [row for row in diagnostics.to_dict()["parameters"] if not row["settled"]]
    assert rows and all(row["mean"] is None and row["sd"] is None for row in rows)
    page = run.report(tmp_path / "report.html").read_text(encoding="utf-8")
    for name in (row["parameter"] for row in rows):
        assert re.search(rf"^{name} +- +- +False", str(diagnostics), re.MULTILINE)
        assert re.search(rf'data-trace="{name}">\s*<td>–\s*<td>–\s*<td>no', page)


def test_a_lone_chain_that_drifts_has_moved():
    steady = 0.3 + 0.01 * noise(chains=1, draws=60)[..., np.newaxis]
    shares = np.concatenate([steady, steady + np.linspace(0, 0.03, 60).reshape(-1, 1, 1)], axis=-1)
    still, drifting = movement(xr.DataArray(shares, dims=("chain", "draw", "epoch", "topic")), np.ones(1))
    assert still < 0.5 < drifting


def test_one_chain_has_the_same_diagnostics_and_an_unknown_stability(run, mixture):
    alone = run.chain(0).diagnostics()
    assert list(alone.components) == list(run.diagnostics().components)
    for diagnostics in alone, mixture.chain(1).diagnostics():
        assert diagnostics.components["stability"].isna().all() and not diagnostics.components["stable"].any()
        assert "stability is unknown" in str(diagnostics) and diagnostics.verdict in ("unconfirmed", "not converged")


def test_the_command_prints_words_or_json(run, capsys):
    assert main(["diagnose", run.store]) == 0
    assert "What to do:" in capsys.readouterr().out
    assert main(["diagnose", run.store, "--format", "json"]) == 0
    printed = json.loads(capsys.readouterr().out)
    assert [row["topic"] for row in printed["components"]] == run.topics().index.tolist()


@pytest.mark.filterwarnings(r"ignore:\s*ArviZ is undergoing")
def test_the_worked_analysis_needs_no_dnrm(run, topic_of, monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "dnrm", None)
    monkeypatch.setattr(sys, "argv", ["analyse_with_xarray.py", run.store])
    runpy.run_path(str(Path(__file__).parents[2] / "workflows/analyse_with_xarray.py"), run_name="__main__")
    convergence, topics = capsys.readouterr().out.split("from fading to rising\n")
    order = [int(line.split()[0]) for line in topics.splitlines()[2:]]
    assert "r_hat" in convergence and (order[0], order[-1]) == (topic_of("sail"), topic_of("数据"))
