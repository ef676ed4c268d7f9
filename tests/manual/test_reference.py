"""The manual names everything public, nothing that is gone, and links only to what exists."""

import dataclasses
import inspect
import re

import pytest

import dnrm
from dnrm import cli
from dnrm.topics.search.warmup import default_plan
from manual.examples import PAGES, ROOT

API = (ROOT / "docs" / "api.md").read_text("utf-8")
SECTIONS = dict(re.findall(r"^## (.+)\n((?:(?!## ).*\n)*)", API, re.MULTILINE))


def entries(*headings):
    """The names in the first column of these sections' tables, each with its arguments as written."""
    cells = re.findall(r"^\| (.+?) \|", "".join(SECTIONS[heading] for heading in headings), re.MULTILINE)
    return dict(re.findall(r"`([\w.]+)(?:\((.*?)\))?`", " ".join(cells)))


def public(kind):
    fields = [field.name for field in dataclasses.fields(kind)] if dataclasses.is_dataclass(kind) else []
    return {name for name in [*dir(kind), *fields] if not name.startswith("_")}


def check_arguments(function, written):
    parameters = inspect.signature(function).parameters
    takes_more = any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters.values())
    for name, default in re.findall(r"(\w+)(?:=([^,]*))?", written):
        assert name in parameters or takes_more, f"{function.__name__} takes no {name}"
        if default:
            assert eval(default) == parameters[name].default, f"{function.__name__} has another default for {name}"


def test_every_public_name_is_listed_as_it_is_called():
    listed = entries("Data", "Models", "Fitting", "Other results", "Theory and plots", "Errors")
    assert {name for name in listed if "." not in name} == set(dnrm.__all__) - {"TopicRun", "MixtureRun"}
    for name, written in listed.items():
        found = eval(f"dnrm.{name}")
        if written:
            check_arguments(found, written)


@pytest.mark.parametrize("kind", ["TopicRun", "MixtureRun"])
def test_every_method_of_a_run_is_listed_as_it_is_called(kind):
    listed, run = entries("Every run", f"`{kind}`"), getattr(dnrm, kind)
    assert listed.keys() == public(run)
    for name, written in listed.items():
        if written:
            check_arguments(getattr(run, name), written)


@pytest.mark.parametrize("kind", ["Score", "Diagnostics"])
def test_every_field_of_a_result_is_named(kind):
    (row,) = re.findall(rf"^\| `{kind}` .*", API, re.MULTILINE)
    assert public(getattr(dnrm, kind)) <= set(re.findall(r"`(\w+)", row))


@pytest.mark.parametrize(("module", "page"), [("plots", "analysis.md"), ("theory", "theory.md")])
def test_the_public_modules_have_pages_of_their_own(module, page):
    code = " ".join(re.findall(r"`([^`\n]+)`", (ROOT / "docs" / page).read_text("utf-8")))
    assert set(getattr(dnrm, module).__all__) <= set(re.findall(r"\w+", code))


def test_every_command_is_listed():
    assert re.findall(r"^\| `dnrm (\w+)", SECTIONS["Commands"], re.MULTILINE) == list(cli._COMMANDS)


def test_the_readme_lists_every_page():
    rows = re.findall(r"^\| .*", PAGES[0].read_text("utf-8"), re.MULTILINE)
    assert set(re.findall(r"\(docs/(\w+\.md)\)", " ".join(rows))) == {page.name for page in PAGES[1:]}


def test_the_architecture_names_every_folder_and_only_what_exists():
    page = (ROOT / "docs" / "architecture.md").read_text("utf-8")
    for path in re.findall(r"`([\w.]+/[\w./]*)`", page):
        assert (ROOT / path).exists() or (ROOT / "pipeline/dnrm" / path).exists(), path
    for base, package in (ROOT, "nrm_kernels/"), (ROOT / "pipeline/dnrm", ""):
        for module in base.glob(f"{package}*/**/__init__.py"):
            assert f"`{module.parent.relative_to(base).as_posix()}/`" in page
    places = re.findall(r"^\| .+\? \| `(\S+)` \| `(\w+)`", page, re.MULTILINE)
    assert len(places) > 10
    for path, name in places:
        source = (ROOT if path.startswith("nrm_kernels") else ROOT / "pipeline/dnrm") / path
        assert re.search(rf"^(def|class) {name}\b", source.read_text("utf-8"), re.MULTILINE), name


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    prose = re.sub(r"```.*?```|`[^`]*`", "", page.read_text("utf-8"), flags=re.DOTALL)
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.+)", target.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", text.lower()).replace(" ", "-") for text in headings], path


def test_the_default_plan_is_stated_as_it_is():
    rows = re.findall(
        r"^\| `(\w+)` \| (\d+) \| (\d+) \| (\d+) \|", (ROOT / "docs" / "settings.md").read_text("utf-8"), re.M
    )
    for column, n_tokens in enumerate([299_999, 300_000, 5_000_000], 1):
        plan = dataclasses.asdict(default_plan(dnrm.TopicModel(), n_tokens, thorough=False))
        assert {row[0]: int(row[column]) for row in rows} | {"seed": 0} == plan
