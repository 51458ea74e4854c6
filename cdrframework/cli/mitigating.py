"""`cdr mitigate`: one value, or a table of them."""

import os
from collections.abc import Sequence
from typing import Any

import click

from cdrframework.cli.shared_options import more_observables, running_options, with_options


@with_options(running_options())
@click.command(params=[more_observables()])
@click.argument("circuit", type=click.Path(), nargs=-1, required=True)
@click.argument("observable")
@click.option(
    "--qubit-zero",
    type=click.Choice(["right", "left"]),
    default="right",
    show_default=True,
    help="The end of a dense label such as ZZI that is qubit 0.",
)
def mitigate(circuit: tuple[str, ...], observable: str, more: tuple[str, ...], qubit_zero: str) -> None:
    """Mitigate one expectation value, or a table of them on one bill.

    Each CIRCUIT is an OpenQASM 2, OpenQASM 3 or QPY file, or OpenQASM text. OBSERVABLE is a file, or text such as
    "0.5 Z0 Z1 - X2". Put -- before text that starts with a minus.
    """
    from cdrframework.cli.choices import Choices
    from cdrframework.cli.observable import observable_for, on_all_wires
    from cdrframework.cli.output import chatter_to_stderr, report
    from cdrframework.readers.circuits import read_circuit

    choices = Choices.current("generator", "simulator", "executor", "ansatz")
    circuits, texts = list(map(read_circuit, circuit)), (observable, *more)
    operators = [observable_for(circuits[0], text, qubit_zero) for text in texts]
    if is_table := len(circuits) > 1 or bool(more):
        asked: tuple[Any, Any] = _named(circuit, circuits, by_text=False), _named(texts, operators, by_text=True)
    else:
        asked = circuits[0], on_all_wires(circuits[0], operators[0])
    with chatter_to_stderr(), choices.mitigator(None) as mitigator:
        run = mitigator.mitigate_many if is_table else mitigator.mitigate
        outcome = mitigator.plan(*asked) if choices.dry_run else run(*asked)
    report(outcome, choices, choices.describe_executor())


def _named(arguments: Sequence[str], things: Sequence[Any], *, by_text: bool) -> dict[Any, Any]:
    """By their files' names, where those tell them apart, and else by their places."""
    names = [
        os.path.basename(one) if os.path.exists(one) else one if by_text else place
        for place, one in enumerate(arguments)
    ]
    return dict(zip(names, things, strict=True) if len(set(names)) == len(names) else enumerate(things))
