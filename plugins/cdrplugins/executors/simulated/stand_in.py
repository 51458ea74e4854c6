"""The simulation that a forecast is rehearsed on."""

from cdrframework import NoisyExecutor, Template
from cdrplugins.executors.noise.model import Noise

_MOST_DENSE_QUBITS, ROUGH_PAULIS = 6, 4000


def stand_in_for(noise: Noise, template: Template) -> NoisyExecutor:
    """Exact where that is quick, and else twirled and truncated."""
    from cdrplugins.executors.simulated.noisy_mps import NoisyMPS
    from cdrplugins.executors.simulated.noisy_pauli import NoisyPauli

    if len(template.active_qubits) <= _MOST_DENSE_QUBITS:
        return NoisyMPS(noise)
    return NoisyPauli(noise, max_paulis=ROUGH_PAULIS)
