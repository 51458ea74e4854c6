"""The rules of docs/architecture.md on who imports whom."""

import ast
import importlib
from graphlib import TopologicalSorter

from tests.shared_data import ROOT

STAGES = ["design", "share", "train", "measure", "infer", "decide"]
TREES = {
    ".".join(path.relative_to(root).with_suffix("").parts).removesuffix(".__init__"): ast.parse(path.read_bytes())
    for root, package in ((ROOT, "cdrframework"), (ROOT / "plugins", "cdrplugins"), (ROOT / "plugins/example", "cdr_*"))
    for path in root.glob(f"{package}/**/*.py")
}


def imports_in(node, with_annotations=True):
    """Each module with the name that is taken from it, also inside functions."""
    if isinstance(node, ast.Import):
        yield from ((alias.name, None) for alias in node.names)
    elif isinstance(node, ast.ImportFrom):
        assert not node.level
        yield from ((node.module, alias.name) for alias in node.names)
    elif with_annotations or not (isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING"):
        for child in ast.iter_child_nodes(node):
            yield from imports_in(child, with_annotations)


def own_modules(imports):
    return {f"{module}.{name}" if f"{module}.{name}" in TREES else module for module, name in imports} & TREES.keys()


def test_plugins_use_only_public_names_and_the_framework_uses_no_plugin():
    ours, theirs = set(), set()
    for module, tree in TREES.items():
        (ours if module.startswith("cdrframework") else theirs).update(imports_in(tree))
    assert not [module for module, _ in ours if module.startswith("cdrplugins")]
    used = {(module, name) for module, name in theirs if module.startswith("cdrframework")}
    assert len(used) > 20
    for module, name in used:
        assert name in importlib.import_module(module).__all__


def test_no_stage_imports_a_later_one_even_through_other_modules():
    def rank(module):
        return next((n for n, stage in enumerate(STAGES) if module.startswith(f"cdrframework.engine.{stage}.")), -1)

    assert {path.parent.name for path in ROOT.glob("cdrframework/engine/*/__init__.py")} == set(STAGES)
    direct = {module: own_modules(imports_in(tree)) for module, tree in TREES.items()}
    at_run_time = {module: own_modules(imports_in(tree, with_annotations=False)) for module, tree in TREES.items()}
    for module in (one for one in TREES if rank(one) >= 0):
        reached, new = set(), direct[module]
        while new:
            reached |= new
            new = set().union(*map(at_run_time.get, new)) - reached
        assert not [other for other in reached if rank(other) > rank(module)], module


def test_no_imports_run_in_a_circle():
    graph = {module: own_modules(imports_in(tree, with_annotations=False)) for module, tree in TREES.items()}
    assert len(list(TopologicalSorter(graph).static_order())) == len(TREES) > 200
