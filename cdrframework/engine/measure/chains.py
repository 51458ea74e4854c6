"""Notices an executor that optimises, by a long chain of entangling gates that undo each other in pairs.

With nothing between the two gates of a pair, an optimiser removes them all. With a tiny rotation there, it cannot.
A sound device runs the same pulses either way, so the two rows come back alike, whatever its noise.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping
from functools import cached_property
from itertools import cycle, product
from statistics import NormalDist

import attrs
import numpy as np
from qiskit.quantum_info import PauliList

from cdrframework.arrays import FloatArray
from cdrframework.circuits.angles import QUARTER_TURN
from cdrframework.circuits.folding import inverse_of_sx
from cdrframework.circuits.lowering import Gate
from cdrframework.circuits.template import Template
from cdrframework.engine.measure.agreement import STRAY
from cdrframework.engine.measure.delivery import request_seed
from cdrframework.engine.measure.known_answers import Finding
from cdrframework.extension.executor import Request
from cdrframework.measuring.measurement import Measurement
from cdrframework.measuring.setting import Setting

# The state is back after six pairs. At an error of 0.1% all 84 gates spoil 7% of the shots, which some hundreds show.
_PERIOD, _PERIODS = 6, 7
# Far above an optimiser's tolerance. Its sign changes with each period, so it does not add up.
_TINY_ANGLE = 0.005
# The share by which a sound device's failures may change from one request to the next.
_DRIFT = 0.05
# Results that fail more often may be those of other circuits, which later looks can show.
_MOST_FAILURES = 0.7
_OPTIMISES = Finding(
    "The executor optimises gates or folds away: a chain of gates that cancel came back with less noise than the "
    "same chain with tiny rotations in it.",
    "Have it run the circuits as they are, or transpile them only with optimization_level=0.",
)


@attrs.frozen(eq=False)
class Chains:
    """So many `requests` on the gates of a `circuit`. The row that cancels runs between two that do not.

    They also read the qubits that the run has `measured`, so that all its results are as wide as each other.
    """

    name: str
    circuit: Template
    measured: tuple[int, ...]
    requests: int
    shots: int
    is_twirled: bool

    def keys(self) -> list[str]:
        return [f"{self.name}/chain/{number}" for number in range(self.requests)]

    def settings(self) -> dict[str, Setting]:
        return dict.fromkeys(self.keys(), self._setting) if self.requests else {}

    def timed_requests(self, entropy: int) -> Iterator[tuple[float, Request]]:
        """First of all, so that an optimiser is stopped at the first look."""
        for number, key in enumerate(self.keys()):
            template = self._cancelling if number % 2 else self._template
            seed = request_seed(entropy, key)
            request = Request(
                key=key, template=template, angles=template.angles, setting=self._setting, shots=self.shots, seed=seed
            )
            yield 0.0, request

    def failures(self, measurements: Mapping[str, Measurement]) -> FloatArray | None:
        """By request: the shots that were not all zeros, and all shots. None until each has come back.

        The outer two are one circuit. Where their results differ, those belong to others, which is another fault.
        """
        if not self.requests or any(key not in measurements for key in self.keys()):
            return None
        answers = [measurements[key] for key in self.keys()]
        shots = np.array([min(answer.shots, self.shots) for answer in answers])
        means, states = np.array([answer.term_means(self._setting) for answer in answers]), 2 ** len(self._qubits)
        is_skipped = not means.any(axis=1).all()
        if is_skipped or np.abs(means[0] - means[-1]).max() > STRAY + 4 * math.sqrt(2 / shots.min()):
            return None
        zeros = (1 + means[:, : states - 1].sum(axis=1)) / states
        return np.column_stack([shots * (1 - zeros.clip(0, 1)), shots])

    @cached_property
    def _entanglers(self) -> list[Gate]:
        """Two that share a qubit, if there are such: an optimiser writes any run of gates on one pair anew."""
        counts = Counter(gate for gate in self.circuit.gates if gate.is_entangling and gate.name != "rzz")
        at_qubit = defaultdict[int, dict[frozenset[int], Gate]](dict)
        for gate, _ in counts.most_common():
            for qubit in gate.qubits:
                at_qubit[qubit].setdefault(frozenset(gate.qubits), gate)
        return max((list(gates.values())[:2] for gates in at_qubit.values()), key=len)

    @cached_property
    def _qubits(self) -> list[int]:
        return sorted({qubit for gate in self._entanglers for qubit in gate.qubits})

    @cached_property
    def _setting(self) -> Setting:
        """It starts with all parities of the chain's qubits, whose means give the chance of all zeros."""
        qubits, singles = self._qubits, np.eye(self.circuit.num_qubits, dtype=bool)
        z = np.zeros((2 ** len(qubits) - 1, self.circuit.num_qubits), bool)
        z[:, qubits] = list(product([False, True], repeat=len(qubits)))[1:]
        z = np.vstack([z, singles[[qubit for qubit in self.measured if qubit not in qubits]]])
        return Setting(PauliList.from_symplectic(z, np.zeros_like(z)))

    @cached_property
    def _template(self) -> Template:
        """After each pair its qubits move on through Z, Y and X. So all Pauli errors show, and no two pairs merge."""
        # The first slot is only a phase. With it neither row is Clifford, so a simulator treats both alike.
        gates = [Gate("rz", (self._qubits[0],), slot=0)]
        angles = _TINY_ANGLE * np.append(1, np.repeat((-1) ** np.arange(_PERIODS), _PERIOD))
        for slot, entangler in zip(range(1, len(angles)), cycle(self._entanglers)):
            # A rotation about Y on the second qubit commutes with none of cx, cz and ecr.
            on = entangler.qubits[1:]
            gates += [entangler, Gate("sx", on), Gate("rz", on, slot=slot), *inverse_of_sx(*on), entangler]
            for qubit in entangler.qubits:
                gates += [Gate("sx", (qubit,)), Gate("rz", (qubit,), QUARTER_TURN)]
        return Template(self.circuit.num_qubits, gates, angles)

    @cached_property
    def _cancelling(self) -> Template:
        """A twirl puts a slot before every gate. Without one, folds cancel even before the angles are bound."""
        if self.is_twirled:
            return self._template.with_angles(np.append(_TINY_ANGLE, np.zeros(_PERIOD * _PERIODS)))
        gates = [gate for gate in self._template.gates if gate.slot < 1]
        return Template(self.circuit.num_qubits, gates, [_TINY_ANGLE])


def lost_gates(chains: Iterable[Chains], measurements: Mapping[str, Measurement], chance: float) -> Finding | None:
    """`chance` is that of accusing a sound device."""
    if not (counted := [found for chain in chains if (found := chain.failures(measurements)) is not None]):
        return None
    failures, shots = np.sum(counted, axis=0).T
    before, cancelling, after = failures / shots
    # The arcsine gives a share of n shots the variance 1/n, however rare the failures are.
    angles = 2 * np.arcsin(np.sqrt((failures + 3 / 8) / (shots + 3 / 4)))
    contrast = np.array([0.5, -1, 0.5])
    error = math.sqrt(contrast**2 @ (1 / shots) + _DRIFT**2 * cancelling)
    # A change of the noise that lasts sets only one of the outer rows apart.
    is_in_both = min(before, after) - cancelling > abs(before - after) / 2
    if not is_in_both or contrast @ angles < -NormalDist().inv_cdf(chance) * error:
        return None
    return _OPTIMISES._replace(is_certain=bool(max(before, after) < _MOST_FAILURES))
