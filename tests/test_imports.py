"""The rules of docs/architecture.md on who imports whom."""

import ast
import importlib
from graphlib import TopologicalSorter

import pytest

from tests.shared_data import ROOT

STEPS = ["prepare", "choose", "measure", "learn", "correct"]
TREES = {
    ".".join(path.relative_to(root).with_suffix("").parts).removesuffix(".__init__"): ast.parse(path.read_bytes())
    for root, package in ((ROOT, "cdrframework"), (ROOT / "plugins", "cdrplugins"), (ROOT / "plugins/example", "cdr_*"))
    for path in root.glob(f"{package}/**/*.py")
}


def imports_in(node):
    """Each module with the name that is taken from it, also inside functions and for annotations.

    The one-line conveniences `report` and `plot` are left out.
    """
    if isinstance(node, ast.Import):
        yield from ((alias.name, None) for alias in node.names)
    elif isinstance(node, ast.ImportFrom):
        assert not node.level
        yield from ((node.module, alias.name) for alias in node.names)
    elif not (isinstance(node, ast.FunctionDef) and node.name in ("report", "plot") and len(node.body) == 3):
        for child in ast.iter_child_nodes(node):
            yield from imports_in(child)


def own_modules(imports):
    return {f"{module}.{name}" if f"{module}.{name}" in TREES else module for module, name in imports} & TREES.keys()


# The package itself imports its names only when they are first used.
GRAPH = {module: own_modules(imports_in(tree)) - {"cdrframework"} for module, tree in TREES.items()}


def test_plugins_use_only_public_names_and_the_framework_uses_no_plugin():
    ours, theirs = set(), set()
    for module, tree in TREES.items():
        (ours if module.startswith("cdrframework") else theirs).update(imports_in(tree))
    assert not [module for module, _ in ours if module.startswith("cdrplugins")]
    used = {(module, name) for module, name in theirs if module.startswith("cdrframework")}
    assert len(used) > 20
    for module, name in used:
        assert name in importlib.import_module(module).__all__


def reached_from(module):
    reached, new = set(), GRAPH[module]
    while new:
        reached |= new
        new = set().union(*map(GRAPH.get, new)) - reached
    return reached


def test_no_step_imports_a_later_one_even_through_other_modules():
    def rank(module):
        return next((n for n, step in enumerate(STEPS) if module.startswith(f"cdrframework.engine.{step}.")), -1)

    assert {path.parent.name for path in ROOT.glob("cdrframework/engine/*/__init__.py")} == set(STEPS)
    for module in (module for module in TREES if rank(module) >= 0):
        assert not [other for other in reached_from(module) if rank(other) > rank(module)], module


@pytest.mark.parametrize(
    ("values", "unknown_to_them"),
    [
        ("results", ("engine", "report", "plots")),
        ("data", ("engine", "extension", "results", "store.run", "store.folder", "store.legacy")),
        ("noise", ("engine", "extension", "results", "data")),
        ("store", ("engine",)),
    ],
)
def test_plain_values_do_not_import_what_makes_them(values, unknown_to_them):
    modules = [module for module in TREES if module.startswith(f"cdrframework.{values}.")]
    reached = set().union(*map(reached_from, modules))
    assert len(modules) > 3
    assert not [module for module in reached if module.removeprefix("cdrframework.").startswith(unknown_to_them)]


def test_no_imports_run_in_a_circle():
    assert len(list(TopologicalSorter(GRAPH).static_order())) == len(TREES) > 200
