"""A subcommand of `cdr run` for each registered problem, with its fields as options."""

import inspect
from typing import Any

import attrs
import click

from cdrframework.cli.choices import Choices
from cdrframework.cli.output import chatter_to_stderr, report
from cdrframework.cli.settings import REQUIRED, options_of, parse_options
from cdrframework.cli.shared_options import running_options, with_options
from cdrframework.extension import registry
from cdrframework.extension.returns import returned


def problem_command(name: str) -> click.Command:
    plugins = registry.installed()
    plugin = plugins.find("problem", name)
    recipe = click.Option(["--recipe"], type=click.Choice(["paper"]), help="Take the paper's settings.")
    shared = running_options()
    taken = {"--help", *(flag for option in (recipe, *shared) for flag in option.opts)}
    own = []
    for field, option in options_of(plugin).items():
        flag = f"--{field.replace('_', '-')}"
        is_plain = option.default not in (None, REQUIRED, attrs.NOTHING)
        own.append(
            click.Option(
                [flag if flag not in taken else f"--problem-{flag[2:]}", f"field_{field}"],
                metavar="[BOOL]" if option.annotation == "bool" else "VALUE",
                help=option.help + (f"  [default: {option.default}]" if is_plain else ""),
                **({"is_flag": False, "flag_value": "true"} if option.annotation == "bool" else {}),  # type: ignore[arg-type]
            )
        )

    def solve(recipe: str | None, **fields: Any) -> None:
        choices = Choices.current(*registry.KINDS)
        texts = {field.removeprefix("field_"): text for field, text in fields.items() if text is not None}
        with chatter_to_stderr():
            problem = plugins.create("problem", name, parse_options(plugin, texts | choices.texts_for("problem")))
            settings = returned(problem, "problem.paper_recipe", problem.paper_recipe()) if recipe else None
            with choices.mitigator(settings) as mitigator:
                outcome = mitigator.plan(problem) if choices.dry_run else mitigator.solve(problem)
        report(outcome, choices, choices.describe_executor())

    summary = inspect.cleandoc(plugin.__doc__ or "").partition("\n\n")[0]
    return with_options(shared)(click.Command(name, callback=solve, params=[*own, recipe], help=summary))
