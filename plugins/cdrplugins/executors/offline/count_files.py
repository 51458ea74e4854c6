"""Reads the JSON files of counts that the user brings back."""

import json
from collections import Counter
from pathlib import Path
from typing import Any, NamedTuple

from cdrframework import CDRError

_MOST_BYTES = 256 * 2**20


class Counts(NamedTuple):
    file: Path
    outcomes: dict[str, Any]


def read_count_files(folder: Path) -> dict[str, Counts]:
    """By the circuit's name. A file has one circuit's counts under that name, or a mapping from names to counts."""
    found: dict[str, Counts] = {}
    for file in sorted(folder.rglob("*")):
        # File managers and archivers leave files of their own.
        if file.is_dir() or file.name.startswith(".") or file.name.lower() in ("thumbs.db", "desktop.ini"):
            continue
        content = _content(file)
        is_mapping = all(isinstance(value, dict) for value in content.values())
        for label, outcomes in content.items() if is_mapping else [(file.stem, content)]:
            name = label.strip().rpartition("/")[2].removesuffix(".qasm").removesuffix(".qpy")
            if name in found:
                raise CDRError(
                    f"The counts of circuit {name} are there twice: in {found[name].file} and in {file}. "
                    "Keep one, or add them up if they are two runs."
                )
            found[name] = Counts(file, outcomes)
    return found


def _content(file: Path) -> dict[str, Any]:
    if file.stat().st_size > _MOST_BYTES:
        raise CDRError(f"{file} is larger than the limit of {_MOST_BYTES // 2**20} MB. Split it.")

    def without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        for key, times in Counter(key for key, _ in pairs).most_common(1):
            if times > 1:
                raise CDRError(f"{file} has {key!r:.60} twice. Keep one, or add them up if they are two runs.")
        return dict(pairs)

    try:
        content = json.loads(file.read_bytes().removesuffix(b"\x1a"), object_pairs_hook=without_repeats)
    except (ValueError, RecursionError) as error:
        raise CDRError(f"{file} is not JSON ({error}). Write it with json.dump, or move it away.") from None
    if not isinstance(content, dict) or not content:
        raise CDRError(
            f'{file} must hold counts, such as {{"01": 48, "11": 2}}, or a mapping from circuits\' names to counts.'
        )
    return content
