"""What a type checker and an editor see of the public functions."""

import inspect
import subprocess
import sys

import pytest

import dnrm
from dnrm.api.keywords import FitKeywords, ResumeKeywords, UpdateKeywords
from dnrm.core.sampling_options import FIT, UPDATE
from dnrm.data.readers.options import NewDataOptions
from manual.examples import ROOT


def keywords(function):
    parameters = inspect.signature(function).parameters.values()
    return {parameter.name for parameter in parameters if parameter.kind is parameter.KEYWORD_ONLY}


def test_mypy_passes_a_users_script_and_catches_its_mistakes():
    """It runs from the root, to share the cache of `make lint`."""
    command = [sys.executable, "-m", "mypy", "tests/manual/typed_script.py"]
    checked = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert checked.returncode == 0, checked.stdout + checked.stderr


@pytest.mark.parametrize(
    ("function", "typed"), [(dnrm.fit, FitKeywords), (dnrm.resume, ResumeKeywords), (dnrm.update, UpdateKeywords)]
)
def test_the_overloads_have_the_functions_keywords(function, typed):
    assert typed.__annotations__.keys() - NewDataOptions.__annotations__.keys() == keywords(function)


def test_each_keyword_of_sampling_has_a_flag_and_a_key_in_workflows():
    where = {"workers", "client", "progress"}
    assert keywords(dnrm.fit) - where - {"store", "overwrite"} == FIT.keys()
    assert keywords(dnrm.update) - where == UPDATE.keys()
