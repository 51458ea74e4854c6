"""Turns a packed job into the circuits that go out, and a sampler's result back into rows."""

from collections.abc import Callable, Sequence
from typing import Any

import attrs
import numpy as np
from qiskit import QuantumCircuit

from cdrframework import CDRError, Gate, Request, Template
from cdrplugins.executors.devices.device import Device, all_gates
from cdrplugins.executors.devices.limits import circuit_of, once_for_each_circuit
from cdrplugins.executors.devices.packing import PackedJob


def check_all(requests: Sequence[Request], device: Device | None) -> None:
    """Before the first job goes out. IBM's Sampler checks neither the instruction set nor the angles."""
    if device is not None:
        for request in {circuit_of(request): request for request in requests}.values():
            device.check(all_gates(request))
    if not all(np.isfinite(request.angles).all() for request in requests):
        raise CDRError("An angle is NaN or infinite, so nothing was submitted.")
    rzz_angles = (request.angles[list(request.template.rzz_slots)] for request in requests)
    if any(((angles < 0) | (angles > np.pi / 2)).any() for angles in rzz_angles):
        raise CDRError("An rzz has an angle outside 0 to pi/2, which would fail the job, so nothing was submitted.")


def native_circuit(request: Request, device: Device | None, *, bound: bool = True) -> QuantumCircuit:
    if device is None:
        return request.measured_circuit(bound=bound)
    aligned = attrs.evolve(request, template=device.timing.aligned(request.template))
    return device.dialect.translate(aligned.measured_circuit(bound=bound))


def bound_rows(job: PackedJob, device: Device | None) -> list[QuantumCircuit]:
    """A circuit for each row. Each has a name of its own, by which some providers tell results apart."""
    circuits = [(native_circuit(part.request, device), part.rows) for part in job.parts]
    rows = (circuit for circuit, count in circuits for _ in range(count))
    return [circuit.copy(f"row-{index}") for index, circuit in enumerate(rows)]


def sampler_pubs(job: PackedJob, device: Device | None, outgoing: Callable[[Request], Request]) -> list[Any]:
    """`outgoing` gives a request the template that is sent for it."""
    if device is not None and device.dialect.phase is None:
        return bound_rows(job, device)

    @once_for_each_circuit
    def parametrised(request: Request) -> QuantumCircuit:
        request = outgoing(request)
        if not len(request.angles):
            # Rows need a parameter to sweep, and an rz of zero changes nothing.
            gates = (Gate("rz", request.setting.qubits[:1], slot=0), *request.template.gates)
            request = attrs.evolve(request, template=Template(request.template.num_qubits, gates, [0.0]))
        return native_circuit(request, device, bound=False)

    pubs = []
    for parts in job.pubs:
        rows = np.repeat([part.request.angles for part in parts], [part.rows for part in parts], axis=0)
        pubs.append((parametrised(parts[0].request), rows if rows.size else np.zeros((len(rows), 1))))
    return pubs


def sampled_rows(result: Any) -> list[Any]:
    arrays = (pub.data["outcome"].to_bool_array(order="little") for pub in result)
    return [row for bits in arrays for row in (bits if bits.ndim == 3 else [bits])]
