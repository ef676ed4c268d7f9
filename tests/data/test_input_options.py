"""The flags mirror the readers' keywords."""

import argparse
import inspect

import pytest

from dnrm import Corpus, DataWarning, InputError, read_corpus, read_observations
from dnrm.cli import input_options
from dnrm.data.readers.corpus import read_corpus_like
from dnrm.data.readers.options import CorpusOptions, ObservationOptions, workflow_keys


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


@pytest.mark.parametrize(("options", "reader"), [(CorpusOptions, read_corpus), (ObservationOptions, read_observations)])
def test_every_keyword_is_declared(options, reader):
    assert set(workflow_keys(options)) == set(inspect.signature(reader).parameters) - {"source", "client"}


@pytest.mark.parametrize("maker", [Corpus.from_texts, Corpus.from_counts])
def test_the_constructors_have_the_defaults_of_the_reader(maker):
    own, readers = (inspect.signature(function).parameters for function in (maker, read_corpus))
    shared = own.keys() & readers.keys() - {"metadata"}
    assert {name: own[name].default for name in shared} == {name: readers[name].default for name in shared}


def test_a_keyword_without_effect_is_pointed_out(news):
    with pytest.warns(DataWarning, match="sheet= .* no effect"):
        corpus = read_corpus(news, epoch="year", sheet="First")
    with pytest.warns(DataWarning, match="text= .* no effect"):
        read_corpus_like(corpus, corpus.reading, corpus.epochs, text="body")
    with pytest.warns(DataWarning, match="min_length= applies only to text"):
        Corpus.from_counts([[1], [2]], ["tax"], [0, 1], epoch=1, min_length=5)
    with pytest.raises(InputError, match="Did you mean text="):
        read_corpus_like(news, corpus.reading, corpus.epochs, txt="body")
    with pytest.raises(InputError, match="phrases must be True or False"):
        read_corpus(news, phrases="no")


def test_only_the_flags_given_become_keywords():
    args = parse(input_options.add_corpus_options, "--text a --month-first --metadata b,c --no-keep-text")
    expected = {"text": ["a"], "day_first": False, "metadata": ["b", "c"], "keep_text": False}
    assert input_options.corpus_options(args) == expected
    args = parse(input_options.add_observation_options, "--columns a,b --decimal ,")
    assert input_options.observation_options(args) == {"columns": ["a", "b"], "decimal": ","}
