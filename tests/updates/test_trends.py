"""Forecasts from the shares' own paths."""

import numpy as np

from dnrm.posterior.forecast import trend_futures


def test_a_rise_goes_on_and_a_spike_recedes():
    rng = np.random.default_rng(0)
    shares = 0.1 * np.exp(rng.normal(0, 0.03, (30, 6)))
    shares[-10:, 0] += 0.02 * np.arange(1, 11)
    shares[4::5, 1] = 0.3
    ahead = np.median(trend_futures(shares, 2, 500, rng), axis=0)
    assert ahead[1, 0] > ahead[0, 0] > shares[-1, 0]
    assert ahead[0, 1] < 0.22


def test_the_bands_hold_their_share():
    rng = np.random.default_rng(1)
    shares = 0.02 * np.exp(rng.normal(0, 0.1, (41, 400)).cumsum(axis=0) + rng.normal(0, 0.1, (41, 400)))
    lower, upper = np.quantile(trend_futures(shares[:-1], 1, 400, rng)[:, 0], [0.05, 0.95], axis=0)
    assert 0.85 < np.mean((lower <= shares[-1]) & (shares[-1] <= upper)) < 0.95
