"""Takes the tape from a QNode, whose transforms may change what a wire or a measurement means."""

import inspect
from typing import Any

from cdrframework import CDRError

_CURE = (
    "Pass the QNode without that transform, or pass qml.workflow.construct_tape(qnode)() with the observable as "
    "that tape measures it."
)


def tape_of(qnode: Any, observable: Any) -> Any:
    """After the QNode's own transforms, if they leave the observable's meaning alone."""
    from pennylane.workflow import construct_batch

    try:
        inspect.signature(qnode.func).bind()
    except TypeError:
        cure = "Pass qml.workflow.construct_tape(qnode)(*arguments), or use cdrplugins.converters.mitigated."
        raise CDRError(f"The QNode needs arguments. {cure}") from None
    (written,), _ = construct_batch(qnode, level="top")()
    tapes, _ = qnode.compile_pipeline([written])
    if len(tapes) != 1:
        raise CDRError(f"The QNode's transforms make {len(tapes)} circuits of it. Pass it without them.")
    if tapes[0] is not written:
        _refuse_moved_wires(qnode, written, observable)
        if _bases(tapes[0]) != _bases(written):
            raise CDRError(f"A transform of the QNode turns its measurement's basis into gates. {_CURE}")
    return tapes[0]


def _refuse_moved_wires(qnode: Any, written: Any, observable: Any) -> None:
    """The QNode's own measurement may be on other wires, so the transforms get one for each of the observable's."""
    import pennylane as qml

    probes = [qml.expval(qml.Z(wire)) for wire in observable.wires if wire in written.wires]
    if not probes:
        return
    tapes, _ = qnode.compile_pipeline([written.copy(measurements=probes)])
    after = [one for tape in tapes for one in tape.measurements]
    for probe, moved in zip(probes, after, strict=False):
        if moved.wires != probe.wires:
            raise CDRError(
                f"A transform of the QNode moves wire {probe.wires[0]!r} to {moved.wires.tolist()}, so the observable "
                f"may mean either. {_CURE}"
            )


def _bases(tape: Any) -> set[str]:
    """The letters other than Z that it measures, on whichever wires."""
    sentences = [one.obs.pauli_rep for one in tape.measurements if one.obs is not None]
    letters = {letter for sentence in sentences for word in sentence or () for letter in word.values()}
    return letters - {"Z"} | ({"other"} if any(sentence is None for sentence in sentences) else set())
