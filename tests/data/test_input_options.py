"""The flags mirror the readers' keywords."""

import argparse
import inspect

import pytest

from dnrm import read_corpus, read_observations
from dnrm.cli import input_options


def parse(add, arguments):
    parser = argparse.ArgumentParser()
    add(parser)
    return parser.parse_args(arguments.split())


@pytest.mark.parametrize(
    ("add", "reader"),
    [(input_options.add_corpus_options, read_corpus), (input_options.add_observation_options, read_observations)],
)
def test_every_keyword_has_a_flag(add, reader):
    assert set(vars(parse(add, ""))) == set(inspect.signature(reader).parameters) - {"source", "client"}


def test_only_the_flags_given_become_keywords():
    args = parse(input_options.add_corpus_options, "--text a --month-first --metadata b,c --no-keep-text")
    expected = {"text": ["a"], "day_first": False, "metadata": ["b", "c"], "keep_text": False}
    assert input_options.corpus_options(args) == expected
    args = parse(input_options.add_observation_options, "--columns a,b --decimal ,")
    assert input_options.observation_options(args) == {"columns": ["a", "b"], "decimal": ","}
