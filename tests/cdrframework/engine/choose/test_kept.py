import pytest

from cdrframework.engine.choose.simulations import _most_affordable


@pytest.mark.parametrize(("limit", "kept"), [(5000, 2000), (1600, 1600), (100, 86), (1, 1), (-1, 0)])
def test_the_most_rotations_are_found_with_few_questions(limit, kept):
    asked = []
    assert _most_affordable(2000, lambda count: asked.append(count) or count <= limit) == kept
    assert len(asked) <= 6
