"""One declaration gives an option its keyword, check, flag and help; and lists on the command line take spaces."""

import inspect
import shlex
from typing import Annotated, TypedDict, Unpack

import pytest

import dnrm
from dnrm import cli
from dnrm.cli.fitting import DOCUMENTS
from dnrm.cli.flags import Flags
from dnrm.cli.parser import CommandParser
from dnrm.core.options import Option, declared, descriptions, takes
from dnrm.data.options import CorpusOptions, ObservationOptions
from dnrm.posterior.options import EffectOptions


class Passages(TypedDict, total=False):
    passage_words: Annotated[int | None, Option(200, within="[1, inf)")]
    """About how many words a passage has. The last may have fewer."""


@takes(Passages)
def cut(text, **options: Unpack[Passages]):
    """Cut a text.

    Parameters
    ----------
    **options
        See `Passages`.

    Returns
    -------
    dict
    """
    return options


def test_a_declaration_gives_a_keyword_with_its_default_check_and_description():
    assert str(inspect.signature(cut)) == "(text, *, passage_words: int | None = 200)"
    assert "passage_words\n    About how many words a passage has. The last may have fewer.\n\nReturns" in cut.__doc__
    assert [cut(""), cut(text="", passage_words=None)] == [{"passage_words": 200}, {"passage_words": None}]
    with pytest.raises(dnrm.InputError, match="passage_words must be a whole number of at least 1, not 0"):
        cut("", passage_words=0)
    with pytest.raises(TypeError, match=r"'passage_word'\. Did you mean 'passage_words'"):
        cut("", passage_word=5)


def test_a_declaration_gives_a_flag_with_its_help():
    parser, flags = CommandParser(), Flags("cutting", Passages)
    flags.add_to(parser)
    assert flags.given(parser.parse_args([])) == {}
    assert flags.given(parser.parse_args(["--passage-words", "50"])) == {"passage_words": 50}
    assert "--passage-words N about how many words a passage has (default: 200)" in " ".join(
        parser.format_help().split()
    )


@pytest.mark.parametrize("kind", [dnrm.TopicModel, dnrm.MixtureModel, CorpusOptions, ObservationOptions])
def test_every_option_is_described(kind):
    assert descriptions(kind).keys() == declared(kind).keys()


@pytest.mark.parametrize(
    ("function", "command", "without_flag"),
    [
        (dnrm.read_corpus, "fit", {"client"}),
        (dnrm.TopicModel, "fit", {"priors"}),
        (dnrm.fit, "fit", {"client", "store"}),
        (dnrm.read_observations, "mixture", set()),
        (dnrm.MixtureModel, "mixture", {"priors", "base"}),
        (dnrm.resume, "resume", {"client"}),
        (dnrm.update, "update", {"client"}),
        *((getattr(dnrm.TopicRun, name), name, set()) for name in ("effects", "regress", "report", "export")),
        (dnrm.TopicRun.publish, "publish", set()),
    ],
)
def test_every_keyword_has_a_flag(function, command, without_flag, capsys):
    with pytest.raises(SystemExit):
        cli.main([command, "--help"])
    shown = capsys.readouterr().out.replace(",", " ").split()
    keywords = {each.name for each in inspect.signature(function).parameters.values() if each.kind is each.KEYWORD_ONLY}
    assert {name for name in keywords if f"--{name.replace('_', '-')}" not in shown} == without_flag


@pytest.fixture
def parse(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in "a.csv", "b.csv", "run.zarr", "year":
        (tmp_path / name).touch()
    return lambda line: cli._parser(words := shlex.split(line)).parse_args(words)


@pytest.mark.parametrize(
    ("line", "metadata", "inputs"),
    [
        ("fit a.csv -o s --metadata x y", ["x", "y"], ["a.csv"]),
        ("fit a.csv -o s --metadata x,y z --metadata w", ["x", "y", "z", "w"], ["a.csv"]),
        ("fit a.csv -o s --metadata x, y", ["x", "y"], ["a.csv"]),
        ("fit a.csv -o s --metadata 'birth year' 'x, y'", ["birth year", "x", "y"], ["a.csv"]),
        ("fit a.csv -o s --metadata x year", ["x", "year"], ["a.csv"]),
        ("fit --metadata x a.csv -o s", ["x"], ["a.csv"]),
        ("fit -o s --metadata x y a.csv", ["x", "y"], ["a.csv"]),
        ("fit --metadata x a.csv b.csv -o s", ["x"], ["a.csv", "b.csv"]),
        ("fit --metadata year a.csv -o s", ["year"], ["a.csv"]),
        ("fit --metadata x year -o s", ["x"], ["year"]),
        ("fit --metadata x y missing.csv -o s", ["x", "y"], ["missing.csv"]),
        ("fit --metadata x '?.csv' b.csv -o s", ["x"], ["?.csv", "b.csv"]),
        ("fit --metadata x s3://news/a.csv b.csv -o s", ["x"], ["s3://news/a.csv", "b.csv"]),
        ("fit --metadata=x missing.csv b.csv -o s", ["x"], ["missing.csv", "b.csv"]),
        ("fit -o s --metadata x y -- -a.csv", ["x", "y"], ["-a.csv"]),
        ("update --metadata x y run.zarr a.csv", ["x", "y"], ["a.csv"]),
        ("update run.zarr --metadata x y a.csv", ["x", "y"], ["a.csv"]),
        ("update run.zarr --metadata x y --keep 2 a.csv", ["x", "y"], ["a.csv"]),
        ("update run.zarr --refresh --metadata x y", ["x", "y"], []),
    ],
)
def test_a_list_is_told_from_the_inputs(parse, line, metadata, inputs, capsys):
    args = parse(line)
    assert (DOCUMENTS.given(args), args.inputs, capsys.readouterr().err) == ({"metadata": metadata}, inputs, "")


def test_a_word_that_could_be_either_is_pointed_out(parse, capsys):
    assert parse("fit --metadata x year a.csv -o s").inputs == ["year", "a.csv"]
    assert "Took 'year' as the file or folder" in capsys.readouterr().err
    assert DOCUMENTS.given(parse("fit --metadata x --metadata year a.csv -o s")) == {"metadata": ["x", "year"]}


@pytest.mark.parametrize(
    "line",
    [
        "effects run.zarr party --controls age year",
        "effects run.zarr --controls age year party",
        "effects --controls age,year run.zarr party",
        "effects --controls age run.zarr --controls year party",
    ],
)
def test_a_list_leaves_a_command_the_words_that_it_needs(parse, line):
    args = parse(line)
    given = Flags("", EffectOptions).given(args)
    assert (args.store, args.column, given) == ("run.zarr", "party", {"controls": ["age", "year"]})


def test_only_the_flags_given_become_keywords(parse):
    args = parse("fit --text title 'Why, and how?' a.csv -o s --month-first --no-keep-text --max-share .5")
    expected = {"text": ["title", "Why, and how?"], "day_first": False, "keep_text": False, "max_share": 0.5}
    assert DOCUMENTS.given(args) == expected
    args = parse("mixture --kinds n=count k=binary --censored t=low:high a.csv -o s --decimal ,")
    expected = {"kinds": {"n": "count", "k": "binary"}, "censored": {"t": ["low", "high"]}, "decimal": ","}
    assert Flags("", ObservationOptions).given(args) == expected
    args = parse("fit --keywords war=army,navy trade=tax a.csv -o s --topics auto")
    expected = {"keywords": {"war": ["army", "navy"], "trade": ["tax"]}, "topics": "auto"}
    assert Flags("", dnrm.TopicModel).given(args) == expected
    with pytest.raises(dnrm.InputError, match="'war' comes twice"):
        Flags("", dnrm.TopicModel).given(parse("fit a.csv -o s --keywords war=army --keywords war=navy"))
