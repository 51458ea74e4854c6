"""All that a program may rely on, as JSON data: names, arguments, attributes, plugin options and flags."""

import importlib
import inspect

import attrs
import click

MODULES = (
    "cdrframework",
    *(f"cdrframework.{name}" for name in ("plots", "zne", "validators", "testing")),
    *(f"cdrplugins.{name}" for name in ("generators", "simulators", "executors", "ansatzes", "problems")),
)


def arguments_of(function):
    """For each argument its position (None if it is keyword-only) and its default."""
    try:
        parameters = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return {}
    return {
        one.name: {
            "position": None if one.kind == one.KEYWORD_ONLY else position,
            "default": "required" if one.default is one.empty else _plain(one.default),
        }
        for position, one in enumerate(parameters)
        if one.kind not in (one.VAR_POSITIONAL, one.VAR_KEYWORD)
    }


def _plain(default):
    return repr(default) if isinstance(default, str | int | float | tuple | None) else "an object"


def _is_ours(thing):
    return getattr(thing, "__module__", "").startswith(("cdrframework", "cdrplugins"))


def library():
    callables, names, abstract = {}, [], {}
    for module in map(importlib.import_module, MODULES):
        for name in module.__all__:
            thing, path = getattr(module, name), f"{module.__name__}.{name}"
            names.append(path)
            if not _is_ours(thing):
                continue
            callables[path] = arguments_of(thing)
            if inspect.isclass(thing):
                abstract[path] = sorted(getattr(thing, "__abstractmethods__", ()))
                members = {member for base in thing.__mro__ if _is_ours(base) for member in vars(base)}
                members |= {field.name for field in attrs.fields(thing)} if attrs.has(thing) else set()
                for member in sorted(member for member in members if not member.startswith("_")):
                    names.append(f"{path}.{member}")
                    if inspect.isroutine(getattr(thing, member, None)):
                        callables[f"{path}.{member}"] = arguments_of(getattr(thing, member))
    return {"names": names, "callables": callables, "abstract": abstract}


def flags():
    from cdrframework.cli import main

    def walk(command, path):
        for parameter in command.params:
            yield from (f"{path} {flag}" for flag in parameter.opts)
            yield from (f"{path} {parameter.opts[0]}={choice}" for choice in getattr(parameter.type, "choices", ()))
        if isinstance(command, click.Group):
            context = click.Context(command)
            for name in command.list_commands(context):
                yield f"{path} {name}"
                yield from walk(command.get_command(context, name), f"{path} {name}")

    return sorted(walk(main, "cdr"))


def plugins():
    from cdrplugins.registration import cdr_extensions

    return {name: plugin.__name__ for name, plugin in cdr_extensions().items()}


def surface():
    return {**library(), "flags": flags(), "plugins": plugins()}
