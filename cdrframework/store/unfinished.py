"""Keeps an interrupted run from being paid for again only because a guess at its executor has changed.

No guess from a function's floats is right both ways: a noise rate matters, and a timer does not. So the user decides.
"""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from cdrframework.errors import CDRError
from cdrframework.extension.executor import NoisyExecutor
from cdrframework.store.fingerprint import Guess, digest
from cdrframework.store.folder import Store
from cdrframework.store.legacy.naming import generator_as_named
from cdrframework.store.run import ACCUSATION
from cdrframework.store.variants import on_variant, variant_in


def split_store(path: Path | None) -> tuple[Path | None, str | None]:
    """The store's root, and the run to take up where the path is a run's own folder."""
    if path is None or path.parent.name != "runs" or not (path.parent.parent / "store.json").exists():
        return path, None
    if not (path / "run.json").exists():
        raise CDRError(f"The store {path.parent.parent} has no run {path.name!r}. Check the name.")
    return path.parent.parent, path.name


def settled(
    store: Store, inputs: Mapping[str, Any], executor: NoisyExecutor, taken_up: str | None
) -> Mapping[str, Any]:
    """The inputs that name the run: with the executor of the run that is `taken_up`, if there is one."""
    if taken_up is None:
        return inputs
    other = _inputs_of(store, taken_up)
    adopted = on_variant(store, _with_executor_of(other, inputs), variant_in(executor.fingerprint()))
    is_alike = other["executor"] == inputs["executor"] or _may_be_the_same(other, inputs, executor)
    # An estimator's calls are runs of their own, before and after the one that was interrupted.
    if not is_alike or not (digest(adopted) == taken_up or (inputs["call"] and other["call"])):
        raise CDRError(
            f"Run {taken_up} is another call: more differs than a guess at the executor. "
            f"Make that call as it was, or give {store.root} as the store to start a new run."
        )
    return adopted


def refuse_to_pay_again(store: Store, inputs: Mapping[str, Any], executor: NoisyExecutor) -> None:
    if store.root is None or has_spent(store.root / "runs" / digest(inputs)):
        return
    for name, other in _unfinished(store, store.root):
        adopted = digest(on_variant(store, _with_executor_of(other, inputs), variant_in(executor.fingerprint())))
        is_same_call = adopted == name or (
            inputs["call"] and other["call"] and has_spent(store.root / "runs" / adopted)
        )
        if is_same_call and other["executor"] != inputs["executor"] and _may_be_the_same(other, inputs, executor):
            raise CDRError(
                f"The store {store.root} has an unfinished run of this very call, but something that the executor "
                "holds has changed since: a float, some text or its name. Nothing was spent. If it is still the same "
                f"device, take that run up by giving {store.root / 'runs' / name} as the store. If not, start anew "
                "with another folder as the store."
            )


def _unfinished(store: Store, root: Path) -> Iterator[tuple[str, Mapping[str, Any]]]:
    for folder in sorted(root.glob("runs/*")):
        # An executor that was accused has changed for a reason.
        if not (folder / "result.json").exists() and has_spent(folder) and not (folder / ACCUSATION).exists():
            # A damaged run is reported when it is opened.
            with suppress(CDRError):
                yield folder.name, _inputs_of(store, folder.name)


def has_spent(folder: Path) -> bool:
    return any(folder.glob("measurements/*.npz")) or any(folder.glob("notes/*.json"))


def _inputs_of(store: Store, name: str) -> Mapping[str, Any]:
    document = store.read(f"runs/{name}/run.json")
    if document is None or "call" not in document.content:
        raise CDRError(f"Run {name} is no mitigation that can be taken up. Give {store.root} as the store.")
    return dict(document.content)


def _may_be_the_same(other: Mapping[str, Any], inputs: Mapping[str, Any], executor: NoisyExecutor) -> bool:
    return other["executor"][0] == inputs["executor"][0] and isinstance(executor.fingerprint(), Guess)


def _with_executor_of(other: Mapping[str, Any], inputs: Mapping[str, Any]) -> Mapping[str, Any]:
    adopted = {**inputs, "executor": other["executor"]}
    return {**adopted, "generator": other["generator"]} if generator_as_named(other) == inputs["generator"] else adopted
