import pytest

from cdrframework.engine.prepare.source import Source


@pytest.fixture(autouse=True, scope="module")
def as_written():
    """These tests judge a correction on gates that were chosen to be hard for it. Shortening would ease them."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Source, "shortened", lambda source, qubits: source)
        yield
