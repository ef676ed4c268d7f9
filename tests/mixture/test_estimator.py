"""The scikit-learn estimator."""

import subprocess
import sys

import numpy as np
from sklearn.metrics import adjusted_rand_score
from sklearn.mixture import GaussianMixture
from sklearn.utils.estimator_checks import check_estimator

import dnrm
from support.tables import KINDS, patients


def test_it_passes_scikit_learn_s_checks(recwarn):
    """Their data are often whole numbers, about which dnrm leaves a note."""
    results = check_estimator(dnrm.MixtureEstimator(warmup=4, draws=6), on_fail=None, on_skip=None)
    assert {each["check_name"]: each["exception"] for each in results if each["status"] == "failed"} == {}
    assert sum(each["status"] == "passed" for each in results) > 35


def test_a_frame_with_mixed_columns_and_gaps():
    (_, seen, planted, _), (_, unseen, later, best) = patients(500), patients(300, seed=1)
    estimator = dnrm.MixtureEstimator(kinds=KINDS, warmup=20, draws=20, random_state=0).fit(seen.assign(constant=1.0))
    unseen = unseen.assign(constant=1.0)
    np.testing.assert_array_equal(estimator.predict(seen.assign(constant=1.0)), estimator.labels_)
    assert adjusted_rand_score(planted, estimator.labels_) > 0.7
    assert adjusted_rand_score(later, estimator.predict(unseen)) > adjusted_rand_score(later, best) - 0.07
    assert estimator.score(unseen) > estimator.score(unseen.assign(x=unseen["x"].to_numpy()[::-1])) + 0.5


def test_the_package_works_without_scikit_learn():
    script = "import sys; sys.modules['sklearn'] = None; from dnrm import *; print('found'); MixtureEstimator()"
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=False)
    assert (done.stdout, "pip install 'dnrm[sklearn]'" in done.stderr) == ("found\n", True)


def test_a_column_that_was_constant_counts_in_the_density_as_it_does_for_a_gaussian_mixture():
    rows = np.column_stack([np.random.default_rng(0).normal(size=50), np.full(50, 3.5)])
    new = np.array([[0.0, 3.5], [0.0, 3.501], [0.0, 40.0]])
    ours, alone = (dnrm.MixtureEstimator(warmup=4, draws=4, random_state=0).fit(rows[:, :width]) for width in (2, 1))
    theirs, without = (GaussianMixture(random_state=0).fit(rows[:, :width]) for width in (2, 1))
    np.testing.assert_allclose(
        ours.score_samples(new) - alone.score_samples(new[:, :1]),
        theirs.score_samples(new) - without.score_samples(new[:, :1]),
    )
    assert ours.score_samples([[0.0, np.nan]]) == alone.score_samples([[0.0]])
