"""Expressions over random measures: sources, the three operators and hierarchical children."""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from dnrm.errors import InputError

from ._bases import Base, Move, Rate, check_base
from ._checks import Seed, generator
from ._jumps import Truncation
from ._measure import Measure, check_move, check_rate
from ._ngg import NGG
from ._prior import Law, draw_measure


class Term(NamedTuple):
    """One summand of a normal form: `origin`, subsampled at `rate`, then moved by each of `moves` in turn.

    Examples
    --------
    >>> Source(NGG(0.5, 2), name="old").subsample(0.5).terms()
    [Term(origin=old, rate=0.5, moves=())]
    """

    origin: "Node"
    rate: float
    moves: tuple[Move, ...]


class Node(ABC):
    """A random measure, not yet drawn. Start from `Source` and build with the methods below.

    A node is one random object: wherever it is used, it has the same jumps, coins and moves. Calling
    `subsample` twice makes two nodes with separate coins.

    Examples
    --------
    >>> old, new = (Source(NGG(0.5, 2), name=name) for name in ("old", "new"))
    >>> old.subsample(0.5) + new
    S[0.5](old) + new
    """

    @property
    @abstractmethod
    def parents(self) -> tuple["Node", ...]:
        """The nodes that this one is made from."""

    @abstractmethod
    def _draw(self, parents: list[Measure], truncation: Truncation, rng: np.random.Generator) -> Measure: ...

    @abstractmethod
    def _rebuilt(self, parents: list["Node"]) -> "Node": ...

    @abstractmethod
    def _describe(self, parents: list[str]) -> str: ...

    def _terms(self, parents: list[list[Term]]) -> list[Term] | None:
        """This node's terms given its parents', or None if no rule moves it past them."""
        return None

    def subsample(self, q: float | Rate) -> "Node":
        """Keep each jump with probability q.

        Parameters
        ----------
        q
            The chance that a jump is kept, or a function that gives it for an array of locations.

        Examples
        --------
        >>> Source(NGG(0.5, 2), name="old").subsample(0.5)
        S[0.5](old)
        """
        return Subsampling(self, check_rate(q))

    def transition(self, move: Move) -> "Node":
        """Move every atom, each independently of the others.

        Parameters
        ----------
        move
            A function `move(locations, rng)` that returns the new locations.

        Examples
        --------
        >>> jittered = Source(NGG(0.5, 2)).transition(lambda x, rng: rng.normal(x, 0.1))
        """
        return _Transition(self, check_move(move))

    def superpose(self, *others: "Node") -> "Node":
        """Add measures; `+` does the same.

        Parameters
        ----------
        others
            The measures to add.

        Examples
        --------
        >>> old, new = (Source(NGG(0.5, 2), name=name) for name in ("old", "new"))
        >>> old.superpose(new)
        old + new
        """
        return Superposition(check_nodes((self, *others)))

    def __add__(self, other: "Node") -> "Node":
        return self.superpose(other)

    def child(self, prior: Law, *, name: str | None = None) -> "Source":
        """A new measure whose base is this one, normalized.

        Parameters
        ----------
        prior
            The law of the new measure.
        name
            How it is printed.

        Examples
        --------
        >>> Source(NGG(0.5, 2), name="corpus").child(NGG.dirichlet(1), name="document")
        document[base corpus]
        """
        return Source(prior, self, name)

    def draw(self, *, n_atoms: int | None = None, threshold: float | None = None, seed: Seed = None) -> Measure:
        """Draw this node alone.

        Parameters
        ----------
        n_atoms, threshold
            Which jumps of each source to list, as in `NGG.draw`.
        seed
            An integer or a NumPy generator, for draws that repeat.

        Examples
        --------
        >>> old, new = (Source(NGG(0.5, 2), name=name) for name in ("old", "new"))
        >>> len((old + new).draw(n_atoms=50, seed=0))
        100
        """
        return draw_nodes([self], Truncation.of(n_atoms, threshold), generator(seed))[0]

    def terms(self) -> list[Term]:
        """The summands of the normal form.

        An origin is a source, unless the rules stop earlier: at a subsampling by location, or at
        a node that is used twice, whose coins and moves must stay shared.

        Examples
        --------
        >>> old, new = (Source(NGG(0.5, 2), name=name) for name in ("old", "new"))
        >>> [term.rate for term in (old.subsample(0.5) + new).terms()]
        [0.5, 1.0]
        """
        return reduce_nodes([self])[0]

    def normal_form(self) -> "Node":
        """An expression with the same law that subsamples first, then moves, then superposes.

        Examples
        --------
        >>> old, new = (Source(NGG(0.5, 2), name=name) for name in ("old", "new"))
        >>> (old + new).subsample(0.5).normal_form()
        S[0.5](old) + S[0.5](new)
        """
        return from_terms(self.terms())

    def marginal(self) -> NGG:
        """The NGG that this node follows (given the parents of any children in it), apart from its base.

        Examples
        --------
        >>> old, new = (Source(NGG(0.5, 2), name=name) for name in ("old", "new"))
        >>> (old.subsample(0.5) + new).marginal()
        NGG(discount=0.5, mass=3.0)
        """
        terms = self.terms()
        priors = [term.origin.prior for term in terms if isinstance(term.origin, Source)]
        independent = len({term.origin for term in terms}) == len(terms) == len(priors)
        if not independent or {(type(prior), prior.discount) for prior in priors} != {(NGG, priors[0].discount)}:
            raise InputError(
                "the law has a closed form only for constant rates and NGG sources of one discount, each used once; "
                "simulate it with Network.moments"
            )
        concentration = sum(term.rate * prior.concentration for term, prior in zip(terms, priors, strict=True))
        return NGG(priors[0].discount, concentration=concentration)

    def __repr__(self) -> str:
        texts: dict[Node, str] = {}
        for node in ancestry([self]):
            text = node._describe([texts[parent] for parent in node.parents])
            texts[node] = text if len(text) <= 1000 else f"{text[:400]} … {text[-400:]}"
        return texts[self]


@dataclass(frozen=True, eq=False, repr=False)
class Source(Node):
    """A measure with jumps of its own.

    Parameters
    ----------
    prior : NGG, PitmanYor or ExtendedGamma
    base : SciPy distribution, Measure, callable or Node, optional
        The law of the locations, as in `NGG.draw`. A node makes this its hierarchical child.
    name : str, optional
        How the source is printed.

    Examples
    --------
    >>> old, new = (Source(NGG(0.5, 2), name=name) for name in ("old", "new"))
    >>> (old.subsample(0.5) + new).subsample(0.5).normal_form()
    S[0.25](old) + S[0.5](new)
    """

    prior: Law
    base: Base | Node = None
    name: str | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.prior, Law):
            raise InputError(f"prior must be an NGG, a PitmanYor or an ExtendedGamma; got {self.prior!r:.60}")
        if not self.parents:
            check_base(self.base)

    @property
    def parents(self) -> tuple[Node, ...]:
        return (self.base,) if isinstance(self.base, Node) else ()

    def _draw(self, parents: list[Measure], truncation: Truncation, rng: np.random.Generator) -> Measure:
        base = parents[0].normalize() if isinstance(self.base, Node) else self.base
        return draw_measure(self.prior, base, truncation, rng)

    def _rebuilt(self, parents: list[Node]) -> Node:
        return self if tuple(parents) == self.parents else replace(self, base=parents[0])

    def _describe(self, parents: list[str]) -> str:
        return (self.name or repr(self.prior)) + (f"[base {parents[0]}]" if parents else "")


@dataclass(frozen=True, eq=False, repr=False)
class _Unary(Node):
    operand: Node

    @property
    def parents(self) -> tuple[Node, ...]:
        return (self.operand,)

    def _rebuilt(self, parents: list[Node]) -> Node:
        return replace(self, operand=parents[0])


@dataclass(frozen=True, eq=False, repr=False)
class Subsampling(_Unary):
    q: float | Rate

    def _draw(self, parents: list[Measure], truncation: Truncation, rng: np.random.Generator) -> Measure:
        return parents[0].subsample(self.q, seed=rng)

    def _terms(self, parents: list[list[Term]]) -> list[Term] | None:
        return None if callable(self.q) else [term._replace(rate=term.rate * self.q) for term in parents[0]]

    def _describe(self, parents: list[str]) -> str:
        rate = getattr(self.q, "__name__", "q") if callable(self.q) else f"{self.q:.6g}"
        return f"S[{rate}]({parents[0]})"


@dataclass(frozen=True, eq=False, repr=False)
class _Transition(_Unary):
    move: Move

    def _draw(self, parents: list[Measure], truncation: Truncation, rng: np.random.Generator) -> Measure:
        return parents[0].transition(self.move, seed=rng)

    def _terms(self, parents: list[list[Term]]) -> list[Term]:
        return [term._replace(moves=(*term.moves, self.move)) for term in parents[0]]

    def _describe(self, parents: list[str]) -> str:
        return f"T[{getattr(self.move, '__name__', 'move')}]({parents[0]})"


@dataclass(frozen=True, eq=False, repr=False)
class Superposition(Node):
    operands: tuple[Node, ...]

    @property
    def parents(self) -> tuple[Node, ...]:
        return self.operands

    def _draw(self, parents: list[Measure], truncation: Truncation, rng: np.random.Generator) -> Measure:
        return Measure.superpose(*parents)

    def _rebuilt(self, parents: list[Node]) -> Node:
        return Superposition(tuple(parents))

    def _terms(self, parents: list[list[Term]]) -> list[Term]:
        return [term for terms in parents for term in terms]

    def _describe(self, parents: list[str]) -> str:
        return " + ".join(parents)


def check_nodes(nodes: Sequence[Node]) -> tuple[Node, ...]:
    if not isinstance(nodes, Sequence) or not nodes or not all(isinstance(node, Node) for node in nodes):
        raise InputError(f"expected a list of one or more nodes, such as Source(prior, base); got {nodes!r:.80}")
    return tuple(nodes)


def ancestry(nodes: Sequence[Node]) -> list[Node]:
    """The nodes and all that they depend on, parents first. A long chain would overflow a recursion."""
    ordered: dict[Node, None] = {}
    pending = list(reversed(nodes))
    while pending:
        if missing := [parent for parent in pending[-1].parents if parent not in ordered]:
            pending += reversed(missing)
        else:
            ordered[pending.pop()] = None
    return list(ordered)


def draw_nodes(nodes: Sequence[Node], truncation: Truncation, rng: np.random.Generator) -> list[Measure]:
    drawn: dict[Node, Measure] = {}
    for node in ancestry(nodes):
        drawn[node] = node._draw([drawn[parent] for parent in node.parents], truncation, rng)
    return [drawn[node] for node in nodes]


def reduce_nodes(nodes: Sequence[Node]) -> list[list[Term]]:
    """The terms of each node. Whatever is used twice is rewritten once and becomes an origin."""
    ordered = ancestry(nodes)
    uses = Counter([*nodes, *(parent for node in ordered for parent in node.parents)])
    reduced: dict[Node, list[Term]] = {}
    for node in ordered:
        parents = [reduced[parent] if uses[parent] > 1 else reduced.pop(parent) for parent in node.parents]
        terms = node._terms(parents) or [Term(node._rebuilt([from_terms(each) for each in parents]), 1.0, ())]
        reduced[node] = [Term(from_terms(terms), 1.0, ())] if uses[node] > 1 else terms
    return [reduced[node] for node in nodes]


def from_terms(terms: list[Term]) -> Node:
    summands = []
    for node, rate, moves in terms:
        if rate < 1:
            node = node.subsample(rate)
        for move in moves:
            node = node.transition(move)
        summands.append(node)
    return summands[0] if len(summands) == 1 else Node.superpose(*summands)
