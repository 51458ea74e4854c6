"""Tells a call from any other. A run is named by what the caller said, so that no new default renames it."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import attrs
import numpy as np

from cdrframework.engine.options import Options
from cdrframework.engine.plugins import Plugins
from cdrframework.engine.point import Point
from cdrframework.measuring.observables import Terms, paulis_of
from cdrframework.measuring.setting import group_terms
from cdrframework.store.fingerprint import describe, digest
from cdrframework.store.folder import Store
from cdrframework.store.variants import without_variants

# These are part of the store's format. They stand for "not given", whatever the defaults have become.
_UNNAMED_SHOTS, _UNNAMED_CAP = 100_000, 10**7
UNNAMED_GENERATOR_IN_FORMAT_1 = ["SteeredSwap", "a68870cf08299d1e703e3c0e"]


def inputs_of(plugins: Plugins, points: Sequence[Point], context: dict[str, Any]) -> dict[str, Any]:
    """The JSON data whose hash names the run. The ansatz is not part of them, so another one is free."""
    generator = plugins.named_generator
    return {
        "call": 0,
        "reuse_radius": None,
        "executor": [type(plugins.executor).__name__, _digest(plugins.executor.fingerprint())],
        "generator": None if generator is None else [type(generator).__name__, _digest(describe(generator))],
        "simulator": _digest(describe(plugins.named_simulator)),
        "circuits": _circuits(points),
        **context,
    }


def as_in_format_1(inputs: Mapping[str, Any], points: Sequence[Point]) -> tuple[dict[str, Any], list[Point]]:
    """The same call as that release named it, with its points: one for each task, and shots for a pub's precision."""
    old = [
        attrs.evolve(one, options=attrs.evolve(one.options, shots=_shots_for(one.terms, precision), precision=None))
        if inputs["call"] and (precision := one.options.precision)
        else one
        for one in points
    ]
    return {
        **inputs,
        "generator": inputs["generator"] or UNNAMED_GENERATOR_IN_FORMAT_1,
        "circuits": _circuits(old),
    }, old


def is_of_format_1(store: Store, inputs: Mapping[str, Any]) -> bool:
    stored = store.read(f"runs/{digest(inputs)}/run.json")
    return stored is not None and stored.content.get("format", 1) == 1


def _digest(description: Any) -> str:
    return digest(without_variants(description))


def _circuits(points: Sequence[Point]) -> list[dict[str, Any]]:
    return [
        {
            "circuit": point.source.digest,
            "parameter_values": point.values.tolist(),
            "observables": digest(dict(zip(point.terms.labels, point.terms.coefficients.T.tolist(), strict=True))),
            "options": _described(point.options),
        }
        for point in points
    ]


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
    }


def _shots_for(terms: Terms, precision: float) -> int:
    """What format 1 spent for a precision: four times what uncorrelated, undamped terms need."""
    paulis = paulis_of(terms.labels, terms.num_qubits)
    weights = np.abs(terms.coefficients).max(axis=0) * (paulis.x | paulis.z).any(axis=1)
    groups = [list(group) for group in group_terms(paulis, weights) if weights[list(group)].any()]
    shares = [np.linalg.norm(weights[group]) for group in groups]
    variances = sum(
        ((terms.coefficients[:, group] ** 2 * (weights[group] > 0)).sum(axis=1) * sum(shares) / share)
        for group, share in zip(groups, shares, strict=True)
    )
    wanted = math.ceil(4 * np.max(variances) / precision**2)
    return max(min(wanted, 10**13), 200 * max(1, len(groups)))
