"""What data say about the operators: which source a cluster came from, and which jumps were kept."""

import math
from collections.abc import Sequence
from typing import cast

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from dnrm.errors import InputError

from ._bases import Base
from ._checks import Floats, Seed, real, reals, sizes, together, whole, wholes
from ._jumps import Truncation
from ._measure import Measure
from ._ngg import NGG
from ._nodes import Source, check_nodes
from ._posterior import observed, origins, posterior_measure, require_one_discount
from ._prior import GibbsPrior


def _unpack(sources: Sequence[Source]) -> tuple[list[GibbsPrior], list[Base]]:
    plain = all(isinstance(each, Source) and isinstance(each.prior, NGG) for each in check_nodes(sources))
    if not plain or any(source.parents for source in sources) or len(set(sources)) < len(sources):
        raise InputError("sources must be distinct Source nodes, each with an NGG prior and a base that is not a node")
    return [cast(NGG, source.prior) for source in sources], [cast(Base, source.base) for source in sources]


def source_probabilities(
    sources: Sequence[Source], counts: ArrayLike, locations: ArrayLike, *, u: float | None = None
) -> Floats:
    """The chance (cluster, source) that each cluster drawn from a superposition is a jump of each source.

    Parameters
    ----------
    sources
        The sources that are superposed.
    counts, locations
        The sizes of the clusters, and where they lie.
    u
        The latent mass, which matters, and is needed, only where the discounts differ.

    Examples
    --------
    >>> source_probabilities([Source(NGG(0.5, 1)), Source(NGG(0.5, 3))], counts=[4], locations=[0.2]).round(2)
    array([[0.25, 0.75]])
    """
    priors, bases = _unpack(sources)
    if u is None:
        require_one_discount(priors)
    growth = 0.0 if u is None else math.log1p(real("u", u, "[0, inf)"))
    return origins(priors, bases, *observed(counts, locations), growth)


def draw_superposed_posterior(
    sources: Sequence[Source],
    counts: ArrayLike,
    locations: ArrayLike,
    *,
    u: float | None = None,
    n_atoms: int | None = None,
    threshold: float | None = None,
    seed: Seed = None,
) -> Measure:
    """As `NGG.draw_posterior`, for the superposition of `sources`.

    Parameters
    ----------
    sources, counts, locations, u
        As in `source_probabilities`.
    n_atoms, threshold, seed
        As in `NGG.draw`. They apply to the unoccupied atoms.

    Examples
    --------
    >>> sources = [Source(NGG(0.5, 1)), Source(NGG(0.5, 3))]
    >>> draw_superposed_posterior(sources, counts=[4], locations=[0.2], seed=0).locations[:1]
    array([0.2])
    """
    return posterior_measure(*_unpack(sources), counts, locations, u, Truncation.of(n_atoms, threshold), seed)


def acceptance_rates(
    q: ArrayLike,
    jumps: ArrayLike,
    counts: ArrayLike,
    *,
    kept: ArrayLike | None = None,
    remainder: float = 0.0,
    u: float | None = None,
) -> Floats:
    """For each jump, the posterior chance that subsampling kept it, given the coins of the others.

    Parameters
    ----------
    q : float or array_like
        The prior rate, for all jumps or for each.
    jumps, counts : array_like
        Each jump, and how many draws from the subsampled measure hit it.
    kept : array_like of bool, optional
        The present coins; all true by default. A jump's own coin does not enter its rate, and
        a Gibbs sweep updates one coin at a time.
    remainder : float
        The total of the kept jumps that are not listed.
    u : float, optional
        Condition on the latent mass instead, which makes the coins independent.

    Examples
    --------
    >>> acceptance_rates(0.5, jumps=[1, 2], counts=[3, 0]).round(4)
    array([1.    , 0.0357])
    """
    if u is not None and (kept is not None or remainder):
        raise InputError("given u the coins are independent; leave out kept and remainder")
    q, jumps, counts, coins = together(
        q=reals("q", q, "[0, 1]"),
        jumps=reals("jumps", jumps, "(0, inf)"),
        counts=sizes(counts, 0),
        kept=wholes("kept", True if kept is None else kept, 0, 1),
    )
    if ((counts > 0) & ((coins == 0) | (q == 0))).any():
        raise InputError("a jump with draws on it must be kept and have q above 0")
    if u is not None:
        penalty = real("u", u, "[0, inf)") * jumps
    else:
        # The total of the others is summed from both ends: subtracting a dominant jump would cancel.
        held = coins * jumps
        others = real("remainder", remainder, "[0, inf)") + np.r_[0, held.cumsum()][:-1]
        others += np.r_[held[::-1].cumsum()[::-1], 0][1:]
        penalty = counts.sum() * np.log1p(jumps / np.where(others > 0, others, np.inf))
    return np.where(counts > 0, 1.0, special.expit(special.logit(q) - penalty))


def death_probabilities(
    jump: ArrayLike, latent_mass: ArrayLike, *, survival: float, birth: int = 0, last_used: int | None = None
) -> Floats:
    """In a `Chain`, the posterior chance that each epoch is the last in which a jump is alive.

    Parameters
    ----------
    jump : float or array_like
        The result has its shape, followed by an axis of epochs.
    latent_mass : array_like
        U_N of every epoch, and 0 for one without data.
    survival : float
        q, in [0, 1].
    birth, last_used : int
        The epoch in which the jump was born and, if it holds data, the last one in which it does.

    Examples
    --------
    >>> death_probabilities(0.1, latent_mass=[5, 5, 5], survival=0.8).round(3)
    array([0.376, 0.182, 0.442])
    """
    jump, latent_mass = reals("jump", jump, "(0, inf)"), reals("latent_mass", latent_mass, "[0, inf)")
    if latent_mass.ndim != 1 or not len(latent_mass):
        raise InputError(f"latent_mass must list one value per epoch; got shape {latent_mass.shape}")
    final = len(latent_mass) - 1
    birth = whole("birth", birth, 0, final)
    first = birth if last_used is None else whole("last_used", last_used, birth, final)
    q = real("survival", survival, "[0, 1]" if first == birth else "(0, 1]")
    # Epochs up to `first` contribute the same factor to every outcome.
    epochs = np.arange(first, final + 1)
    log_prior = special.xlogy(epochs - first, q) + special.xlog1py(epochs < final, -q)
    exposure = np.r_[0, latent_mass[first + 1 :].cumsum()]
    probabilities = np.zeros((*jump.shape, final + 1))
    probabilities[..., first:] = special.softmax(log_prior - jump[..., None] * exposure, axis=-1)
    return probabilities
