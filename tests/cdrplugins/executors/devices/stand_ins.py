"""Backends and requests for tests of every route. Circuits run on Qiskit's state vector, and no noise is added."""

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import Measure
from qiskit.circuit.library import get_standard_gate_name_mapping
from qiskit.providers import BackendV2, JobStatus, JobV1, Options
from qiskit.quantum_info import PauliList
from qiskit.result import Result
from qiskit.transpiler import Target

from cdrframework import NoisyExecutor, Order, Request, Setting, Template
from cdrplugins.executors import IBMExecutor
from cdrplugins.generators import CliffordSwap
from tests.references import small_circuit, state_of

FEW = {"ansatz": "calibration", "generator": CliffordSwap(circuits=8), "twirls": 0, "seed": 1}


def chances_of(circuit):
    """Of each outcome of the measurements, with bit 0 lowest. Wires that nothing touches are left out."""
    gates = [one for one in circuit.data if one.name not in ("barrier", "delay")]
    wire_of = {qubit: wire for wire, qubit in enumerate(dict.fromkeys(qubit for one in gates for qubit in one.qubits))}
    compact, measured = QuantumCircuit(len(wire_of)), {}
    for one in gates:
        if one.name == "measure":
            measured[circuit.find_bit(one.clbits[0]).index] = wire_of[one.qubits[0]]
        else:
            compact.append(one.operation, [wire_of[qubit] for qubit in one.qubits])
    return state_of(compact).probabilities([measured[bit] for bit in sorted(measured)])


def counts_of(circuit, shots, rng):
    chances = chances_of(circuit).round(12)
    drawn = rng.multinomial(shots, chances / chances.sum())
    return {f"{outcome:0{circuit.num_clbits}b}": int(count) for outcome, count in enumerate(drawn) if count}


def target_of(names, qubits=3, pairs=None):
    target = Target(num_qubits=qubits)
    for gate in (get_standard_gate_name_mapping()[name] if isinstance(name, str) else name for name in names):
        places = pairs and (pairs if gate.num_qubits == 2 else [(qubit,) for qubit in range(qubits)])
        target.add_instruction(gate, places and dict.fromkeys(places))
    target.add_instruction(Measure(), pairs and {(qubit,): None for qubit in range(qubits)})
    return target


class Job(JobV1):
    def __init__(self, backend, job_id, counts):
        super().__init__(backend, job_id)
        self.counts, self.state = counts, JobStatus.DONE

    def submit(self):
        raise NotImplementedError

    def status(self):
        return self.state

    def result(self):
        results = [
            {"shots": 0, "success": counts is not None, "data": {"counts": counts or {}}} for counts in self.counts
        ]
        return Result.from_dict({"results": results, "success": True, "backend_name": "", "backend_version": ""})


class Elsewhere(BackendV2):
    """Like most providers it gives counts and no memory, and refuses what is beyond its gates and limits."""

    def __init__(self, names=("rz", "r", "rxx"), *, pairs=None, max_circuits=None, max_shots=None, dies_at=None):
        super().__init__(name="elsewhere")
        self._target, self._max_circuits, self.max_shots = target_of(names, pairs=pairs), max_circuits, max_shots
        self.calls, self.jobs, self.dies_at = [], [], dies_at

    target = property(lambda self: self._target)
    max_circuits = property(lambda self: self._max_circuits)
    _default_options = classmethod(lambda cls: Options())

    def run(self, circuits, shots, verbatim=False, **options):
        if len(self.calls) == self.dies_at:
            raise ConnectionError("the line is down")
        assert len(circuits) <= (self.max_circuits or np.inf) and shots <= (self.max_shots or np.inf)
        for circuit in circuits:
            for one in circuit.data:
                assert self.target.instruction_supported(one.name, tuple(circuit.find_bit(q).index for q in one.qubits))
        rng = np.random.default_rng(len(self.calls))
        self.calls.append((circuits, shots, {"verbatim": verbatim, **options}))
        self.jobs.append(Job(self, str(len(self.jobs)), [counts_of(circuit, shots, rng) for circuit in circuits]))
        return self.jobs[-1]

    @property
    def shots(self):
        return sum(len(circuits) * shots for circuits, shots, _ in self.calls)


def requests_of(shots, labels=("IIZ", "XIX"), template=None):
    """One for each number of shots, with the settings in turn. Each row's first angle tells its place in the order."""
    template = template or Template.from_circuit(small_circuit())
    settings = [Setting(PauliList([label])) for label in labels]
    return [
        Request(
            key=f"0/{place}",
            template=template,
            angles=np.array([place / len(shots), *template.angles[1:]]),
            setting=settings[place % len(settings)],
            shots=count,
            seed=place,
        )
        for place, count in enumerate(shots)
    ]


def measured_by(executor, requests, notes=None, delivered=None):
    notes, delivered = {} if notes is None else notes, {} if delivered is None else delivered
    missing = [request for request in requests if request.key not in delivered]
    executor.run(Order(requests=missing, deliver=delivered.update, notes=notes, note=notes.__setitem__))
    return delivered


def send(executor, requests, notes=None):
    """Without waiting for the results."""
    notes = {} if notes is None else notes
    executor = executor if isinstance(executor, NoisyExecutor) else IBMExecutor(executor, retry_seconds=0)
    executor.run(Order(requests=requests, deliver=None, notes=notes, note=notes.__setitem__, must_wait=False))
    return notes
