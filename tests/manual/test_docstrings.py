"""Every public name documents its parameters and has an example, and every example runs."""

import doctest
import importlib
import inspect
import pkgutil
import re
from operator import attrgetter

import matplotlib
import matplotlib.pyplot as plt
import pytest

import dnrm
from releases.make_fixtures import surface

matplotlib.use("agg")

MODULES = [importlib.import_module(found.name) for found in pkgutil.walk_packages(dnrm.__path__, "dnrm.")]
# Users get these from a function. Their docstrings describe their attributes, and not how to build one.
RESULTS = {"Corpus", "Diagnostics", "MixtureRun", "Score", "TopicRun", "Measure", "Moments", "SliceDraw", "Term"}


def docstrings(owner):
    return [test for test in doctest.DocTestFinder().find(owner) if test.examples]


def follow(test, names):
    """Run a docstring's example, and return the names that it leaves."""
    test.globs, report = test.globs | names, []
    doctest.DocTestRunner(verbose=False).run(test, out=report.append, clear_globs=False)
    plt.close("all")
    assert not report, "".join(report)
    return test.globs


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="module")
def after_class_example():
    return {kind: follow(docstrings(kind)[0], {}) for kind in (dnrm.TopicRun, dnrm.MixtureRun)}


@pytest.mark.parametrize("kind", [dnrm.TopicRun, dnrm.MixtureRun])
def test_the_examples_of_a_runs_methods(kind, after_class_example):
    for test in [test for base in kind.__mro__[1:-1] for test in docstrings(base)] + docstrings(kind)[1:]:
        follow(test, after_class_example[kind])


def test_the_examples_of_plots(after_class_example):
    run, mixture = (names["run"] for names in after_class_example.values())
    for test in docstrings(dnrm.plots.runs) + docstrings(dnrm.plots.comparisons):
        follow(test, {"dnrm": dnrm, "run": run, "mixture": mixture})


def test_all_other_examples():
    """The example of a method may go on from that of its class."""
    done = {kind.__module__ for kind in (*dnrm.TopicRun.__mro__, dnrm.MixtureRun)} | {
        "dnrm.plots.runs",
        "dnrm.plots.comparisons",
    }
    left = {}
    for test in (test for module in MODULES if module.__name__ not in done for test in docstrings(module)):
        left[test.name] = follow(test, left.get(test.name.rpartition(".")[0], {}))
    assert len(left) > 90


def described(docstring):
    """The names that head the entries of its section of parameters."""
    section = re.search(r"^Parameters\n-+\n(.*?)(?=^\w[\w ]*\n-+$|\Z)", docstring, re.MULTILINE | re.DOTALL)
    heads = re.findall(r"^\S[^:\n]*", section[1] if section else "", re.MULTILINE)
    return set(re.findall(r"\w+", " ".join(heads)))


def test_every_public_name_has_its_parameters_and_an_example():
    faults = []
    for name, parameters in surface()["names"].items():
        value = attrgetter(name)(dnrm)
        if parameters is None or not getattr(value, "__module__", "").startswith("dnrm"):
            continue  # an attribute, or a method of Python's tuples
        if inspect.isclass(value) and issubclass(value, Exception):
            continue  # users catch these, and never build one
        if name == "Observations.from_reading":
            continue  # it serves dnrm's readers, and the manual does not offer it
        docstring = inspect.getdoc(value) or ""
        wanted = set() if value.__name__ in RESULTS else {parameter[0] for parameter in parameters} - {"self"}
        if missing := wanted - described(docstring):
            faults.append(f"{name} does not describe {sorted(missing)}")
        if ">>>" not in docstring:
            faults.append(f"{name} has no example")
    assert not faults, "\n".join(faults)
