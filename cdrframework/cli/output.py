"""Prints results and saves their pictures."""

import json
import sys
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, redirect_stdout
from functools import partial
from pathlib import Path
from typing import Any

import attrs
import click
import numpy as np

from cdrframework import plots
from cdrframework.cli.choices import Choices
from cdrframework.errors import CDRError
from cdrframework.report.contents import report_on
from cdrframework.results.plan import Plan
from cdrframework.results.result import Result
from cdrframework.results.solution import Solution
from cdrframework.results.table import Table
from cdrframework.results.validation import joined_validations


def chatter_to_stderr() -> AbstractContextManager[Any]:
    """What a plugin prints must not end up in the JSON."""
    return redirect_stdout(sys.stderr)


def report(
    outcome: Plan | Result | Solution | Table | Sequence[Result], choices: Choices, executor: str | None
) -> None:
    if isinstance(outcome, Sequence):
        content, text = {"results": [one.to_dict() for one in outcome]}, "\n\n".join(map(str, outcome))
    else:
        content, text = (
            attrs.asdict(outcome) if isinstance(outcome, Plan) else outcome.to_dict(),
            str(outcome),
        )
    click.echo(
        json.dumps(content | ({"executor": executor} if executor else {}))
        if choices.as_json
        else text + _checks(outcome)
    )
    if choices.report and not isinstance(outcome, Plan):
        report_on(outcome, choices.report)
    if choices.plot and not isinstance(outcome, Plan):
        _save(outcome[0] if isinstance(outcome, Sequence) else outcome, choices.plot)


def _checks(outcome: Plan | Result | Solution | Table | Sequence[Result]) -> str:
    parts = outcome if isinstance(outcome, Sequence) else [outcome]
    validation = joined_validations(part.validation for part in parts if not isinstance(part, Plan))
    return f"\n\n{validation}" if validation else ""


def _save(outcome: Result | Solution | Table, path: Path) -> None:
    from matplotlib.figure import Figure

    panels: list[Callable[[Any], Any]] = []
    if isinstance(outcome, Solution):
        first = outcome.instances[0]
        is_list = np.ndim(first.mitigated)
        panels.append(partial(plots.plot_spectrum, first) if is_list else partial(plots.plot_instances, outcome))
        outcome = first.results[0]
    if isinstance(outcome, Table):
        panels.append(partial(plots.plot_series, outcome))
        outcome = max((one for row in outcome.results for one in row), key=lambda one: one.interval[1] - one.value)
    if outcome.training.labels:
        panels.append(partial(plots.plot_training, outcome))
    if "noise" in outcome.diagnostics:
        panels.append(partial(plots.plot_noise, outcome))
    if "trace" in outcome.diagnostics:
        panels.append(partial(plots.plot_trace, outcome))
    if not panels:
        click.echo("The value is exact, so there is nothing to plot.", err=True)
        return
    figure = Figure(figsize=(4.6 * len(panels), 4.0), layout="constrained")
    for draw, ax in zip(panels, figure.subplots(1, len(panels), squeeze=False)[0], strict=True):
        draw(ax)
    try:
        figure.savefig(path, dpi=120)
    except OSError as error:
        raise CDRError(f"Cannot write the picture {path}: {error.strerror}.") from None
