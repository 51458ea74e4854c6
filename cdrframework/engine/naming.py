"""Tells a call from any other. A run is named by what the caller said, so that no new default renames it."""

from collections.abc import Sequence
from typing import Any

from cdrframework.engine.options import Options
from cdrframework.engine.plugins import Plugins
from cdrframework.engine.point import Point
from cdrframework.engine.prepare.references import Reference
from cdrframework.store.fingerprint import describe, digest, digest_of_rows
from cdrframework.store.folder import Store
from cdrframework.store.variants import without_variants

# These are part of the store's format. They stand for "not given", whatever the defaults have become.
_UNNAMED_SHOTS, _UNNAMED_CAP = 100_000, 10**7


def inputs_of(plugins: Plugins, points: Sequence[Point], context: dict[str, Any]) -> dict[str, Any]:
    """The JSON data whose hash names the run. The ansatz is not part of them, so another one is free."""
    generator = plugins.named_generator
    return {
        "call": 0,
        "reuse_radius": None,
        "executor": [type(plugins.executor).__name__, _digest(plugins.executor.fingerprint())],
        "generator": None if generator is None else [type(generator).__name__, _digest(describe(generator))],
        "simulator": _digest(describe(plugins.named_simulator)),
        "circuits": circuits_as_named(points),
        **context,
    }


def _digest(description: Any) -> str:
    return digest(without_variants(description))


def circuits_as_named(points: Sequence[Point]) -> list[dict[str, Any]]:
    return [
        {
            "circuit": point.source.digest,
            "parameter_values": point.values.tolist(),
            "observables": digest_of_rows(dict(zip(point.terms.labels, point.terms.coefficients.T, strict=True))),
            "options": _described(point.options),
        }
        for point in points
    ]


def references_as_named(references: Sequence[Reference] | None) -> dict[str, Any]:
    """Their part of the inputs, which leaves out their values."""
    given = circuits_as_named([reference.point for reference in references or ()])
    return {"references": [[named["circuit"], named["observables"]] for named in given]} if given else {}


def entropy_of(store: Store, seed: int | None, call: int, salt: Any) -> int:
    """Calls with different numbers share no randomness. Without a seed, nor do those with different `salt`."""
    return int(digest([call, int(seed)] if seed is not None else [call, store.entropy, salt]), 16)


def _described(options: Options) -> dict[str, Any]:
    counts = {name: getattr(options, name) for name in ("shots", "shots_per_circuit", "twirls", "seed")}
    if options.shots_per_circuit is None:
        counts["shots"] = options.shots or (_UNNAMED_CAP if options.precision else _UNNAMED_SHOTS)
    return {name: None if count is None else int(count) for name, count in counts.items()} | {
        "noise_scales": options.noise_scales and list(options.noise_scales),
        "classical_seconds": float(options.classical_seconds),
        **({"precision": float(options.precision)} if options.precision else {}),
        **({} if options.native_rzz is None else {"native_rzz": bool(options.native_rzz)}),
        **({"validate": options.checks_share} if options.validate else {}),
        **({} if options.shorten else {"shorten": False}),
        **({} if options.copies is None else {"copies": int(options.copies)}),
    }
