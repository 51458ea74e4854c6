"""Executors: IBM's devices, two simulations of noise, and plain functions."""

from cdrplugins.executors.aer_density_matrix import AerDensityMatrix
from cdrplugins.executors.function import FunctionExecutor
from cdrplugins.executors.ibm import IBMExecutor
from cdrplugins.executors.noise import Noise
from cdrplugins.executors.noisy_mps import NoisyMPS

__all__ = ["AerDensityMatrix", "FunctionExecutor", "IBMExecutor", "Noise", "NoisyMPS"]
