import ast
from pathlib import Path

import pytest

from cdrplugins.ansatzes import twin

MAY_IMPORT = {
    "learning": {"constants", "learning"},
    "predicting": {"constants", "learning", "predicting"},
    "correcting": {"constants", "learning", "predicting", "correcting"},
}


def imported_by(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{path} has a relative import."
            yield from (f"{node.module}.{alias.name}" for alias in node.names)
        elif isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)


@pytest.mark.parametrize("part", MAY_IMPORT)
def test_a_part_imports_only_those_before_it(part):
    names = {name for path in (Path(twin.__file__).parent / part).glob("*.py") for name in imported_by(path)}
    prefix = f"{twin.__name__}."
    parts = {name.removeprefix(prefix).split(".")[0] for name in names if name.startswith(prefix)}
    assert part in parts and parts <= MAY_IMPORT[part]
