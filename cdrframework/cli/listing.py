"""What `cdr plugins` prints."""

import inspect
import textwrap
import warnings
from collections import Counter

import attrs

from cdrframework.cli.settings import REQUIRED, options_of
from cdrframework.errors import unknown_name
from cdrframework.extension import registry


def list_plugins() -> str:
    with warnings.catch_warnings(action="ignore"):
        plugins = registry.installed()
    lines = []
    for kind in registry.KINDS:
        lines.append(f"{kind}:")
        offered = sorted((one for one in plugins.extensions if one.kind == kind), key=lambda one: one.name)
        lines += [f"  {one.name:<20}{_summary(one.implementation)}  [{one.plugin}]" for one in offered]
        for name, count in Counter(one.name for one in offered).items():
            if count > 1:
                rivals = " and by ".join(one.plugin for one in offered if one.name == name)
                lines.append(f"  error: the name {name} is claimed by {rivals}")
    return "\n".join(lines + [f"broken: {plugin}: {fault}" for plugin, fault in plugins.broken.items()])


def describe_plugin(name: str) -> str:
    extensions = registry.installed().extensions
    lines = []
    for extension in (one for one in extensions if one.name == name):
        lines.append(f"{extension.kind} {name}: {_summary(extension.implementation)}")
        for field, option in options_of(extension.implementation).items():
            lines.append(f"  --set {extension.kind}.{field}=VALUE  ({_default(option.default)})")
            lines += textwrap.wrap(option.help, 100, initial_indent=" " * 6, subsequent_indent=" " * 6)
    if not lines:
        raise unknown_name("plugin", name, {one.name for one in extensions})
    return "\n".join(lines)


def _summary(plugin: type) -> str:
    return inspect.cleandoc(plugin.__doc__ or "").partition("\n")[0]


def _default(value: object) -> str:
    if value is REQUIRED:
        return "required"
    return "see below" if value is attrs.NOTHING else f"default {value}"
