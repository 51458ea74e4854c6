"""The one exception that the framework raises on purpose."""

import difflib
from collections.abc import Iterable


class CDRError(Exception):
    """Bad input, or a job that cannot be done. The message names the cause and the cure."""


def unknown_name(what: str, name: str, known: Iterable[str]) -> CDRError:
    """The error for a name that is not among `known`, with the nearest one that is."""
    choices = sorted(known)
    nearest = difflib.get_close_matches(name.lower(), choices, n=1, cutoff=0.4)
    suggestion = f" Did you mean {nearest[0]!r}?" if nearest else ""
    return CDRError(f"Unknown {what} {name!r}.{suggestion} The choices are: {', '.join(choices) or 'none'}.")
