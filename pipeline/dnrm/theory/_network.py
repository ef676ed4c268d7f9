"""Several nodes drawn jointly, and their moments by simulation."""

import warnings
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from graphlib import CycleError, TopologicalSorter
from typing import Any, NamedTuple

import numpy as np

from dnrm.core.notes import some
from dnrm.errors import DataWarning, InputError

from ._bases import PROBES
from ._checks import Floats, Seed, generator, whole
from ._jumps import Truncation
from ._measure import Measure, Region
from ._ngg import NGG
from ._nodes import (
    Node,
    Source,
    Subsampling,
    Superposition,
    ancestry,
    check_nodes,
    draw_nodes,
    from_terms,
    reduce_nodes,
)

# A network as plain JSON values. These hold no code, so only NGG sources, numeric rates and superposition fit.

_FORMS = 'a source {"discount", "concentration"}, a subsampling {"subsample", "rate"} or a superposition {"superpose"}'


def write_parts(nodes: Mapping[str, Node]) -> dict[str, Any]:
    """Parts come after those that they are made from. One without a name gets its node's, or a description."""
    own_names, names, parts = {node: name for name, node in list(nodes.items())[::-1]}, dict[Node, str](), {}
    ordered = ancestry(list(nodes.values()))
    taken = {part.name for part in ordered if isinstance(part, Source)} | set(nodes)
    for part in ordered:
        form = _form(part, [names[parent] for parent in part.parents])
        name = getattr(part, "name", None) or own_names.get(part)
        stem, number = name or ("source" if isinstance(part, Source) else next(iter(form))), 0
        while name is None or name in parts:
            number += 1
            name = None if f"{stem} {number}" in taken else f"{stem} {number}"
        names[part], parts[name] = name, form
    return {"nodes": {name: names[node] for name, node in nodes.items()}, "parts": parts}


def _form(part: Node, parents: list[str]) -> dict[str, Any]:
    if isinstance(part, Superposition):
        return {"superpose": parents}
    if isinstance(part, Subsampling):
        if not callable(part.q):
            return {"subsample": parents[0], "rate": part.q}
        reason = "its rate is a function, and a store holds no code. Give a number"
    elif not isinstance(part, Source):
        reason = (
            "a transition is a function, and a store holds no code. In a model, drift is what moves a topic's words"
        )
    elif parents:
        reason = "it is a hierarchical child. In a model, the epoch layer and the documents are each node's children"
    elif part.base is not None:
        reason = "it has a base of its own. In a model, every source's atoms are topics, so leave the base out"
    elif not isinstance(part.prior, NGG):
        reason = f"its prior is {type(part.prior).__name__}, and a model takes only an NGG"
    else:
        return {"discount": part.prior.discount, "concentration": part.prior.concentration}
    raise InputError(f"The network's part {part!r:.120} cannot be kept or fitted: {reason}.")


def read_parts(form: object) -> dict[str, Node]:
    """The nodes by name. The parts may come in any order."""
    if not (isinstance(form, Mapping) and set(form) == {"nodes", "parts"} and isinstance(form["parts"], Mapping)):
        raise InputError(f'A network in JSON has the keys "nodes" and "parts", each with a table; got {form!r:.80}')
    parts, nodes = form["parts"], form["nodes"]
    if isinstance(nodes, list | tuple) and all(isinstance(name, str) for name in nodes):
        nodes = {name: name for name in nodes}
    if not (isinstance(nodes, Mapping) and nodes):
        raise InputError(f'"nodes" must list parts by name, or map the names of nodes to them; got {nodes!r:.80}')
    parents = {name: _parents(name, part, parts) for name, part in parts.items()}
    try:
        order = list(TopologicalSorter(parents).static_order())
    except CycleError as error:
        raise InputError(f"The network's parts {some(error.args[1][1:], 6)} are made from one another.") from None
    built: dict[str, Node] = {}
    for name in order:
        try:
            built[name] = _built(name, parts[name], [built[parent] for parent in parents[name]])
        except InputError as error:
            raise InputError(f"In the network's part {name!r}, {error}") from None
    made = {name: built[_known(f"node {name!r}", part, parts)] for name, part in nodes.items()}
    used = set(ancestry(list(made.values())))
    if unused := [name for name in parts if built[name] not in used]:
        raise InputError(f'The network\'s parts {some(unused)} lead to none of its "nodes". Use them or remove them.')
    return made


def _parents(name: str, part: object, parts: Mapping[str, Any]) -> list[str]:
    if isinstance(part, Mapping):
        if set(part) in ({"discount", "concentration"}, {"discount", "mass"}):
            return []
        if set(part) == {"subsample", "rate"}:
            return [_known(f"part {name!r}", part["subsample"], parts)]
        if set(part) == {"superpose"} and isinstance(part["superpose"], list | tuple) and part["superpose"]:
            return [_known(f"part {name!r}", parent, parts) for parent in part["superpose"]]
    raise InputError(f"The network's part {name!r} must be {_FORMS}; got {part!r:.80}")


def _known(user: str, name: object, parts: Mapping[str, Any]) -> str:
    if not isinstance(name, str) or name not in parts:
        raise InputError(f"The network's {user} names {name!r:.60}, which is none of its parts: {some(parts, 8)}.")
    return name


def _built(name: str, part: Mapping[str, Any], parents: list[Node]) -> Node:
    if not parents:
        return Source(NGG(**part), name=name)
    return parents[0].subsample(part["rate"]) if "rate" in part else Node.superpose(*parents)


_SHARED, _PRIVATE = NGG(0.1, concentration=5), NGG(0.1, concentration=1)


class Moments(NamedTuple):
    """Simulated moments by node, or by pair of nodes, with Monte Carlo standard errors.

    Examples
    --------
    >>> from dnrm.theory import NGG, Source
    >>> parent = Source(NGG(0.3, 5))
    >>> network = Network([parent, parent.subsample(0.5)])
    >>> network.moments((0, 0.5), draws=50, seed=0).correlation.shape
    (2, 2)
    """

    mean: Floats
    mean_se: Floats
    covariance: Floats
    covariance_se: Floats
    correlation: Floats


class Network:
    """Nodes whose joint law is of interest. Whatever they share is drawn once.

    Parameters
    ----------
    nodes
        The nodes, in the order in which results list them, or a mapping from names to them.

    Attributes
    ----------
    names : tuple of str
        What a model's `node` column calls them. In a list, a named source goes by its name and any other node by
        its position.

    Examples
    --------
    >>> from dnrm.theory import NGG, Source
    >>> parent = Source(NGG(0.3, 5))
    >>> whole, half = Network([parent, parent.subsample(0.5)]).draw(seed=1)
    >>> set(half.ids) < set(whole.ids)
    True
    """

    def __init__(self, nodes: Sequence[Node] | Mapping[Any, Node]) -> None:
        self.nodes = check_nodes(list(nodes.values()) if isinstance(nodes, Mapping) else nodes)
        if isinstance(nodes, Mapping):
            self.names = _distinct(nodes)
        else:
            names = tuple(getattr(node, "name", None) or str(position) for position, node in enumerate(self.nodes))
            self.names = names if len(set(names)) == len(names) else tuple(map(str, range(len(names))))

    @staticmethod
    def shared_and_private(
        groups: Iterable[Any], *, shared: NGG = _SHARED, private: NGG = _PRIVATE, rate: float = 1.0
    ) -> "Network":
        """A node for each group, which adds a source of its own to the one that all share.

        Parameters
        ----------
        groups
            The names of the nodes. A column will do, since repeats are dropped.
        shared, private
            The laws of the source "shared" and of each group's, which has the group's name.
        rate
            The chance that a group takes up a shared atom.

        Examples
        --------
        >>> Network.shared_and_private(["home", "sport"], rate=0.8)["sport"]
        S[0.8](shared) + sport
        """
        return _tree(Source(shared, name="shared"), dict.fromkeys(_listed(groups), ()), private, rate)

    @staticmethod
    def nested(
        groups: Mapping[Any, Iterable[Any]], *, shared: NGG = _SHARED, private: NGG = _PRIVATE, rate: float = 1.0
    ) -> "Network":
        """`shared_and_private` at two levels: a node for each member, with its group's source as well as its own.

        Parameters
        ----------
        groups
            Each group's members.
        shared, private, rate
            As in `shared_and_private`. The rate holds at each level.

        Examples
        --------
        >>> Network.nested({"left": ["a", "b"], "right": ["c", "d"]})["c"]
        shared + right + c
        """
        if not isinstance(groups, Mapping):
            raise InputError(f"groups must map each group to its members; got {groups!r:.60}")
        return _tree(Source(shared, name="shared"), {g: _listed(own) for g, own in groups.items()}, private, rate)

    def to_dict(self) -> dict[str, Any]:
        """The network as plain JSON values, which is how a store keeps it.

        Raises
        ------
        InputError
            For any part but an NGG source without a base, a subsampling at a numeric rate, or a superposition.

        Examples
        --------
        >>> Network.shared_and_private(["home", "sport"]).to_dict()["parts"]["shared"]
        {'discount': 0.1, 'concentration': 5.0}
        """
        return write_parts(dict(zip(self.names, self.nodes, strict=True)))

    @staticmethod
    def from_dict(form: Mapping[str, Any]) -> "Network":
        """Undo `to_dict`.

        Parameters
        ----------
        form
            "parts" maps names to sources, subsamplings and superpositions. "nodes" lists the parts that are nodes,
            or maps the nodes' names to them.

        Examples
        --------
        >>> parts = {"all": {"discount": 0.2, "concentration": 4}, "half": {"subsample": "all", "rate": 0.5}}
        >>> Network.from_dict({"nodes": ["all", "half"], "parts": parts})["half"]
        S[0.5](all)
        """
        return Network(read_parts(form))

    def __len__(self) -> int:
        return len(self.nodes)

    def __iter__(self) -> Iterator[Node]:
        return iter(self.nodes)

    def __getitem__(self, position: int | str) -> Node:
        return (
            dict(zip(self.names, self.nodes, strict=True))[position]
            if isinstance(position, str)
            else self.nodes[position]
        )

    def __repr__(self) -> str:
        return f"<{type(self).__name__} of {len(self)} nodes>"

    def draw(self, *, n_atoms: int | None = None, threshold: float | None = None, seed: Seed = None) -> list[Measure]:
        """One unnormalized measure per node.

        Parameters
        ----------
        n_atoms, threshold
            Which jumps of each source to list, as in `NGG.draw`.
        seed
            An integer or a NumPy generator, for draws that repeat.

        Examples
        --------
        >>> from dnrm.theory import NGG, Source
        >>> parent = Source(NGG(0.3, 5))
        >>> network = Network([parent, parent.subsample(0.5)])
        >>> whole, half = network.draw(n_atoms=50, seed=0)
        >>> len(half) < len(whole)
        True
        """
        return draw_nodes(self.nodes, Truncation.of(n_atoms, threshold), generator(seed))

    def normal_form(self) -> "Network":
        """Each node in normal form over the parts that they share, which keeps their joint law.

        Examples
        --------
        >>> from dnrm.theory import NGG, Source
        >>> parent = Source(NGG(0.3, 5), name="parent")
        >>> Network([parent, parent.subsample(0.5).subsample(0.5)]).normal_form()[1]
        S[0.25](parent)
        """
        return Network(dict(zip(self.names, map(from_terms, reduce_nodes(self.nodes)), strict=True)))

    def simulate(
        self,
        region: Region | list[Region],
        *,
        draws: int = 2000,
        n_atoms: int | None = None,
        threshold: float | None = None,
        seed: Seed = None,
    ) -> Floats:
        """Joint draws (draw, node) of the probability that each normalized node gives to a set.

        A `DataWarning` says when the unlisted atoms may account for more than 5% of a node's variance.

        Parameters
        ----------
        region
            A set as in `Measure.mass_of`, or a list with one for each node.
        draws
            How many times to draw the network.
        n_atoms, threshold, seed
            As in `draw`.

        Examples
        --------
        >>> from dnrm.theory import NGG, Source
        >>> parent = Source(NGG(0.3, 5))
        >>> network = Network([parent, parent.subsample(0.5)])
        >>> network.simulate((0, 0.5), draws=50, seed=0).shape
        (50, 2)
        """
        per_node = isinstance(region, list) and not all(map(np.isscalar, region))
        regions: list = list(region) if per_node and not callable(region) else [region] * len(self)
        if len(regions) != len(self):
            raise InputError(f"region must be one set or a list of {len(self)}, one per node; got {len(regions)}")
        rng, truncation = generator(seed), Truncation.of(n_atoms, threshold)
        values = np.empty((whole("draws", draws, 1), len(self)))
        blur = np.zeros(len(self))  # per unit of p(1 − p), the variance that the remainder leaves out or adds
        for row in values:
            measures = [measure.normalize() for measure in draw_nodes(self.nodes, truncation, rng)]
            row[:] = [measure.mass_of(each) for measure, each in zip(measures, regions, strict=True)]
            blur += [min(measure.remainder_sd, 1) ** 2 + measure.remainder**2 / PROBES for measure in measures]
        error = blur / len(values) * values.mean(axis=0) * (1 - values.mean(axis=0))
        if len(values) >= 20 and (coarse := np.flatnonzero(error > 0.05 * values.var(axis=0) + 1e-14)).size:
            message = (
                f"unlisted atoms distort the variance of nodes {coarse.tolist()}; raise n_atoms or lower threshold"
            )
            warnings.warn(message, DataWarning, stacklevel=2)
        return values

    def moments(
        self,
        region: Region | list[Region],
        *,
        draws: int = 2000,
        n_atoms: int | None = None,
        threshold: float | None = None,
        seed: Seed = None,
    ) -> Moments:
        """Means, covariances and correlations of what `simulate` returns. A constant node has NaN correlations.

        Parameters
        ----------
        region, draws, n_atoms, threshold, seed
            As in `simulate`.

        Examples
        --------
        >>> from dnrm.theory import NGG, Source
        >>> parent = Source(NGG(0.3, 5))
        >>> network = Network([parent, parent.subsample(0.5)])
        >>> moments = network.moments((0, 0.5), draws=50, seed=0)
        >>> estimate, error = moments.covariance[0, 1], moments.covariance_se[0, 1]
        """
        draws = whole("draws", draws, 2)
        values = self.simulate(region, draws=draws, n_atoms=n_atoms, threshold=threshold, seed=seed)
        centred = values - values.mean(axis=0)
        products = centred.T @ centred / draws
        spread = np.maximum((centred**2).T @ centred**2 / draws - products**2, 0)
        sd = np.sqrt(np.diag(products))
        varying = np.where(sd > 1e-14, sd, np.nan)
        return Moments(
            mean=values.mean(axis=0),
            mean_se=sd / np.sqrt(draws - 1),
            covariance=products * draws / (draws - 1),
            covariance_se=np.sqrt(spread / (draws - 1)),
            correlation=products / np.outer(varying, varying),
        )


def _distinct(names: Iterable[Any]) -> tuple[str, ...]:
    texts = [str(name) for name in names]
    if repeated := [name for name, count in Counter(texts).items() if count > 1]:
        raise InputError(f"the names in a network must differ, but these are used twice: {some(repeated)}")
    return tuple(texts)


def _listed(groups: Iterable[Any]) -> list[Any]:
    names = list(dict.fromkeys(groups)) if isinstance(groups, Iterable) and not isinstance(groups, str) else []
    if not names:
        raise InputError(f"expected a list of one or more names; got {groups!r:.60}")
    return names


def _tree(root: Source, groups: Mapping[Any, Sequence[Any]], private: NGG, rate: float) -> Network:
    """A group without members is a node itself."""
    _distinct([root.name, *groups, *(member for members in groups.values() for member in members)])

    def below(parent: Node, name: Any) -> Node:
        return (parent if rate == 1 else parent.subsample(rate)) + Source(private, name=str(name))

    nodes: dict[Any, Node] = {}
    for group, members in groups.items():
        node = below(root, group)
        nodes |= {member: below(node, member) for member in members} or {group: node}
    return Network(nodes)
