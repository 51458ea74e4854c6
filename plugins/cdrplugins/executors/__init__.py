"""Executors: devices and the other routes to them, simulations of noise, and plain functions."""

from cdrplugins.executors.devices.counts import CountsExecutor
from cdrplugins.executors.devices.ibm import IBMExecutor
from cdrplugins.executors.devices.sampler import SamplerExecutor
from cdrplugins.executors.function import FunctionExecutor
from cdrplugins.executors.noise.model import Noise
from cdrplugins.executors.offline.files import FileExecutor
from cdrplugins.executors.simulated.aer_density_matrix import AerDensityMatrix
from cdrplugins.executors.simulated.noisy_mps import NoisyMPS
from cdrplugins.executors.simulated.noisy_pauli import NoisyPauli

__all__ = [
    "AerDensityMatrix",
    "CountsExecutor",
    "FileExecutor",
    "FunctionExecutor",
    "IBMExecutor",
    "Noise",
    "NoisyMPS",
    "NoisyPauli",
    "SamplerExecutor",
]
