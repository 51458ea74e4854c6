"""The picture on the method page, from that page's own code."""

import re
from pathlib import Path

from matplotlib.figure import Figure

from cdrframework import plots

DOCS = Path(__file__).parents[1]

if __name__ == "__main__":
    page = {}
    exec(re.search(r"```python\n(.*?)```", (DOCS / "method.md").read_text(encoding="utf-8"), re.DOTALL)[1], page)
    figure = Figure(figsize=(9, 3.6), layout="constrained")
    for draw, ax in zip((plots.plot_training, plots.plot_noise), figure.subplots(1, 2), strict=True):
        draw(page["result"], ax)
    figure.savefig(DOCS / "images" / "worked_example.png", dpi=90)
