"""`cdr export` and `cdr finish`: a run on a device with no connection, a week apart if need be."""

import json
import os
import shutil
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import click

from cdrframework.cli.mitigating import mitigate
from cdrframework.cli.shared_options import more_observables, output_options, references_option, running_options
from cdrframework.errors import CDRError, CountsNeeded

_CALL = "call.json"
# What names a run, and so has to be said again to finish it.
_REMEMBERED = (
    *("--backend", "--generator", "--simulator", "--ansatz", "--set", "--shots", "--shots-per-circuit"),
    *("--noise-scales", "--twirls", "--native-rzz", "--classical-seconds", "--seed", "--precision", "--validate"),
    *("--shorten", "--copies"),
)
_FLAGS = (*_REMEMBERED, "--qubit-zero")


def _export_options() -> list[click.Parameter]:
    options: list[click.Parameter] = [one for one in running_options() if one.opts[0] in (*_REMEMBERED, "--quiet")]
    for option in options:
        if isinstance(option, click.Option) and option.name == "backend":
            option.help = "Compile for this IBM device, or a fake such as fake_torino."
    ends = click.Choice(["right", "left"])
    return [
        *options,
        click.Option(["--qubit-zero"], type=ends, help="The end of a dense label that is qubit 0."),
        more_observables(),
        references_option(),
    ]


@click.command(params=_export_options())
@click.argument("circuit", type=click.Path(path_type=Path, exists=True, dir_okay=False), nargs=-1, required=True)
@click.argument("observable")
@click.argument("folder", type=click.Path(path_type=Path, file_okay=False))
@click.option("--format", "kind", type=click.Choice(["qasm2", "qasm3", "qpy"]), default="qasm3", show_default=True)
def export(
    circuit: tuple[Path, ...],
    observable: str,
    folder: Path,
    more: tuple[str, ...],
    references: tuple[tuple[str, str], ...],
    kind: str,
    **_: Any,
) -> None:
    """Write a run's circuits into FOLDER, to be run anywhere. 'cdr finish' takes their counts.

    CIRCUIT and OBSERVABLE are as for 'cdr mitigate'.
    """
    if (folder / _CALL).exists():
        raise CDRError(f"{folder} already has an export. Finish that with 'cdr finish', or give another folder.")
    call: dict[str, Any] = {"options": [*_given(_FLAGS), ["--set", f"executor.format={kind}"]]}
    try:
        # Copies, so that the folder is all that is needed later, whatever becomes of the originals.
        call["circuits"] = [_copied(one, folder, f"circuit-{place}") for place, one in enumerate(circuit)]
        call["observables"] = [
            {"file": _copied(Path(one), folder, f"observable-{place}")} if os.path.isfile(one) else one
            for place, one in enumerate((observable, *more))
        ]
        call["references"] = [
            [_copied(Path(file), folder, f"reference-{place}"), values]
            for place, (file, values) in enumerate(references)
        ]
        try:
            _mitigate(folder, call, _given(["--quiet"]))
        except CountsNeeded as needed:
            click.echo(f"{needed} To come back: cdr finish {folder}")
        (folder / _CALL).write_text(json.dumps(call, indent=1))
    except OSError as error:
        raise CDRError(f"Cannot write to {folder}: {error.strerror}.") from None


@click.command(params=[*output_options(), click.Option(["--quiet"], is_flag=True, help="Show no progress bars.")])
@click.argument("folder", type=click.Path(path_type=Path, exists=True, file_okay=False))
@click.option("--lenient", is_flag=True, help="Accept counts with other shots than asked, or that look like copies.")
def finish(folder: Path, lenient: bool, **_: Any) -> None:
    """Finish the run that 'cdr export' wrote into FOLDER, from the counts that are there now."""
    try:
        call = json.loads((folder / _CALL).read_bytes())
        if "circuit" in call:  # As earlier releases wrote it.
            call |= {"circuits": [call["circuit"]], "observables": [call["observable"]]}
        if not all(isinstance(call[part], list) and call[part] for part in ("circuits", "observables")):
            raise ValueError("it has been changed")
        texts = [*call["circuits"], *(one["file"] if isinstance(one, dict) else one for one in call["observables"])]
        texts += [value for _, *values in call["options"] for value in values]
        texts += [text for file, values in call.setdefault("references", []) for text in (file, values)]
        if not all(isinstance(text, str) for text in texts) or any(flag not in _FLAGS for flag, *_ in call["options"]):
            raise ValueError("it has been changed")
    except (OSError, ValueError, LookupError, TypeError) as error:
        raise CDRError(
            f"Cannot read {folder / _CALL} ({error}). Give the folder that 'cdr export' wrote. "
            "A run that a program began is finished by that program."
        ) from None
    leniency = [["--set", "executor.lenient=true"]] * lenient
    _mitigate(folder, call, [*_given(["--ansatz", "--set", "--plot", "--report", "--json", "--quiet"]), *leniency])


def _given(flags: Sequence[str]) -> list[list[str]]:
    """The running command's options among `flags`, as words again."""
    context, words = click.get_current_context(), []
    for option in context.command.params:
        if (flag := option.opts[0]) not in flags or (value := context.params[str(option.name)]) is None:
            continue
        if getattr(option, "is_flag", False):
            words += [[flag]] * value
        else:
            words += [[flag, str(given)] for given in (value if option.multiple else [value])]
    return words


def _copied(file: Path, folder: Path, role: str) -> str:
    """It keeps its name, which a table shows."""
    (copy := folder / "given" / role / file.name).parent.mkdir(parents=True, exist_ok=True)
    if not (copy.exists() and copy.samefile(file)):
        shutil.copyfile(file, copy)
    return copy.relative_to(folder).as_posix()


def _mitigate(folder: Path, call: dict[str, Any], more: list[list[str]]) -> None:
    first, *others = (str(folder / one["file"]) if isinstance(one, dict) else one for one in call["observables"])
    inputs = [*(str(folder / one) for one in call["circuits"]), first]
    options = [*call["options"], *more, *(["--observable", one] for one in others)]
    options += [["--reference", str(folder / file), values] for file, values in call["references"]]
    options.append(["--executor", "files", "--set", f"executor.folder={folder}", "--store", str(folder)])
    with mitigate.make_context(
        "mitigate", [*(word for option in options for word in option), "--", *inputs]
    ) as context:
        mitigate.invoke(context)
