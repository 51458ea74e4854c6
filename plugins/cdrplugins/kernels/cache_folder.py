"""Where compiled kernels are kept: never in the install, whose leftovers would shadow a later one."""

import hashlib
import re
import tempfile
from functools import cache
from pathlib import Path

import platformdirs

_PACKAGES = Path(__file__).parents[2]


@cache
def cache_folder(module: str, chosen_root: str) -> str | None:
    """A writable folder that is named by all the source that the module's kernels can contain; or None.

    numba itself looks only at a kernel's own file, and so would load stale code after a change to one that it calls.
    """
    try:
        root = Path(chosen_root or platformdirs.user_cache_dir(appauthor=False)) / "cdrframework"
        if not chosen_root and not root.is_absolute():
            return None  # Without a home folder, older platformdirs leave the tilde in.
        sources = _sources(module, _sources("cdrplugins.kernels.llvm_instructions", {}))
        folder = root / hashlib.sha256(b"\0".join(sources[name] for name in sorted(sources))).hexdigest()[:16]
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except (OSError, RuntimeError):
        return None
    return str(folder)


def _sources(module: str, found: dict[str, bytes]) -> dict[str, bytes]:
    if module not in found:
        path = _PACKAGES.joinpath(*module.split("."))
        found[module] = (path / "__init__.py" if path.is_dir() else path.with_suffix(".py")).read_bytes()
        for imported in re.findall(rb"^(?:from|import) (cdrplugins[\w.]*)", found[module], re.MULTILINE):
            _sources(imported.decode(), found)
    return found
