import json
import runpy
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import dnrm
from dnrm.cli import main
from dnrm.posterior.convergence import convergence_table
from dnrm.posterior.findings import Measurements, judge
from dnrm.store.manifest import Plan


def noise(chains=4, draws=1000):
    return np.random.default_rng(0).normal(size=(chains, draws, 1))


def judged(draws, stability=0.95, planned=None, store="my run.zarr", noun="cluster"):
    """The verdict on a log-likelihood with these draws, beside two well-mixed components."""
    model = dnrm.TopicModel(topics=40) if noun == "topic" else dnrm.MixtureModel()
    n_chains, n_draws, _ = draws.shape
    topics = pd.DataFrame({"share": [0.6, 0.4], "status": "converged", "chains": n_chains, "stability": [1, stability]})
    traces = xr.Dataset({"log_likelihood": (("chain", "draw"), draws[..., 0])})
    parameters = convergence_table(draws).set_axis(["log_likelihood"])
    plan = Plan(100, planned or n_draws, 1, n_chains, 0)
    verdict, _, findings = judge(Measurements(noun, store, plan, model, traces, parameters, topics, is_pooled=False))
    return verdict, " ".join(f"{finding.text} {finding.advice}" for finding in findings)


@pytest.mark.parametrize(
    ("draws", "options", "verdict", "words"),
    [
        (noise(), {"noun": "topic"}, "converged", "local to that mode"),
        (noise(draws=60), {}, "rough", "dnrm resume 'my run.zarr' --draws 240"),
        (noise(), {"planned": 2000, "store": None}, "rough", "Finish it: dnrm.resume(run)"),
        (noise(chains=1), {}, "unconfirmed", "--chains 6"),
        (noise(chains=1).cumsum(axis=1), {"noun": "topic"}, "not converged", "Fit with --chains 6"),
        (noise(draws=3), {}, "not converged", "too few"),
        (noise() + np.arange(4)[:, None, None], {}, "not converged", "different modes"),
        (noise().cumsum(axis=1), {}, "not converged", "Not converged"),
        (noise(chains=1) + np.linspace(0, 8, 1000)[:, None], {}, "not converged", "still improving"),
        (noise(), {"stability": 0.6}, "not converged", "1 of 2 clusters, with 60% of the data, came back"),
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


def test_one_chain_has_no_stability(mixture):
    diagnostics = mixture.diagnostics()
    assert diagnostics.components["stability"].isna().all() and "one chain" in str(diagnostics)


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
