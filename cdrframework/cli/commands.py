"""The subcommands."""

import warnings
from pathlib import Path
from typing import Any

import click

from cdrframework.cli.mitigating import mitigate
from cdrframework.cli.offline import export, finish
from cdrframework.cli.shared_options import output_options, qubit_zero_option, with_options
from cdrframework.errors import CDRError


def _show_plainly(
    message: Warning | str, category: type[Warning], filename: str, lineno: int, file: Any = None, line: Any = None
) -> None:
    click.echo(f"Warning: {message}", err=True)


class _Main(click.Group):
    def invoke(self, ctx: click.Context) -> Any:
        try:
            with warnings.catch_warnings():
                warnings.showwarning = _show_plainly
                return super().invoke(ctx)
        except CDRError as error:
            raise click.ClickException("\n".join([str(error), *getattr(error, "__notes__", ())])) from None
        except KeyboardInterrupt as interruption:
            for note in getattr(interruption, "__notes__", ()):
                click.echo(note, err=True)
            raise


class _Problems(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        from cdrframework.extension import registry

        return registry.installed().names("problem")

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command:
        from cdrframework.cli.problems import problem_command

        return problem_command(cmd_name)


@click.group("cdr", cls=_Main, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110})
@click.version_option(package_name="cdrframework")
def main() -> None:
    """Clifford Data Regression: mitigated expectation values, with error bars."""


main.add_command(_Problems("run", help="Solve a registered problem, such as ising-qaoa."))
main.add_command(mitigate)
main.add_command(export)
main.add_command(finish)


@with_options(output_options())
@main.command()
@click.argument("store", type=click.Path(path_type=Path))
@click.option("--run", "name", metavar="NAME", help="Which run, where the store has several.")
@click.option(
    "--observable",
    "observables",
    multiple=True,
    help="A new observable for the stored shots, as a file or text. Repeat it for each column of the table.",
)
@qubit_zero_option
def show(store: Path, name: str | None, observables: tuple[str, ...], qubit_zero: str) -> None:
    """Print, plot or report a stored run; refit it with --ansatz, or ask it an --observable. It needs no device."""
    from cdrframework.cli.choices import Choices
    from cdrframework.cli.observable import named, read_for_widths
    from cdrframework.cli.output import chatter_to_stderr, report
    from cdrframework.data.dataset import widths_of
    from cdrframework.steps import mitigate_data
    from cdrframework.stored_run import load_run

    choices = Choices.current("ansatz")
    with chatter_to_stderr():
        run, ansatz = load_run(store, name), choices.plugin("ansatz", None)
        if observables:
            operators = [read_for_widths(text, widths_of(run.data), qubit_zero) for text in observables]
            outcome: Any = mitigate_data(run.data, named(observables, operators, by_text=True), ansatz=ansatz)
        else:
            run = run if ansatz is None else run.refit(ansatz)
            outcome = run.solution or run.table or (run.results if len(run.results) > 1 else run.results[0])
    report(outcome, choices, None)


@main.command()
@click.argument("name", required=False)
def plugins(name: str | None) -> None:
    """List the installed plugins, or the options of one."""
    from cdrframework.cli.listing import describe_plugin, list_plugins

    click.echo(list_plugins() if name is None else describe_plugin(name))
