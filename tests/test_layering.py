"""Imports run one way, classes keep their private parts, and whatever is imported is declared."""

import ast
import re
import sys
import tomllib
from collections import defaultdict
from graphlib import CycleError, TopologicalSorter
from importlib.metadata import packages_distributions
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
# From the bottom up. A layer imports only from those before it.
LAYERS = ["errors", "core", "theory", "data", "store", "engine", "process", "posterior", "output", "run"]
LAYERS += ["topics", "mixture", "api", "plots", "workflow", "cli", "__main__"]
NAMED_TUPLE = {"_asdict", "_field_defaults", "_fields", "_make", "_replace"}
# Numba offers no public way to give a kernel another cache.
NUMBA_INTERNALS = {"nrm_kernels.core.cache": {"_rebuild", "_reduce"}, "nrm_kernels.core.jit": {"_cache"}}


def read_source():
    """Each module's syntax tree by its name. A folder's own module is `folder.__init__`."""
    files = [
        (base, path)
        for base, name in ((ROOT, "nrm_kernels"), (ROOT / "pipeline", "dnrm"))
        for path in (base / name).rglob("*.py")
    ]
    return {
        ".".join(path.relative_to(base).with_suffix("").parts): ast.parse(path.read_bytes()) for base, path in files
    }


SOURCE = read_source()
# Where each public name lives, so that `dnrm.fit` counts as an import of its module.
HOMES = {
    alias.name: f"dnrm.{node.module or alias.name}"
    for node in ast.parse((ROOT / "pipeline/dnrm/__init__.pyi").read_bytes()).body
    if isinstance(node, ast.ImportFrom)
    for alias in node.names
}


def imported_names(module, tree):
    """The full names that a module imports anywhere, even in a function or for type checkers."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            origin = [*module.split(".")[: -node.level], *filter(None, [node.module])]
            yield from (".".join([*origin, alias.name]) for alias in node.names)
        elif isinstance(node, ast.Attribute) and isinstance(node.value, ast.Name) and node.value.id == "dnrm":
            yield f"dnrm.{node.attr}"


def imports(source):
    """Pairs of our own modules: one, and another that it imports."""
    for module, tree in source.items():
        for name in imported_names(module, tree):
            name = HOMES.get(name.removeprefix("dnrm."), name) if name.startswith("dnrm.") else name
            parent = name.rpartition(".")[0]
            found = [each for each in (name, f"{name}.__init__", parent, f"{parent}.__init__") if each in source]
            if found and found[0] not in (module, "dnrm.__init__"):
                yield module, found[0]


def upward_imports(source):
    def height(module):
        package, layer, *_ = module.split(".")
        return LAYERS.index(layer) if package == "dnrm" else -1

    for module, other in imports(source):
        leans_on_theory = other.startswith("dnrm.theory") and height(other) != height(module) < LAYERS.index("process")
        if height(other) > height(module) or leans_on_theory:
            yield f"{module} imports {other}"


def cycles(source):
    """Within each folder, its modules and its subfolders, each taken whole, must have an order."""
    needs = defaultdict(set)
    for pair in imports(source):
        paths = [module.split(".") for module in pair]
        fork = next(depth for depth, (ours, theirs) in enumerate(zip(*paths, strict=False), 1) if ours != theirs)
        importer, imported = (".".join(path[:fork]) for path in paths)
        needs[importer].add(imported)
    try:
        TopologicalSorter(needs).prepare()
    except CycleError as error:
        yield " < ".join(error.args[1])


def private_reads(source):
    """A private attribute is for its own object, and for the module that defines its class."""
    for module, tree in source.items():
        classes = [node for node in ast.walk(tree) if isinstance(node, ast.ClassDef)]
        own = NAMED_TUPLE | NUMBA_INTERNALS.get(module, set()) | {name for node in classes for name in members(node)}
        for node in ast.walk(tree):
            if isinstance(node, ast.Attribute) and is_private(node.attr) and node.attr not in own:
                if ast.unparse(node.value) not in ("self", "cls", "super()"):
                    yield f"{module} reads {ast.unparse(node)}"
            elif isinstance(node, ast.ImportFrom) and node.module:
                yield from (f"{module} imports {alias.name}" for alias in node.names if is_private(alias.name))


def is_private(name):
    return name.startswith("_") and not name.endswith("__")


def members(definition):
    for node in ast.walk(definition):
        if isinstance(node, ast.FunctionDef):
            yield node.name
        elif isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store):
            yield node.id
        elif isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Store) and ast.unparse(node.value) == "self":
            yield node.attr


def undeclared_imports(source):
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    extras = [listed for name, listed in project["optional-dependencies"].items() if name not in ("dev", "bench")]
    declared = {normal(line) for listed in (project["dependencies"], *extras) for line in listed}
    providers, ours = packages_distributions(), {"dnrm", "nrm_kernels", *sys.stdlib_module_names}
    for module, tree in source.items():
        for package in {name.partition(".")[0] for name in imported_names(module, tree)} - ours:
            if declared.isdisjoint(map(normal, providers.get(package, [package]))):
                yield f"{module} imports {package}"


def normal(requirement):
    return re.match(r"[\w-]+", requirement)[0].lower().replace("_", "-")


@pytest.mark.parametrize("faults", [upward_imports, cycles, private_reads, undeclared_imports])
def test_the_source_has_no(faults):
    assert sorted(set(faults(SOURCE))) == []


@pytest.mark.parametrize(
    ("faults", "files"),
    [
        (upward_imports, {"dnrm.store.a": "def f():\n from dnrm.engine.b import g", "dnrm.engine.b": ""}),
        (upward_imports, {"dnrm.output.a": "import dnrm\ndnrm.fit", "dnrm.api.fitting": ""}),
        (upward_imports, {"nrm_kernels.a": "from dnrm import errors", "dnrm.errors": ""}),
        (cycles, {"dnrm.data.a": "if TYPE_CHECKING:\n from .b import B", "dnrm.data.b": "import dnrm.data.a"}),
        (cycles, {"p.x.a": "import p.y.a", "p.y.a": "", "p.y.b": "import p.x.b", "p.x.b": ""}),
        (private_reads, {"dnrm.output.a": "class A:\n def f(self, run):\n  return run._store"}),
        (private_reads, {"dnrm.output.a": "from dnrm.api.fitting import _begin"}),
        (undeclared_imports, {"dnrm.output.a": "from pytest import fixture"}),
    ],
)
def test_each_kind_of_fault_is_seen(faults, files):
    assert list(faults({name: ast.parse(code) for name, code in files.items()}))
