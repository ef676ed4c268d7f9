"""The process over epochs: subsample, move, then superpose a new source."""

import functools
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from dnrm.errors import InputError

from ._bases import Base, Move
from ._checks import Floats, location_covariance, real, reals, together, whole, wholes
from ._integrals import overlapping_tie
from ._measure import check_move
from ._network import Network
from ._ngg import NGG
from ._nodes import Node, Source


class Chain(Network):
    """The network in which each epoch is T(S^q(the epoch before)) ⊕ a new source. Node m is epoch m.

    Parameters
    ----------
    prior : NGG or sequence of NGG
        One NGG is the law of every epoch, as in the models: each epoch after the first adds mass
        M·(1 − q). A sequence gives the source that each epoch adds, all with one discount.
    epochs : int, optional
        How many epochs, when `prior` is one NGG.
    survival : float
        q, in [0, 1]: the chance that a jump lives on into the next epoch.
    base : SciPy distribution, Measure, callable or Node, optional
        The base of every source.
    move : callable, optional
        The point transition `move(locations, rng)`. The closed-form moments assume that it leaves the
        base invariant, and are conditional on the base if that is a node.

    Attributes
    ----------
    marginals : tuple of NGG
        The law of each epoch, apart from its base.

    Examples
    --------
    >>> process = Chain(NGG(discount=0.5, mass=2), epochs=4, survival=0.8)
    >>> process.correlation(0, [0, 1, 2, 3]).round(2)
    array([1.  , 0.77, 0.6 , 0.47])
    """

    def __init__(
        self,
        prior: NGG | Sequence[NGG],
        *,
        survival: float,
        epochs: int | None = None,
        base: Base | Node = None,
        move: Move | None = None,
    ) -> None:
        self.survival = q = real("survival", survival, "[0, 1]")
        self.move = None if move is None else check_move(move)
        added: list[NGG | None]
        if isinstance(prior, NGG):
            n_epochs = whole("epochs", epochs, 1)  # type: ignore[arg-type]
            first, self.marginals = prior, (prior,) * n_epochs
            added = [NGG(prior.discount, concentration=prior.concentration * (1 - q)) if q < 1 else None] * (
                n_epochs - 1
            )
        else:
            self.marginals = _accumulate(prior, q, epochs)
            first, added = prior[0], list(prior[1:])

        nodes: list[Node] = [Source(first, base, "new0")]
        for epoch, new in enumerate(added, start=1):
            node = nodes[-1].subsample(q)
            if move is not None:
                node = node.transition(move)
            nodes.append(node if new is None else node + Source(new, base, f"new{epoch}"))
        super().__init__(dict(enumerate(nodes)))

    def tie_probability(self, first: ArrayLike, second: ArrayLike) -> Floats:
        """The chance that a draw from each of two epochs hits the same jump.

        Parameters
        ----------
        first, second
            The two epochs, counted from 0. Arrays broadcast.

        Examples
        --------
        >>> process = Chain(NGG(discount=0.5, mass=2), epochs=3, survival=0.8)
        >>> process.tie_probability(0, [0, 1, 2]).round(3)
        array([0.223, 0.172, 0.135])
        """
        last = len(self) - 1
        first, second = together(first=wholes("first", first, 0, last), second=wholes("second", second, 0, last))
        concentrations = np.array([marginal.concentration for marginal in self.marginals])
        earlier, later = concentrations[np.minimum(first, second)], concentrations[np.maximum(first, second)]
        shared = earlier * self.survival ** np.abs(first - second)
        tie = np.vectorize(functools.cache(overlapping_tie), otypes=[float])  # equal lags repeat their arguments
        return tie(self.marginals[0].discount, shared, earlier - shared, np.maximum(later - shared, 0))[()]

    def covariance(self, first: ArrayLike, second: ArrayLike, p: ArrayLike, p_both: ArrayLike | None = None) -> Floats:
        """Cov(μ_first(B), μ_second(B)) for H(B) = p.

        Parameters
        ----------
        first, second
            The two epochs, counted from 0.
        p
            The base probability H(B) of the set.
        p_both
            Needed with a `move`: the chance that a surviving atom is in B in both epochs.

        Examples
        --------
        >>> process = Chain(NGG(discount=0.5, mass=2), epochs=3, survival=0.8)
        >>> process.covariance(0, [0, 1, 2], p=0.5).round(4)
        array([0.0557, 0.0431, 0.0336])
        """
        p = reals("p", p, "[0, 1]")
        tie = self.tie_probability(first, second)
        if p_both is None and self.move is not None and np.not_equal(first, second).any():
            raise InputError("atoms move in this chain: give p and p_both, or simulate with moments(region)")
        spread = location_covariance(p, p, p if p_both is None else p_both)
        together(epochs=np.asarray(tie), p=spread)
        return tie * np.where(np.equal(first, second), p * (1 - p), spread)

    def correlation(
        self, first: ArrayLike, second: ArrayLike, p: ArrayLike | None = None, p_both: ArrayLike | None = None
    ) -> Floats:
        """Corr(μ_first(B), μ_second(B)).

        Parameters
        ----------
        first, second
            The two epochs, counted from 0.
        p, p_both
            As in `covariance`. Without a `move`, the correlation is the same for every set.

        Examples
        --------
        >>> process = Chain(NGG(discount=0.5, mass=2), epochs=3, survival=0.8)
        >>> process.correlation(0, [1, 2]).round(2)
        array([0.77, 0.6 ])
        """
        if p is None and p_both is not None:
            raise InputError("p_both needs p, the base probability of the set")
        p = reals("p", 0.5 if p is None else p, "(0, 1)")
        covariance = self.covariance(first, second, p, p_both)
        return covariance / np.sqrt(self.covariance(first, first, p) * self.covariance(second, second, p))


def _accumulate(sources: Sequence[NGG], q: float, epochs: int | None) -> tuple[NGG, ...]:
    """The law of each epoch, given what each adds."""
    if not (isinstance(sources, Sequence) and sources and all(isinstance(source, NGG) for source in sources)):
        raise InputError(f"prior must be an NGG or a list of them, one per epoch; got {sources!r:.60}")
    if len(discounts := {source.discount for source in sources}) > 1:
        raise InputError(f"the sources of a chain must share one discount; got {sorted(discounts)}")
    if epochs not in (None, len(sources)):
        raise InputError(f"epochs is {epochs}, but prior lists {len(sources)} sources; leave epochs out")
    laws = [sources[0]]
    for source in sources[1:]:
        laws.append(NGG(source.discount, concentration=q * laws[-1].concentration + source.concentration))
    return tuple(laws)
