"""IBM's Estimator at resilience level 2, and propagated noise absorption (PNA), on the yardstick's small circuits.

    python -m tests.benchmarks.with_ibm held-out

They need an environment with qiskit-addon-pna, qiskit-noise-learning and this project. IBM's code builds each
program from the circuit of Qiskit's level 3, and the yardstick's own executor runs it.
"""

import argparse
import contextlib
import itertools
import json
import multiprocessing
from functools import partial
from types import SimpleNamespace

import numpy as np
import samplomatic
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import PauliList, SparsePauliOp
from qiskit_addon_pna import generate_noise_mitigating_observable
from qiskit_aer.noise import PauliLindbladError
from qiskit_ibm_runtime.decoders.executor_estimator.post_processor_v0_1 import estimator_v2_post_processor_v0_1
from qiskit_ibm_runtime.executor_estimator.prepare import prepare
from qiskit_ibm_runtime.fake_provider.executor.broadcast_sample import broadcast_sample
from qiskit_ibm_runtime.options_models import EstimatorOptions
from qiskit_ibm_runtime.quantum_program import QuantumProgram
from qiskit_ibm_runtime.results import QuantumProgramItemResult, QuantumProgramResult
from qiskit_noise_learning.protocols import prepare_vanilla_program, process_vanilla_result
from samplomatic.transpiler import generate_boxing_pass_manager
from samplomatic.utils import find_unique_box_instructions, get_annotation
from scipy.linalg import hadamard

from cdrframework import Gate, Order, Request, Setting, Task, Template
from cdrframework.measuring.setting import group_terms
from cdrframework.raw import place
from tests.benchmarks.cases import CIRCUITS, NOISES, SEEDS, at_level_3, case_of, executor_of
from tests.benchmarks.yardstick import OUTPUT

MOST_QUBITS = 6
# IBM's default also twirls idle qubits, with two noisy sx a layer. Here idling has no noise to twirl.
TWIRLED_QUBITS = "active"


class Bench:
    """A compiled case, renumbered to the qubits in use, and a device that counts its shots.

    It stands in for the runtime's local mode, which reuses one seed for all the circuits of a program.
    """

    def __init__(self, case, executor, seed):
        placed = place(Task(case.circuit, case.observable), executor)
        self.executor, self.rng, self.spent = executor, np.random.default_rng(seed), 0
        self.device_width, self.wires = placed.template.num_qubits, list(placed.template.active_qubits)
        self.width, self.constant = len(self.wires), placed.constant
        self.circuit = placed.template.restricted(self.wires).bind(placed.template.angles)
        self.circuit.data = [one for one in self.circuit.data if one.name != "barrier"]
        self.observable = SparsePauliOp.sum(
            [
                SparsePauliOp(PauliList.from_symplectic(one.paulis.z[:, self.wires], one.paulis.x[:, self.wires]), part)
                for one, part in zip(placed.settings, placed.coefficients, strict=True)
            ]
        )

    def backend(self):
        """Tells the noise learner which pairs are coupled, and nothing about their noise."""
        pairs = {wires_of(self.circuit, one) for one in self.circuit.data if one.name == "cx"}
        coupling = sorted(map(list, pairs | {pair[::-1] for pair in pairs}))
        return GenericBackendV2(self.width, ["rz", "sx", "x", "cx"], coupling_map=coupling, noise_info=False)

    def run(self, program):
        results = []
        for circuit, items in itertools.groupby(program.items, lambda item: item.circuit):
            run_rows = self._runner(circuit)
            for item in items:
                # With more workers, the twirls would depend on the order in which threads draw them.
                samplex = SimpleNamespace(sample=partial(item.samplex.sample, max_workers=1))
                data = broadcast_sample(samplex, item.samplex_arguments, item.shape, self.rng)
                bits = run_rows(data.pop("parameter_values").reshape(item.size(), -1), program.shots)
                data[circuit.cregs[0].name] = bits.reshape(*item.shape, program.shots, -1)
                results.append(QuantumProgramItemResult(data, {}))
        return QuantumProgramResult(results, passthrough_data=program.passthrough_data)

    def _runner(self, circuit):
        """A function from rows of the circuit's parameters to bits of shape (rows, shots, classical bits)."""
        column_of = {parameter: column for column, parameter in enumerate(circuit.parameters)}
        gates, columns, wire_of_bit = [], [], {}
        for one in circuit.data:
            wires = tuple(self.wires[qubit] for qubit in wires_of(circuit, one))
            if one.name == "measure":
                wire_of_bit[circuit.find_bit(one.clbits[0]).index] = wires[0]
            elif one.name == "rz" and isinstance(one.params[0], Parameter):
                gates.append(Gate("rz", wires, slot=len(columns)))
                columns.append(column_of[one.params[0]])
            elif one.name != "barrier":
                assert one.name in ("rz", "sx", "x", "cx"), f"{one.name} would run without noise"
                gates.append(Gate(one.name, wires, *map(float, one.params)))
        template = Template(self.device_width, gates, np.zeros(len(columns)))
        measured = np.isin(np.arange(self.device_width), list(wire_of_bit.values()))[None]
        setting = Setting(PauliList.from_symplectic(measured, np.zeros_like(measured)))
        positions = [setting.qubits.index(wire_of_bit[bit]) for bit in range(circuit.num_clbits)]

        def run_rows(rows, shots):
            ask, answers = partial(Request, template=template, setting=setting, shots=shots), {}
            requests = [
                ask(key=str(index), angles=row, seed=int(self.rng.integers(2**63)))
                for index, row in enumerate(rows[:, columns].astype(float))
            ]
            self.executor.run(Order(requests=requests, deliver=answers.update, notes={}, note=lambda *_: None))
            self.spent += sum(answer.shots for answer in answers.values())
            packed = np.array([answers[request.key].packed_bits[positions] for request in requests])
            return np.unpackbits(packed, axis=2, count=shots).transpose(0, 2, 1).astype(bool)

        return run_rows


def wires_of(circuit, instruction):
    return tuple(circuit.find_bit(qubit).index for qubit in instruction.qubits)


def circuits_in(program):
    return sum(item.size() for item in program.items)


def estimator(bench, shots):
    return estimated(bench, EstimatorOptions(resilience_level=2, twirling={"strategy": TWIRLED_QUBITS}), shots, 256)


def estimated(bench, options, shots, twirls):
    """The two halves of `Estimator.run`, with the bench between them. Readout is calibrated in the same program."""
    options.twirling.num_randomizations = options.default_shots = twirls
    options.twirling.shots_per_randomization, pubs = 1, [(bench.circuit, bench.observable)]
    each = shots // circuits_in(prepare(pubs, options)[0])
    options.twirling.shots_per_randomization, options.default_shots = each, each * twirls
    return float(estimator_v2_post_processor_v0_1(bench.run(prepare(pubs, options)[0]))[0].data.evs)


def pna(bench, shots, learning=0.45, calibration=0.1):
    """Learns each layer's noise, absorbs its inverse into the observable, and measures that with TREX."""
    noisy = with_learnt_noise(bench, int(learning * shots))
    # It prints a line whatever print_progress says.
    with contextlib.redirect_stdout(None):
        observable = generate_noise_mitigating_observable(
            noisy, bench.observable, max_err_terms=4**bench.width, max_obs_terms=20_000, mp_start_method="forkserver"
        )
    fidelities = readout_fidelities(bench, int(calibration * shots))
    return measured_value(bench, observable, fidelities, shots - bench.spent)


def boxed_for_twirling(circuit, **options):
    boxing = generate_boxing_pass_manager(twirling_strategy=TWIRLED_QUBITS, measure_annotations="all", **options)
    return boxing.run(circuit.measure_all(inplace=False))


def name_of(box):
    return getattr(get_annotation(box.operation, samplomatic.InjectNoise), "ref", None)


def learnt_maps(bench, layers, shots, depths=(0, 16, 64), twirls=32):
    """A Pauli-Lindblad map for each layer, and the layers' names."""
    program = prepare_vanilla_program(bench.backend(), layers, twirls, 1, depths)
    program.shots = shots // circuits_in(program)
    return process_vanilla_result(bench.run(program))[:2]


def with_learnt_noise(bench, shots):
    """The circuit with a learnt Pauli-Lindblad channel after each layer of entangling gates."""
    boxed = boxed_for_twirling(bench.circuit, inject_noise_targets="gates")
    maps, names = learnt_maps(bench, list(filter(name_of, find_unique_box_instructions(boxed))), shots)
    map_of, noisy = dict(zip(names, maps, strict=True)), QuantumCircuit(bench.circuit.qubits)
    for box in boxed.data:
        body, wires = box.operation.body, wires_of(boxed, box)
        for one in body.data:
            if one.name not in ("measure", "barrier"):
                noisy.append(one.operation, [wires[qubit] for qubit in wires_of(body, one)])
        if name_of(box) and (rates := [term for term in map_of[name_of(box)].to_sparse_list() if term[2] > 0]):
            channel = SparsePauliOp.from_sparse_list(rates, len(wires))
            noisy.append(PauliLindbladError(channel.paulis, channel.coeffs.real), sorted(wires))
    return noisy


def parity_sums(bench, circuit, bases, twirls, shots):
    """For each basis, the sum over shots of the parity of each set of qubits, with gates and readout twirled."""
    template, samplex = samplomatic.build(boxed_for_twirling(circuit))
    (spec,) = samplex.inputs().get_specs("basis_changes")
    program = QuantumProgram(shots=shots)
    for basis, count in zip(bases, twirls, strict=True):
        program.append_samplex_item(
            template, samplex=samplex, samplex_arguments={spec.name: basis}, shape=(int(count),)
        )
    outcomes = [as_numbers(one["meas"] ^ one["measurement_flips.meas"]).ravel() for one in bench.run(program)]
    return np.array([np.bincount(one, minlength=2**bench.width) for one in outcomes]) @ hadamard(2**bench.width)


def as_numbers(bits):
    return bits @ (1 << np.arange(bits.shape[-1]))


def readout_fidelities(bench, shots, twirls=1000):
    """TREX: the factor by which twirled readout damps the parity of each set of qubits."""
    all_z = np.ones((1, bench.width), np.uint8)
    (sums,) = parity_sums(bench, QuantumCircuit(bench.width), all_z, [twirls], shots // twirls)
    return sums / sums[0]


def measured_value(bench, observable, fidelities, shots, twirls=4000):
    """Measures every term. Bases share the shots by weight, and a term is read from all the bases that suit it."""
    paulis, weights = observable.paulis, observable.coeffs.real
    # Samplomatic's codes: 0 for I, then Z, X and Y.
    letters = (paulis.z + 2 * paulis.x).astype(np.uint8)
    groups = [list(group) for group in group_terms(paulis, weights)]
    bases = np.array([letters[group].max(axis=0, initial=1) for group in groups])
    norms = np.array([np.linalg.norm(weights[group]) for group in groups])
    counts = np.ceil(twirls * norms / norms.sum()).astype(int).clip(1)
    sums = parity_sums(bench, bench.circuit, bases, counts, shots // int(counts.sum()))
    suits = ((letters == 0) | (letters == bases[:, None])).all(axis=2)
    supports = as_numbers(letters != 0)
    means = (suits * sums[:, supports]).sum(axis=0) / (sums[:, 0] @ suits)
    return float(weights @ (means / fidelities[supports]))


RIVALS = {"ibm-estimator": estimator, "pna": pna}


def run_case(method, name, noise, seed, shots):
    case = case_of(name, seed)
    executor = executor_of(noise, case.circuit.num_qubits)
    bench = Bench(at_level_3(case, executor), executor, 10 * seed + NOISES.index(noise))
    value = bench.constant + RIVALS[method](bench, shots)
    assert 0.9 * shots <= bench.spent <= shots, f"{method} spent {bench.spent} shots of {shots}"
    about = {"circuit": name, "noise": noise, "seed": seed, "shots": shots, "exact": case.exact, "size": case.size}
    return about | {"method": method, "value": value}


def is_small(name):
    """QAOA's width is read from its name, since building a case means finding a minimum."""
    kind, size, *_ = name.split()
    return (int(size) if kind == "qaoa" else case_of(name, 0).circuit.num_qubits) <= MOST_QUBITS


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("split", choices=CIRCUITS, nargs="?", default="held-out")
    parser.add_argument("--methods", nargs="+", choices=RIVALS, default=list(RIVALS))
    parser.add_argument("--shots", type=int, default=10**6)
    parser.add_argument("--circuits", nargs="+", help=f"by default, all of at most {MOST_QUBITS} qubits")
    parser.add_argument("--noises", nargs="+", choices=NOISES, default=NOISES)
    parser.add_argument("--seeds", type=int, default=3)
    options = parser.parse_args()
    names = options.circuits or list(filter(is_small, CIRCUITS[options.split]))
    runs = itertools.product(SEEDS[options.split][: options.seeds], options.noises, names, options.methods)
    # PNA starts a worker for every call, which would import these again.
    multiprocessing.set_forkserver_preload(["qiskit_addon_pna", "qiskit_ibm_runtime", "tests.benchmarks.yardstick"])
    OUTPUT.mkdir(parents=True, exist_ok=True)
    with (OUTPUT / f"{options.split}.jsonl").open("a") as file:
        for seed, noise, name, method in runs:
            row = run_case(method, name, noise, seed, options.shots)
            print(json.dumps(row), file=file, flush=True)


if __name__ == "__main__":
    main()
