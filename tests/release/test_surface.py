"""Whatever a release offered is still there, and is called in the same way."""

import json
from pathlib import Path

import pytest

from tests.release.surface import surface

RELEASES = sorted(Path(__file__).parent.glob("*/surface.json"))


@pytest.fixture(scope="module", params=RELEASES, ids=lambda path: path.parent.name)
def both(request):
    return json.loads(request.param.read_text()), surface()


@pytest.mark.parametrize("part", ["names", "flags"])
def test_nothing_is_gone(both, part):
    released, now = both
    assert len(released[part]) > 50
    assert set(released[part]) - set(now[part]) == set()


def test_registered_names_mean_the_same_classes(both):
    released, now = both
    assert released["plugins"].items() <= now["plugins"].items()


def test_arguments_keep_their_places_and_defaults_and_new_ones_are_optional(both):
    released, now = both
    for path, arguments in released["callables"].items():
        current = now["callables"][path]
        for name, old in arguments.items():
            assert name in current, (path, name)
            assert old["position"] in (None, current[name]["position"]), (path, name)
            assert old["default"] in ("required", current[name]["default"]), (path, name)
        assert all(current[name]["default"] != "required" for name in current.keys() - arguments.keys()), path


def test_subclasses_need_implement_nothing_more(both):
    released, now = both
    for path, methods in released["abstract"].items():
        assert set(now["abstract"][path]) <= set(methods), path
