"""The options that `cdr run` and `cdr mitigate` have in common."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import click


class _Count(click.ParamType):  # type: ignore[type-arg]
    name = "count"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> int:
        try:
            if float(value).is_integer():
                return int(float(value))
        except ValueError:
            pass
        self.fail(f"{value!r} is not a whole number, such as 100000 or 1e5.", param, ctx)


def _writable(
    endings: tuple[str, ...], context: click.Context, option: click.Parameter, path: Path | None
) -> Path | None:
    if path is not None and path.suffix.lower() not in endings:
        raise click.BadParameter(f"The file must end in {' or '.join(endings)}.")
    if path is not None and not path.parent.is_dir():
        raise click.BadParameter(f"There is no folder {path.parent}.")
    return path


def output_options() -> list[click.Option]:
    return [
        click.Option(["--ansatz"], metavar="NAME", help="The map from noisy to exact values."),
        click.Option(
            ["--set", "settings"],
            multiple=True,
            metavar="KIND.OPTION=VALUE",
            help="An option of a plugin, such as generator.kept=28. 'cdr plugins NAME' lists them.",
        ),
        click.Option(["--json", "as_json"], is_flag=True, help="Print one JSON object and nothing else."),
        click.Option(
            ["--plot"],
            type=click.Path(dir_okay=False, path_type=Path),
            callback=partial(_writable, (".png", ".pdf", ".svg")),
            help="Save a picture.",
        ),
        click.Option(
            ["--report"],
            type=click.Path(dir_okay=False, path_type=Path),
            callback=partial(_writable, (".html", ".htm")),
            help="Write a report, as one HTML file.",
        ),
    ]


qubit_zero_option = click.option(
    "--qubit-zero",
    type=click.Choice(["right", "left"]),
    default="right",
    show_default=True,
    help="The end of a dense label such as ZZI that is qubit 0.",
)


def more_observables() -> click.Option:
    return click.Option(["--observable", "more"], multiple=True, help="One more observable, as a column of a table.")


def references_option() -> click.Option:
    return click.Option(
        ["--reference", "references"],
        type=(click.Path(), str),
        multiple=True,
        metavar="CIRCUIT VALUES",
        help="The same gates at other angles, with the exact value of each observable, separated by commas.",
    )


def running_options() -> list[click.Option]:
    return [
        click.Option(["--executor"], metavar="NAME", help="By default noisy-mps: simulated noise."),
        click.Option(["--noise"], metavar="NAME", help="For a simulation: ourense, a fake device, or a JSON file."),
        click.Option(["--backend"], metavar="NAME", help="Run on this IBM device, or a fake such as fake_torino."),
        click.Option(["--generator"], metavar="NAME", help="What chooses the training circuits."),
        click.Option(["--simulator"], metavar="NAME", help="What finds their exact values."),
        click.Option(["--shots"], type=_Count(), help="The whole bill for each value or table.  [default: 100000]"),
        click.Option(["--precision"], type=float, help="Stop at this standard deviation. --shots is then the cap."),
        click.Option(["--top-up"], is_flag=True, help="Count what a smaller run in the store has paid for."),
        click.Option(["--shots-per-circuit"], type=_Count(), help="Instead: for each circuit and setting."),
        click.Option(["--noise-scales"], metavar="1,3", help="Noise levels by gate folding; 1 for none."),
        click.Option(["--twirls"], type=int, help="Pauli twirls of the target; 0 for none."),
        click.Option(["--native-rzz"], type=bool, metavar="yes|no", help="Run rotations as the device's own rzz."),
        click.Option(
            ["--shorten"],
            type=bool,
            metavar="yes|no",
            help="Merge and leave out gates. By default yes, but not in a recipe.",
        ),
        click.Option(["--copies"], type=int, help="Copies of the circuit side by side on the chip; 1 for none."),
        click.Option(["--validate"], is_flag=True, help="Spend a sixth of the bill on blind checks of the method."),
        click.Option(["--classical-seconds"], type=float, help="Simulation time for a training set.  [default: 5]"),
        click.Option(["--seed"], type=int, help="Makes the run repeatable."),
        click.Option(["--store"], type=click.Path(path_type=Path), help="Keep the run in this folder, and resume it."),
        click.Option(["--workers"], type=click.IntRange(1), help="Spread the work over this many processes."),
        click.Option(["--scheduler"], metavar="ADDRESS", help="Spread the work over a Dask cluster."),
        click.Option(["--dry-run"], is_flag=True, help="Print the cost and a forecast, and run nothing."),
        click.Option(["--quiet"], is_flag=True, help="Show no progress bars."),
        *output_options(),
    ]


def with_options(options: list[click.Option]) -> Callable[[click.Command], click.Command]:
    def add(command: click.Command) -> click.Command:
        command.params += options
        # The shared options are read from the context, as one value.
        for option in options:
            option.expose_value = False
            option.callback = _collecting(option.callback)
        return command

    return add


def _collecting(check: Any) -> Callable[[click.Context, click.Parameter, Any], None]:
    def collect(context: click.Context, option: click.Parameter, value: Any) -> None:
        context.meta.setdefault("cdr", {})[option.name] = check(context, option, value) if check else value

    return collect
