"""The device of a mitigated QNode. PennyLane differentiates through it as through any hardware."""

from collections.abc import Hashable, Sequence
from itertools import islice
from typing import Any

import numpy as np
import pennylane as qml

from cdrframework import CDRError, CDREstimator, Task, Template
from cdrplugins.converters.parametrising import Families
from cdrplugins.converters.pennylane_circuits import from_pennylane
from cdrplugins.converters.pennylane_measurements import reading_of


class MitigatingDevice(qml.devices.Device):  # type: ignore[misc]
    """Each batch of tapes, such as all the shifts of a gradient, is one call of the estimator."""

    def __init__(self, estimator: CDREstimator, wires: Any) -> None:
        super().__init__(wires=wires)
        self._estimator, self._families = estimator, Families()

    def preprocess_transforms(self, execution_config: Any = None) -> Any:
        steps = qml.CompilePipeline()
        steps.add_transform(qml.devices.preprocess.validate_device_wires, self.wires, name="the QNode's device")
        steps.add_transform(qml.transforms.broadcast_expand)
        return steps

    def execute(self, circuits: Any, execution_config: Any = None) -> Any:
        if isinstance(circuits, qml.tape.QuantumScript):
            return self.execute([circuits])[0]
        if not circuits:
            return ()
        tasks = [_converted(tape) for tape in circuits]
        places = [self._places(task.qubit_names) for task in tasks]
        sweeps = self._families.parametrised(
            [(task.circuit, list(own.values())) for task, own in zip(tasks, places, strict=True)]
        )
        readings = [
            [reading_of(measurement, wire_of, circuit.num_qubits) for measurement in tape.measurements]
            for tape, wire_of, (circuit, _) in zip(circuits, places, sweeps, strict=True)
        ]
        pubs = [
            (circuit, [observable for reading in own for observable in reading.observables], values)
            for (circuit, values), own in zip(sweeps, readings, strict=True)
        ]
        outcome = self._estimator.run(pubs).result()
        answers = []
        for own, pub in zip(readings, outcome, strict=True):
            values = iter(pub.data.evs)
            results = tuple(one.finish(np.array(list(islice(values, len(one.observables))))) for one in own)
            answers.append(results[0] if len(results) == 1 else results)
        if self.tracker.active:
            mitigated = [list(pub.metadata["results"]) for pub in outcome]
            self.tracker.update(batches=1, executions=len(pubs), shots=outcome.metadata["shots"], mitigated=mitigated)
            self.tracker.record()
        return tuple(answers)

    def _places(self, names: Sequence[Hashable]) -> dict[Hashable, int]:
        """The device's order of wires, which is also that in which it runs a circuit as an executor."""
        order = list(dict.fromkeys([*(self.wires or ()), *names]))
        return {name: order.index(name) for name in names}


def refuse_shot_vector(shots: Any) -> None:
    if shots.has_partitioned_shots:
        raise CDRError("A QNode with a shot vector cannot be mitigated. Give the estimator one number of shots.")


def _converted(tape: Any) -> Task:
    """With the checks that any PennyLane circuit gets. Unequal weights keep two faults from cancelling."""
    refuse_shot_vector(tape.shots)
    operators = [one.obs for one in tape.measurements if one.obs is not None] or [qml.Z([wire]) for wire in tape.wires]
    with qml.QueuingManager.stop_recording():
        terms = [qml.s_prod(1 / (1 + index), one) for index, one in enumerate(operators)]
        task = from_pennylane(Task(tape, qml.sum(*terms) if len(terms) > 1 else operators[0]))
    # This compares each composite gate with its parts, which alone are run.
    Template.from_circuit(task.circuit)
    return task
