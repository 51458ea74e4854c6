"""Turns text from the command line into a plugin's options, by their declared types."""

import inspect
import json
import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import attrs

from cdrframework.errors import CDRError, unknown_name


class Option(NamedTuple):
    annotation: str
    default: Any
    help: str


REQUIRED = inspect.Parameter.empty


def options_of(plugin: type) -> dict[str, Option]:
    """The keywords of its constructor, with what its docstring says of each."""
    manual = "\n".join(inspect.cleandoc(ancestor.__doc__ or "") for ancestor in plugin.__mro__[:-1])
    fields = {field.alias: field for field in attrs.fields(plugin)} if attrs.has(plugin) else {}
    options = {}
    for name, parameter in inspect.signature(plugin).parameters.items():
        if parameter.kind in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD):
            continue
        annotation = fields[name].type if name in fields else parameter.annotation
        if annotation in (None, parameter.empty):
            annotation = Any if parameter.default in (None, REQUIRED) else type(parameter.default)
        entry = re.search(rf"^    {name}: (.*(?:\n        .*)*)", manual, re.MULTILINE)
        written = annotation.__name__ if isinstance(annotation, type) else str(annotation)
        options[name] = Option(written, parameter.default, " ".join(entry[1].split()) if entry else "")
    return options


def parse_options(plugin: type, texts: Mapping[str, str]) -> dict[str, Any]:
    known = options_of(plugin)
    values = {}
    for spelt, text in texts.items():
        name = spelt.replace("-", "_")
        if name not in known:
            raise unknown_name(f"{plugin.__name__} option", spelt, known)
        values[name] = _parse(text, known[name].annotation, spelt)
    return values


def _parse(text: str, annotation: str, name: str) -> Any:
    kinds = set(re.findall(r"\w+", annotation)) - {"typing", "Optional", "None"}
    if not kinds & {"int", "float", "bool", "Any", "Sequence", "Mapping", "tuple", "list", "dict"}:
        return text
    words = {"true": True, "false": False, "none": None}
    if text.lower() in words:
        return words[text.lower()]
    is_list = bool(re.match(r"[\w.]*(Sequence|tuple|list)\b", annotation))
    for candidate in (
        f"[{text}]" if is_list and not text.startswith("[") else text,
        re.sub(r"^([+-]?)\.", r"\g<1>0.", text),
    ):
        try:
            value = json.loads(candidate)
        except ValueError:
            continue
        if kinds == {"int"} and isinstance(value, float) and value.is_integer():
            return int(value)
        if kinds == {"float"} and isinstance(value, int):
            return float(value)
        if not kinds <= {"int", "float"} or isinstance(value, int | float if "float" in kinds else int):
            return value
    if kinds <= {"int", "float", "bool"}:
        raise CDRError(f"The option {name} must be of type {annotation}, not {text!r}.")
    return text
