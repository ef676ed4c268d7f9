"""A network as plain JSON values. These hold no code, so only NGG sources, numeric rates and superposition fit."""

from collections.abc import Mapping
from graphlib import CycleError, TopologicalSorter
from typing import Any

from dnrm.core.notes import some
from dnrm.errors import InputError

from ._ngg import NGG
from ._nodes import Node, Source, Subsampling, Superposition, ancestry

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
