"""Errors, shapes and the power-law workflow."""

import re
import runpy
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import dnrm
from dnrm import InputError, theory
from dnrm.theory import NGG, Chain, Network, PitmanYor, Source, log_stirling

ROOT = Path(__file__).parents[2]
ngg = NGG(0.5, 2)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: NGG(1, 2), "discount must be in [0, 1); got 1"),
        (lambda: NGG(np.nan, 2), "discount must be in [0, 1); got nan"),
        (lambda: NGG("0.5", 2), "discount must be a number in [0, 1)"),
        (lambda: NGG(0.5, [1, 2]), "mass must be one number"),
        (lambda: NGG(0.5, -1), "mass must be in (0, inf)"),
        (lambda: NGG(0.5, 0), "NGG.stable"),
        (lambda: NGG(0, 2), "give concentration"),
        (lambda: NGG(0.5), "exactly one of mass and concentration"),
        (lambda: NGG(0.5, 1, concentration=1), "exactly one of mass and concentration"),
        (lambda: PitmanYor(0.5, -0.5), "concentration must be in (-0.5, inf)"),
        (lambda: NGG.from_expected_clusters(20, n=100, discount=0.8), "must be in (42.709"),
        (lambda: NGG.dirichlet(1).log_t(3, 2), "discount in (0, 1)"),
        (lambda: ngg.log_t(2.5, 1), "n must be a whole number of at least 1"),
        (lambda: ngg.log_t([1, 2], [1, 2, 3]), "n (2,), k (3,)"),
        (lambda: ngg.latent_mass_logpdf(1, 2, 3), "k must be from 1 to n"),
        (lambda: ngg.log_eppf([2, 0]), "counts must be a whole number of at least 1"),
        (lambda: ngg.tail_mass(0), "L must be in (0, inf]"),
        (lambda: ngg.variance([0.5, 1.5]), "p must be in [0, 1]; got 1.5"),
        (lambda: ngg.cov_subsampling(0, 0.5), "q must be in (0, 1]"),
        (lambda: ngg.cov_transition(0.3, 0.2, 0.25), "p_both must be in [0, 0.2]"),
        (lambda: log_stirling(3, 2, -0.1), "discount must be in [0, 1)"),
        (lambda: NGG(0.01, 0.01).draw_latent_mass(1000, 1000, seed=0), "log=True"),
        (lambda: ngg.draw(n_atoms=5, threshold=0.1), "not both"),
        (lambda: ngg.draw(threshold=1e-30), "above the threshold"),
        (lambda: ngg.draw("normal"), "base must be a SciPy distribution"),
        (lambda: ngg.draw(stats.gamma), "scipy.stats.gamma(a)"),
        (lambda: ngg.draw(seed=-1), "seed must be"),
        (lambda: ngg.draw().subsample(lambda x: x + 1), "q must be in [0, 1]"),
        (lambda: ngg.draw().subsample(0).normalize(), "the measure is zero"),
        (lambda: ngg.draw().transition(lambda x, rng: 0), "one location per row"),
        (lambda: ngg.draw() + ngg.draw().normalize(), "all normalized or all unnormalized"),
        (lambda: ngg.draw() + ngg.draw(stats.dirichlet([1, 1])), "share one space"),
        (lambda: ngg.draw_posterior([1, 2], [0.5]), "one row for each of 2 counts"),
        (lambda: theory.source_probabilities([Source(ngg), Source(NGG(0.2, 1))], [1], [0.5]), "give u"),
        (lambda: theory.acceptance_rates(0.5, [1], [2], kept=[False]), "must be kept"),
        (lambda: theory.slice_sample(ngg, [1], log_likelihood=max, draw_parameter=max), "must be in [0, 0.5)"),
        (lambda: Network([ngg]), "list of one or more nodes"),
        (lambda: (Source(ngg) + Source(NGG(0.2, 1))).marginal(), "one discount"),
        (lambda: Chain(ngg, survival=0.5), "epochs must be a whole number"),
        (lambda: Chain(ngg, survival=2, epochs=2), "survival must be in [0, 1]"),
        (lambda: Chain(ngg, survival=0.5, epochs=2).correlation(0, 2), "second must be a whole number from 0 to 1"),
        (lambda: Chain(ngg, survival=0.5, epochs=2, move=max).correlation(0, 1), "give p and p_both"),
    ],
)
def test_errors_name_the_parameter_and_its_range(call, message):
    with pytest.raises(InputError, match=re.escape(message)):
        call()


@pytest.mark.parametrize(
    ("function", "rows", "columns"),
    [
        (ngg.tail_mass, [0.1, 3], [0, 1, 9]),
        (ngg.truncated_laplace_exponent, [0.1, 3], [0, 0.3, 9]),
        (ngg.log_t, [3, 50], [1, 2, 3]),
        (lambda n, k: log_stirling(n, k, 0.5), [3, 10**5], [0, 2, 4]),
        (lambda u, k: ngg.latent_mass_logpdf(u, 5, k), [0, 2], [1, 2, 3]),
        (ngg.cov_superposition, [0, 2], [0, 0.2, 1]),
        (ngg.cov_subsampling, [0.5, 1], [0, 0.2, 1]),
    ],
)
def test_arguments_broadcast(function, rows, columns):
    singly = [[function(row, column) for column in columns] for row in rows]
    assert isinstance(singly[0][0], float)
    assert_allclose(function(np.array(rows)[:, None], columns), singly, rtol=1e-13)


def test_the_main_names_are_exported_at_top_level():
    assert (dnrm.NGG, dnrm.PitmanYor, dnrm.log_stirling) == (NGG, PitmanYor, log_stirling)


def test_the_power_law_workflow(tmp_path, monkeypatch):
    workflow = runpy.run_path(str(ROOT / "workflows" / "power_law.py"))
    by_size = workflow["power_law_figure"](200_000, 0).axes[1]
    slopes = [np.polyfit(*np.log(line.get_xydata()[1:8].T), 1)[0] for line in by_size.lines]
    assert_allclose(slopes, [-1.5, -1], atol=0.15)
    monkeypatch.setattr("sys.argv", ["power_law.py", str(tmp_path / "figure.png"), "--draws", "1000"])
    workflow["main"]()
    assert (tmp_path / "figure.png").read_bytes().startswith(b"\x89PNG")
