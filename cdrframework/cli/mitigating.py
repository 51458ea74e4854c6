"""`cdr mitigate`: one value, or a table of them."""

from typing import Any

import click

from cdrframework.cli.shared_options import (
    more_observables,
    qubit_zero_option,
    references_option,
    running_options,
    with_options,
)
from cdrframework.errors import CDRError


@with_options(running_options())
@click.command(params=[more_observables(), references_option()])
@click.argument("circuit", type=click.Path(), nargs=-1, required=True)
@click.argument("observable")
@qubit_zero_option
def mitigate(
    circuit: tuple[str, ...],
    observable: str,
    more: tuple[str, ...],
    references: tuple[tuple[str, str], ...],
    qubit_zero: str,
) -> None:
    """Mitigate one expectation value, or a table of them on one bill.

    Each CIRCUIT is an OpenQASM 2, OpenQASM 3 or QPY file, or OpenQASM text. OBSERVABLE is a file, or text such as
    "0.5 Z0 Z1 - X2". Put -- before text that starts with a minus.
    """
    from cdrframework.cli.choices import Choices
    from cdrframework.cli.observable import layout_notices, named, on_all_wires, read_for_widths
    from cdrframework.cli.output import chatter_to_stderr, report
    from cdrframework.measuring.placement import widths_for
    from cdrframework.readers.circuits import read_circuit

    choices = Choices.current("generator", "simulator", "executor", "ansatz")
    circuits, texts = list(map(read_circuit, circuit)), (observable, *more)
    operators = [read_for_widths(text, widths_for(circuits[0]), qubit_zero) for text in texts]
    asked: tuple[Any, Any] = named(circuit, circuits, by_text=False), named(texts, operators, by_text=True)
    for notice in layout_notices(*asked):
        click.echo(notice, err=True)
    if not (is_table := len(circuits) > 1 or bool(more)):
        asked = circuits[0], on_all_wires(circuits[0], operators[0])
    known = [(read_circuit(reference), _numbers(values)) for reference, values in references] or None
    with chatter_to_stderr(), choices.mitigator(None) as mitigator:
        run = mitigator.mitigate_many if is_table else mitigator.mitigate
        outcome = mitigator.plan(*asked, references=known) if choices.dry_run else run(*asked, references=known)
    report(outcome, choices, choices.describe_executor())


def _numbers(text: str) -> list[float]:
    try:
        return [float(number) for number in text.split(",")]
    except ValueError:
        raise CDRError(f"--reference takes a circuit and its exact values, such as 0.5,-0.25, not {text!r}.") from None
