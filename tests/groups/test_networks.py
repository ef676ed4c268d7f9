"""A network's JSON form, and its atoms' paths."""

import itertools
import json

import numpy as np
import pytest
from scipy import stats

import dnrm
from dnrm.process.network import Wiring
from dnrm.theory import NGG, Chain, Network, PitmanYor, Source

TOP = Source(NGG(0.3, 5), name="top")
LEFT, RIGHT = TOP.subsample(0.5), TOP.subsample(0.25) + Source(NGG.dirichlet(2))


@pytest.mark.parametrize(
    "network",
    [
        Network({"left": LEFT, "right": RIGHT, "foot": LEFT + RIGHT, "same": LEFT}),
        Network([TOP, TOP + TOP, Source(NGG(0.1, 1), name="top").subsample(0.1)]),
        Network.nested({"a": ["b", "c"], "d": ["e"]}, rate=0.5),
        Chain(NGG(0.5, 2), epochs=3, survival=0.8),
    ],
)
def test_the_json_form_keeps_a_network(network):
    form = json.loads(json.dumps(network.to_dict()))
    again = Network.from_dict(form | {"parts": dict(reversed(form["parts"].items()))})
    assert again.names == network.names and again.to_dict() == form
    for ours, theirs in zip(network.draw(n_atoms=20, seed=0), again.draw(n_atoms=20, seed=0), strict=True):
        np.testing.assert_allclose(ours.jumps, theirs.jumps)


def test_paths_are_counted_forwards_and_backwards_alike():
    wiring = Wiring.of(Network({"left": LEFT, "right": RIGHT, "foot": LEFT + RIGHT}).to_dict())
    coins = np.array(list(itertools.product([False, True], repeat=2))).T
    assert wiring.paths(np.zeros(4), coins).tolist() == [[0, 0, 1, 1], [0, 1, 0, 1], [0, 1, 1, 2]]
    assert (wiring.departures(coins)[0] == wiring.paths(np.zeros(4), coins)).all()
    assert wiring.mean_paths(wiring.rates).tolist() == [[0.5, 0], [0.25, 1], [0.75, 1]]


@pytest.mark.parametrize(
    ("node", "message"),
    [
        (TOP.subsample(np.tanh), r"S\[tanh\]\(top\) cannot be kept or fitted: its rate is a function"),
        (TOP.transition(np.add), r"T\[add\]\(top\) .* a transition is a function"),
        (TOP.child(NGG(0.1, 1), name="child"), r"child\[base top\] .* hierarchical child"),
        (Source(NGG(0.1, 1), stats.norm(), "based"), "based .* a base of its own"),
        (Source(PitmanYor(0.1, 1), name="py"), "py .* PitmanYor"),
    ],
)
def test_a_part_that_holds_code_is_refused_by_name(node, message):
    with pytest.raises(dnrm.InputError, match=message):
        dnrm.TopicModel(network=Network([TOP, node + TOP]), node="desk")


SOURCE = {"discount": 0.1, "concentration": 1}


@pytest.mark.parametrize(
    ("parts", "message"),
    [
        ({"a": {"superpose": ["b"]}, "b": {"subsample": "a", "rate": 0.5}}, "made from one another"),
        ({"a": {"superpose": ["b"]}}, "names 'b', which is none of its parts"),
        ({"b": SOURCE}, "node 'a' names 'a'"),
        ({"a": SOURCE, "b": SOURCE}, "'b' lead to none"),
        ({"a": SOURCE | {"rate": 1}}, "part 'a' must be a source"),
        ({"a": {"subsample": "b", "rate": 2}, "b": SOURCE}, r"part 'a', q must be in \[0, 1\]"),
        ({"a": SOURCE | {"discount": "x"}}, "part 'a', discount"),
        ([], "each with a table"),
    ],
)
def test_a_faulty_form_is_refused(parts, message):
    with pytest.raises(dnrm.InputError, match=message):
        Network.from_dict({"nodes": ["a"], "parts": parts})
