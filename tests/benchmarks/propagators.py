"""One propagation by one library, for `propagation`: a workload on standard input, figures on standard output.

It imports nothing of ours unless it is our turn, because the peers need environments of their own. Each function
converts the workload, and returns the propagation as a call. All take the whole sum at once, and none
runs a second time to estimate its error.
"""

import json
import math
import statistics
import sys
import time


def in_qiskit(work):
    from qiskit import QuantumCircuit
    from qiskit.quantum_info import SparsePauliOp

    circuit = QuantumCircuit(work["width"])
    for name, angles, qubits in work["gates"]:
        getattr(circuit, name)(*angles, *qubits)
    return circuit, SparsePauliOp.from_list(work["terms"])


def ours(work):
    from cdrframework import Template
    from cdrplugins.kernels import interpreter
    from cdrplugins.simulators import PauliPropagation

    interpreter.budget.steps = 0  # So that the warm-up starts Numba, whose memory is not the sum's.
    circuit, observable = in_qiskit(work)
    template, simulator = (
        Template.from_circuit(circuit),
        PauliPropagation(cutoff=work["cutoff"], max_paulis=work["most"]),
    )
    return lambda: simulator.expectation_value(template, observable, refine_error=False)[0]


def pauli_prop(work):
    import pauli_prop as library

    circuit, observable = in_qiskit(work)
    clifford, rest = library.evolve_through_cliffords(circuit)
    rotations, room = (
        library.circuit_to_rotation_gates(rest),
        min(int(400 / work["cutoff"]), 4 ** min(work["width"], 13)),
    )

    def run():
        moved, _ = library.propagate_through_rotation_gates(observable, rotations, room, work["cutoff"], "h")
        if clifford.stab_x.any() or clifford.stab_phase.any():
            paulis = moved.paulis.evolve(clifford, frame="h")
            return (moved.coeffs * (-1j) ** paulis.phase)[~paulis.x.any(axis=1)].sum().real
        return moved.coeffs[~moved.paulis.x.any(axis=1)].sum().real

    return run


def propaq(work):
    from propaq.circuits import PauliCircuit
    from propaq.datatypes import PauliTermSum
    from propaq.propagators import PauliPropagator
    from propaq.truncation import TruncationPolicy

    circuit, observable = in_qiskit(work)
    gates, terms = PauliCircuit.from_qiskit(circuit), PauliTermSum.from_sparse_pauli_op(observable)
    policy = TruncationPolicy(coeff_cutoff=work["cutoff"])
    propagator = PauliPropagator(truncation=policy, n_threads=work["cores"], pin_threads=False)
    return lambda: propagator.expectation_value(terms, gates, initial_state=0).expectation_value


def ppvm(work):
    from ppvm import PauliSum

    terms = [(label[::-1], coefficient) for label, coefficient in work["terms"]]
    paulis = PauliSum.new(work["width"], terms, min_abs_coeff=work["cutoff"])

    def run():
        for name, angles, qubits in reversed(work["gates"]):
            getattr(paulis, name)(*qubits, **({"theta": angles[0]} if angles else {"truncate": False}))
        return paulis.overlap_with_zero()

    return run


def monoprop(work):
    """It takes only rotations, so a cx is written as one."""
    from monoprop import PauliPropagator
    from monoprop.qiskit_conversion import from_qiskit_circuit, from_qiskit_operator
    from qiskit.circuit.library import PauliEvolutionGate
    from qiskit.quantum_info import SparsePauliOp

    circuit, observable = in_qiskit(work)
    rotations = circuit.copy_empty_like()
    cx = PauliEvolutionGate(SparsePauliOp(["IZ", "XI", "XZ"], [1, 1, -1]), math.pi / 4)
    for one in circuit.data:
        rotations.append(cx if one.name == "cx" else one.operation, one.qubits)
    gates, terms = from_qiskit_circuit(rotations, []), from_qiskit_operator(observable)

    def run():
        propagator = PauliPropagator(terms, [], cutoff=work["width"], lower_atol=work["cutoff"])
        propagator.propagate(gates)
        return propagator.expectation_value()

    return run


def megabytes(kind):
    with open("/proc/self/status") as status:
        return next(int(line.split()[1]) / 1024 for line in status if line.startswith(kind))


def main():
    work = json.load(sys.stdin)
    convert = {one.__name__: one for one in (ours, pauli_prop, propaq, ppvm, monoprop)}[
        work["library"].replace("-", "_")
    ]
    # Imports and compiled code are loaded by a coarse run that does not count.
    convert(work | {"cutoff": 0.02})()
    with open("/proc/self/clear_refs", "w") as peak:
        peak.write("5")
    before, runs = megabytes("VmRSS"), []
    clock = time.process_time if work["cores"] == 1 else time.perf_counter
    while len(runs) < 7 and sum(converting + seconds for _, converting, seconds in runs) < 2:
        started = clock()
        run = convert(work)
        converted = clock()
        runs.append((float(run()), converted - started, clock() - converted))
        if len(runs) == 1:
            peak = megabytes("VmHWM") - before
        del run
    value, converting, seconds = map(statistics.median, zip(*runs, strict=True))
    print(json.dumps({"value": value, "seconds": seconds, "converting": converting, "megabytes": peak}))


if __name__ == "__main__":
    main()
