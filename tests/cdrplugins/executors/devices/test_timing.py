import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.transpiler import PassManager
from qiskit.transpiler.passes import ALAPScheduleAnalysis, PadDelay
from qiskit_ibm_runtime.fake_provider import FakeManilaV2

from cdrframework import CDRError, Gate, Task, Template, mitigate, noisy_values
from cdrframework.circuits.folding import fold
from cdrframework.raw import place
from cdrplugins.executors import AerDensityMatrix, IBMExecutor, NoisyMPS
from cdrplugins.executors.devices.backends import fake_backend
from cdrplugins.executors.devices.device import Device
from tests.cdrplugins.executors.devices.scripted_service import Death, ScriptedService
from tests.cdrplugins.executors.devices.stand_ins import FEW, chances_of, measured_by, requests_of
from tests.cdrplugins.executors.devices.test_ibm_local import needs_routing

TARGET = FakeManilaV2().target
ROUNDS = 20
WAIT = ROUNDS * TARGET["cx"][1, 2].duration


def bystander():
    """Qubit 0 waits in |+> while its neighbours work. It fits fake_manila as it is."""
    circuit = QuantumCircuit(5)
    circuit.rz(np.pi / 2, 0)
    circuit.sx(0)
    circuit.rz(np.pi / 2, 0)
    circuit.barrier(0, 1, 2)
    for _ in range(ROUNDS):
        circuit.cx(1, 2)
    return circuit


def x_of_bystander(executor, shots=1):
    return noisy_values([Task(bystander(), "IIIIX")], executor, shots=shots, seed=1)[0]


def busy_ticks(circuit, target):
    """For each qubit, the start of each pulse, and its end, counted back from the end of the circuit."""
    clocks, starts = {}, {}
    for one in reversed(circuit.data):
        qubits = tuple(circuit.find_bit(qubit).index for qubit in one.qubits)
        if one.name == "delay":
            length = one.operation.duration
        else:
            length = 0 if one.name in ("barrier", "rz") else round(target[one.name][qubits].duration / target.dt)
        for qubit in qubits:
            clocks[qubit] = clocks.get(qubit, 0) + length
            if length and one.name != "delay":
                starts.setdefault(qubit, []).append((one.name, clocks[qubit]))
    return starts


@pytest.mark.parametrize("name", ["fake_manila", "fake_sherbrooke", "fake_torino"])
def test_the_schedule_is_qiskits_and_pulses_are_aligned_and_move_no_gate(name):
    backend = fake_backend(name)
    template = fold(place(Task(needs_routing(), "ZZZZ"), NoisyMPS(name)).template, 3)
    template = Template(template.num_qubits, [one for one in template.gates if one.name != "barrier"], template.angles)
    timing, target = Device.of(backend).timing, backend.target
    padded = PassManager([ALAPScheduleAnalysis(target=target), PadDelay(target=target)]).run(
        template.bind(template.angles)
    )
    theirs = busy_ticks(padded, target)
    assert busy_ticks(timing.scheduled(template, None).bind(template.angles), target) == theirs

    def distribution(template):
        circuit = template.restricted(template.active_qubits).bind(template.angles)
        circuit.h(circuit.qubits)
        return chances_of(circuit.measure_all(inplace=False))

    for sequence in ("XX", "XpXm", "XY4"):
        decoupled = timing.scheduled(template, sequence)
        ours = busy_ticks(decoupled.bind(template.angles), target)
        assert all(set(theirs[qubit]) <= set(ours[qubit]) for qubit in theirs)
        assert sum(map(len, ours.values())) > sum(map(len, theirs.values()))
        assert all(start % target.pulse_alignment == 0 for starts in ours.values() for _, start in starts)
        assert distribution(decoupled) == pytest.approx(distribution(template), abs=1e-9)


@pytest.mark.parametrize("kind", [NoisyMPS, AerDensityMatrix])
def test_a_waiting_qubit_dephases_by_its_t2_only_when_asked(kind):
    up, down = NoisyMPS("fake_manila").noise.readout(0)[:, 1]
    offset = 1 - up - down
    still, waiting = (
        x_of_bystander(kind("fake_manila", infinite_shots=True, **options))
        for options in ({}, {"idle_noise": True, "decoupling": False})
    )
    assert (waiting - offset) / (still - offset) == pytest.approx(np.exp(-WAIT / TARGET.qubit_properties[0].t2), 1e-4)


def test_folding_scales_the_idle_noise():
    timing = Device.of(FakeManilaV2()).timing
    template = place(Task(bystander(), "IIIIX"), NoisyMPS("fake_manila")).template
    waits = [
        sum(
            timing.seconds(gate)
            for gate in timing.scheduled(fold(template, scale), None).gates
            if gate[:2] == ("delay", (0,))
        )
        for scale in (1, 3)
    ]
    assert waits == pytest.approx([WAIT, 3 * WAIT])


def test_decoupling_undoes_a_detuning():
    def value(**options):
        return x_of_bystander(NoisyMPS("fake_manila", infinite_shots=True, idle_noise=True, **options))

    assert value(detuning=3e5, decoupling=False) < value() - 0.3
    assert value(detuning=3e5) == pytest.approx(value(), abs=1e-3)


@pytest.mark.parametrize("options", [{}, {"dynamical_decoupling": {"enable": True, "sequence_type": "XY4"}}])
def test_a_fake_device_relaxes_as_the_simulation_does_and_takes_the_samplers_decoupling(options):
    expected = x_of_bystander(NoisyMPS("fake_manila", infinite_shots=True, idle_noise=True))
    assert expected < x_of_bystander(NoisyMPS("fake_manila", infinite_shots=True)) - 0.04
    executor = IBMExecutor("fake_manila", idle_noise=True, options=options)
    assert x_of_bystander(executor, 100_000) == pytest.approx(expected, abs=0.007)


@pytest.mark.parametrize("name", ["fake_almaden", "fake_torino"])
def test_the_samplers_decoupling_runs_on_fakes(name):
    executor = IBMExecutor(name, options={"dynamical_decoupling": {"enable": True}})
    circuit = QuantumCircuit(3)
    circuit.ry(0.4, range(3))
    circuit.cx([0, 1, 1, 1], [1, 2, 2, 2])
    assert mitigate(circuit, "IIZ", executor, shots=20_000, **FEW).value == pytest.approx(np.cos(0.4), abs=0.04)


def pulses_sent(script):
    return [job.program.items[0].circuit.count_ops().get("x", 0) for job in script.jobs.values()]


def waiting_requests(shots, *extra):
    gates = [Gate("rz", (0,), slot=0), Gate("sx", (0,)), *extra, Gate("cx", (0, 1)), *[Gate("cx", (1, 2))] * 4]
    return requests_of(shots, ["IIIIZ"], Template(5, gates, [0.3]))


@pytest.mark.parametrize(
    ("options", "pulses"),
    [
        ({}, 2),
        ({"decoupling": False}, 0),
        ({"options": {"dynamical_decoupling": {"enable": True, "skip_reset_qubits": True}}}, 2),
    ],
)
def test_a_real_device_is_decoupled_once_unless_told_otherwise(options, pulses):
    script = ScriptedService()
    measured_by(IBMExecutor(script.backend, **options), waiting_requests([10]))
    assert pulses_sent(script) == [pulses]


def test_a_run_that_was_begun_without_pulses_ends_without():
    script, notes = ScriptedService({"submit": [None, Death()]}), {}
    with pytest.raises(Death):
        measured_by(IBMExecutor(script.backend, decoupling=False, max_executions=10), waiting_requests([10] * 2), notes)
    for note in notes.values():
        del note["is_decoupled"], note["shares"], note["executions"]
    measured_by(IBMExecutor(script.backend), waiting_requests([10] * 2), notes)
    assert pulses_sent(script) == [0, 0]


def test_the_users_delay_is_aligned_and_gets_no_pulses():
    script = ScriptedService()
    measured_by(IBMExecutor(script.backend), waiting_requests([10], Gate("delay", (0,), 1001.0, unit="ns")))
    (delay,) = script.jobs["job-0"].program.items[0].circuit.get_instructions("delay")
    assert (delay.operation.unit, delay.operation.duration % 16, pulses_sent(script)) == ("dt", 0, [0])
    assert delay.operation.duration * TARGET.dt == pytest.approx(1001e-9, abs=16 * TARGET.dt)


@pytest.mark.parametrize(
    ("options", "message"), [({"idle_noise": True}, "needs a backend"), ({"detuning": 1e3}, "idle_noise=True")]
)
def test_idle_noise_without_a_schedule_is_refused(options, message):
    with pytest.raises(CDRError, match=message):
        NoisyMPS("ourense", **options)
