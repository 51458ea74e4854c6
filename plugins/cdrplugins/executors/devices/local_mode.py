"""Prepares a fake device or an Aer simulator for the runtime's local mode."""

import copy
from typing import Any

import numpy as np
from qiskit_aer import AerSimulator
from qiskit_aer.noise import ReadoutError

from cdrplugins.executors.devices.device import OLD_NAMES, Device
from cdrplugins.executors.devices.packing import PackedJob
from cdrplugins.executors.noise.aer_models import MOST_DENSITY_MATRIX_QUBITS, aer_model
from cdrplugins.executors.noise.model import Noise


class _ReseedingSimulator(AerSimulator):  # type: ignore[misc]
    """Local mode would give every pub the same seed, and so the same shot noise."""

    seeds: np.random.Generator

    def run(self, circuits: Any, parameter_binds: Any = None, **run_options: Any) -> Any:
        run_options["seed_simulator"] = int(self.seeds.integers(2**62))
        return super().run(circuits, parameter_binds, **run_options)


def local_simulator(backend: Any, device: Device, noise: Noise | None, job: PackedJob, seed: int | None) -> Any:
    """`noise` is a fake device's calibration. An Aer simulator brings its own model and options."""
    firsts = [pub[0][0] for pub in job.pubs]
    simulator = _ReseedingSimulator()
    if noise is None:
        simulator.set_options(**{name: value for name, value in backend.options.items() if value is not None})
        model = copy.copy(backend.options.noise_model)
    else:
        gates = [gate for one in firsts for gate in (*one.template.gates, *one.setting.basis_change)]
        wires = {qubit: qubit for qubit in range(backend.num_qubits)}
        model = aer_model(noise, gates, wires, OLD_NAMES if device.has_old_names else {})
        for qubit in sorted({qubit for one in firsts for qubit in one.setting.qubits}):
            model.add_readout_error(ReadoutError(noise.readout(qubit)), [qubit])
    simulator.set_options(noise_model=model)
    # Aer's other methods share random numbers between the rows of a sweep.
    width = max(len({*one.template.active_qubits, *one.setting.qubits}) for one in firsts)
    if simulator.options.method == "automatic" and width <= MOST_DENSITY_MATRIX_QUBITS:
        simulator.set_options(method="density_matrix")
    simulator.seeds = np.random.default_rng((firsts[0].seed, seed or 0))
    return simulator
