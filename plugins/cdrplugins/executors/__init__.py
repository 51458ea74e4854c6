"""Executors: IBM's devices, simulations of noise, and plain functions."""

from cdrplugins.executors.devices.ibm import IBMExecutor
from cdrplugins.executors.function import FunctionExecutor
from cdrplugins.executors.noise.model import Noise
from cdrplugins.executors.simulated.aer_density_matrix import AerDensityMatrix
from cdrplugins.executors.simulated.noisy_mps import NoisyMPS
from cdrplugins.executors.simulated.noisy_pauli import NoisyPauli

__all__ = ["AerDensityMatrix", "FunctionExecutor", "IBMExecutor", "Noise", "NoisyMPS", "NoisyPauli"]
