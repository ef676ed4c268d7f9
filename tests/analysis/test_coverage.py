import numpy as np
import pytest

import dnrm
from analysis.simulation import SMALL, TRUTH, coverage
from support.populations import POPULATIONS


def test_one_chains_bands_hold_the_true_weights_at_their_nominal_rates():
    inner, outer = coverage(dnrm.TopicModel(**TRUTH), SMALL, 8, warmup=600, draws=150, thin=5, chains=1)
    # Corpora differ by about 5 points at 90%, so these bounds are some 4 standard errors wide: a change to the
    # sampler's random numbers passes, and bands of 75% or 99% do not.
    assert len(outer) > 500
    assert 0.81 <= outer.mean() <= 0.95
    assert 0.40 <= inner.mean() <= 0.62
    assert outer[inner].all()


@pytest.mark.filterwarnings("ignore::dnrm.DataWarning")
def test_the_default_pooled_bands_hold_a_populations_shares():
    held = POPULATIONS.held_shares(np.random.default_rng(0), 20, 1, is_fitted=True)
    assert len(held) >= 300 and 0.85 <= held.mean() <= 0.96  # the rate is about 92%, with an error of 1.5 points


@pytest.mark.parametrize(("documents", "paragraphs"), [(20, 1), (20, 4), (500, 1), (500, 25)])
def test_bands_allow_for_uneven_lengths_and_for_paragraphs(documents, paragraphs):
    rng = np.random.default_rng(0)
    held = np.concatenate([POPULATIONS.held_shares(rng, documents, paragraphs, is_fitted=False) for _ in range(5)])
    assert len(held) >= 1500 and 0.85 <= held.mean() <= 0.95
