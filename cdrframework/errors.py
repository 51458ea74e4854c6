"""What the framework raises, and warns of, on purpose."""

import difflib
from collections.abc import Iterable
from pathlib import Path


class CDRError(Exception):
    """Bad input, or a job that cannot be done. The message names the cause and the cure."""


class CountsNeeded(CDRError):
    """Circuits have been written to files, and the call goes on once their counts are there.

    Attributes:
        folder: Has the circuits and their `manifest.json`, and takes the counts in its `counts` folder.
    """

    def __init__(self, message: str, folder: Path) -> None:
        super().__init__(message)
        self.folder = folder

    def __reduce__(self) -> tuple[type, tuple[str, Path]]:
        return type(self), (str(self), self.folder)


class TooFewShots(CDRError):
    """A bill cannot pay for the least that one of its parts needs. That part lacks the `factor` in shots.

    The message is the cause alone, since only the whole call can say which bill is enough. `otherwise` is another cure.
    """

    def __init__(self, cause: str, factor: float, otherwise: str = "") -> None:
        super().__init__(cause)
        self.factor, self.otherwise = factor, otherwise

    def __reduce__(self) -> tuple[type, tuple[str, float, str]]:
        return type(self), (str(self), self.factor, self.otherwise)


class CDRWarning(UserWarning):
    """A reason to doubt a value, where `Result.warnings` would come too late or go unread."""


def unknown_name(what: str, name: str, known: Iterable[str]) -> CDRError:
    """The error for a name that is not among `known`, with the nearest one that is."""
    choices = sorted(known)
    nearest = difflib.get_close_matches(name.lower(), choices, n=1, cutoff=0.4)
    suggestion = f" Did you mean {nearest[0]!r}?" if nearest else ""
    return CDRError(f"Unknown {what} {name!r}.{suggestion} The choices are: {', '.join(choices) or 'none'}.")
