"""The pinned versions agree with pyproject.toml. If a dependency has changed, run `make pins`."""

import re
import tomllib
from pathlib import Path

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name
from packaging.version import Version

import dnrm

ROOT = Path(__file__).parents[1]
SETTINGS = tomllib.loads((ROOT / "pyproject.toml").read_text())
PROJECT = SETTINGS["project"]


def applying(lines, python):
    environment = {"python_version": python, "python_full_version": f"{python}.0"}
    return [each for each in map(Requirement, lines) if not each.marker or each.marker.evaluate(environment)]


def pins(name, python):
    lines = [line for line in (ROOT / "pins" / name).read_text().splitlines() if not line.startswith("#")]
    assert [line for line in lines if not re.fullmatch(r"[\w.-]+==[\w.]+( ; [^/]+)?", line)] == []  # no URL or path
    return {pin.name: Version(str(pin.specifier).removeprefix("==")) for pin in applying(lines, python)}


def unmet(lines, pinned, python):
    for wanted in applying(lines, python):
        name = canonicalize_name(wanted.name)
        if name == "dnrm":
            for extra in wanted.extras:
                yield from unmet(PROJECT["optional-dependencies"][extra], pinned, python)
        elif name not in pinned or pinned[name] not in wanted.specifier:
            yield str(wanted)


@pytest.mark.parametrize("python", ["3.11", "3.12", "3.13", "3.14", "3.15"])
def test_all_that_make_installs_is_pinned_at_an_allowed_version(python):
    tools = SETTINGS["build-system"]["requires"] + SETTINGS["dependency-groups"]["installers"]
    assert list(unmet([*PROJECT["dependencies"], "dnrm[dev]", *tools], pins("tested.txt", python), python)) == []


def test_the_real_model_runs_on_the_tested_libraries():
    pinned, tested = pins("model.txt", "3.11"), pins("tested.txt", "3.11")
    wanted = [*PROJECT["dependencies"], "dnrm[embeddings]", *SETTINGS["dependency-groups"]["model"]]
    assert list(unmet(wanted, pinned, "3.11")) == [] and "torch" not in tested
    assert {name for name in pinned.keys() & tested.keys() if pinned[name] != tested[name]} <= {"mpmath", "setuptools"}


def test_the_oldest_pins_are_the_lower_bounds():
    pinned, lines = pins("oldest.txt", "3.11"), PROJECT["dependencies"] + PROJECT["optional-dependencies"]["sklearn"]
    assert list(unmet([*lines, "hypothesis", "openpyxl", "pytest"], pinned, "3.11")) == []
    for wanted in applying(lines, "3.11"):
        (lowest,) = (Version(bound.version) for bound in wanted.specifier if bound.operator == ">=")
        assert pinned[canonicalize_name(wanted.name)].release[:2] == (*lowest.release, 0)[:2], wanted


def test_the_version_is_the_same_everywhere():
    manifests = "".join(path.read_text() for path in (ROOT / "deploy" / "kubernetes").glob("*.yaml"))
    assert {PROJECT["version"], *re.findall(r"image: dnrm:(\S+)", manifests)} == {dnrm.__version__}
