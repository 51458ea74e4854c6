"""An example plugin for cdrframework."""

from cdr_maxcut.maxcut import MaxCutQAOA
from cdr_maxcut.median_ratio import MedianRatio
from cdrframework import hookimpl

__all__ = ["MaxCutQAOA", "MedianRatio"]


@hookimpl
def cdr_extensions() -> dict[str, type]:
    return {"maxcut-qaoa": MaxCutQAOA, "median-ratio": MedianRatio}
